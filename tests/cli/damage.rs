//! Damaged archives: that it is always noticed, and what `--salvage` gets back.

use std::io::Cursor;
use std::os::unix::fs::FileExt;

use stook::{ErrorKind, Input, ReadOptions};

use crate::common::*;

fn find(bytes: &[u8], part: &[u8]) -> Vec<usize> {
    memchr::memmem::find_iter(bytes, part).collect()
}

fn frames(archive: &[u8]) -> Vec<usize> {
    find(archive, b"\xF5sheaf\xC1\x00")
}

fn zeroed(archive: &[u8], range: std::ops::Range<usize>) -> Vec<u8> {
    let mut damaged = archive.to_vec();
    damaged[range].fill(0);
    damaged
}

/// Salvages `damaged`, checks that no file is wrong, and returns the names of those that are missing.
#[track_caller]
fn salvage(dir: &Sandbox, damaged: &[u8]) -> (Vec<String>, Ran) {
    dir.write("bad.stook", damaged);
    dir.sh("rm -rf out").ok();
    let ran = dir.run("extract --salvage bad.stook -C out").exits(1);
    dir.sh("mkdir -p out/t").ok();
    let originals = dir.files("t");
    let restored = dir.files("out/t");
    assert!(
        dir.names("out") == ["t"]
            && restored.iter().all(|(name, contents)| originals.get(name) == Some(contents))
    );
    (
        originals
            .keys()
            .filter(|name| !restored.contains_key(*name))
            .map(|name| name.display().to_string())
            .collect(),
        ran,
    )
}

/// Tens of thousands of cases, so these go through the library.
#[test]
fn every_changed_byte_and_every_cut_is_noticed() {
    let dir = Sandbox::new();
    dir.write("t/a", prose(1, 300).repeat(3));
    dir.write("t/b", "b".repeat(50));
    (0..100).for_each(|n| dir.write(format!("u/{n}"), "the same few words ".repeat(9)));
    let file = std::fs::File::create(dir.path("bad.stook")).unwrap();
    let mut options = ReadOptions::default();
    options.threads = 1;
    for flags in codecs()
        .iter()
        .map(|codec| format!("t -c {codec}"))
        .chain(["t --solid", "t -3", "t -5", "t -7", "t -9", "u -c lzw-trained"].map(String::from))
    {
        let archive = dir.run(&format!("create - {flags}")).ok().stdout;
        assert_eq!(frames_of_kind(&archive, 3).len(), if flags.starts_with('u') { 2 } else { 0 });
        for at in (0..archive.len()).step_by(stride(13)) {
            let changed =
                |mask: u8| [&archive[..at], &[archive[at] ^ mask], &archive[at + 1..]].concat();
            for damaged in [changed(1), changed(0x80), archive[..at].to_vec()] {
                file.write_all_at(&damaged, 0)
                    .and_then(|()| file.set_len(damaged.len() as u64))
                    .unwrap();
                for input in [dir.path("bad.stook").into(), Input::reader(Cursor::new(damaged))] {
                    let kind =
                        stook::test(input, &options).expect_err(&format!("{flags} at {at}")).kind();
                    assert!(!matches!(kind, ErrorKind::Io | ErrorKind::Usage), "{flags} at {at}");
                }
            }
        }
    }
}

#[test]
fn cut_and_foreign_files_get_one_line() {
    let dir = Sandbox::new();
    dir.write("t/a", prose(1, 5000));
    let archive = dir.run("create - t").ok().stdout;
    for (bytes, why) in [
        (&archive[..archive.len() - 1], "truncated"),
        (&archive[..500], "truncated"),
        (b"hello, world", "not a stook archive"),
        (b"", "truncated"),
    ] {
        dir.write("a.stook", bytes);
        for command in ["test a.stook", "list a.stook", "cat a.stook t/a", "extract a.stook -C out"]
        {
            dir.run(command).fails(why).says("a.stook: ");
        }
    }
    dir.pipe(&archive[..archive.len() - 1], "list -").fails("truncated");
    dir.write("solid.stook", &dir.run("create - t --solid").ok().stdout[..500]);
    dir.run("test solid.stook").fails("t/a: truncated").says("what came after is unknown");
    dir.pipe(b"hello, world", "list -").fails("not an archive that stook knows");
}

#[test]
fn damage_to_one_stream_costs_that_file_and_its_other_names() {
    let dir = Sandbox::new();
    (0..10).for_each(|n| dir.write(format!("t/{n}"), noise(n, 1000)));
    dir.sh("ln t/4 t/link && cp t/4 t/twin").ok();
    let archive = dir.run("create - t --dedup").ok().stdout;
    let damaged = |seed| {
        find(&archive, &noise(seed, 1000)).first().map(|&at| zeroed(&archive, at..at + 9)).unwrap()
    };

    assert_eq!(salvage(&dir, &damaged(3)).0, ["3"]);
    dir.run("test bad.stook").fails("bad.stook: t/3: damaged");
    dir.run("extract bad.stook -C plain").fails("t/3: damaged").says("--salvage");
    assert!(!dir.has("plain/t/3") && dir.run("cat bad.stook t/3").exits(1).stdout.is_empty());

    let (lost, ran) = salvage(&dir, &damaged(4));
    assert_eq!(lost, ["4", "link", "twin"]);
    for ran in [ran, dir.run("test bad.stook").exits(1)] {
        ran.says("t/4: damaged").says("t/link: damaged").says("t/twin: damaged");
    }
}

#[test]
fn at_a_solid_level_damage_costs_one_bundle_and_the_copies_of_its_files() {
    let dir = Sandbox::new();
    (0..3).for_each(|n| dir.write(format!("t/{n}"), prose(n, 20_000)));
    dir.write("t/large", vec![b'.'; 17 << 20]);
    dir.write("t/other", prose(9, 20_000));
    dir.write("t/twin", prose(1, 20_000));
    for (level, lost) in
        [(3, &["0", "1", "2"][..]), (5, &["0", "1", "2", "twin"]), (9, &["0", "1", "2", "twin"])]
    {
        let archive = dir.run(&format!("create - t -{level}")).ok().stdout;
        assert_eq!(salvage(&dir, &zeroed(&archive, 3000..3010)).0, lost);
    }
}

fn three_bundles() -> (Sandbox, Vec<u8>) {
    let dir = Sandbox::new();
    dir.write("t/a-inner.stook", {
        dir.write("inner/file", "this must not come out on its own");
        dir.run("create - inner -c store").ok().stdout
    });
    dir.write("t/b-large", noise(1, 5 << 20));
    dir.write("t/c", "last");
    let archive = dir.run("create - t -c store").ok().stdout;
    (dir, archive)
}

#[test]
fn a_lost_header_or_index_or_signature_costs_nothing() {
    let (dir, archive) = three_bundles();
    for at in frames(&archive).into_iter().chain([0]) {
        assert_eq!(salvage(&dir, &zeroed(&archive, at..at + 8)).0, [""; 0]);
        dir.run("test bad.stook").fails("damaged");
    }
}

#[test]
fn with_no_index_the_next_bundle_is_found_and_an_inner_archive_is_not() {
    let (dir, archive) = three_bundles();
    let &[first, large, tail, _, _settings, index, _] = &frames(&archive)[..] else {
        panic!("the inner frames show")
    };
    let cut = &archive[..index];
    assert_eq!(salvage(&dir, cut).0, [""; 0]);
    assert_eq!(salvage(&dir, &zeroed(cut, first..first + 50)).0, ["a-inner.stook"]);
    for damaged in [
        zeroed(cut, large..large + 50),
        zeroed(cut, tail..tail + 50),
        [&archive[..large + 999], &archive[large + 5000..]].concat(),
    ] {
        let (lost, ran) = salvage(&dir, &damaged);
        assert_eq!(lost, ["b-large"]);
        ran.says("t/b-large: ");
    }
    dir.pipe(&archive[..tail + 999], "extract --salvage - -C piped")
        .exits(1)
        .says("t/b-large: truncated");
    assert_eq!(dir.names("piped/t"), ["a-inner.stook"]);
}

#[test]
fn frames_that_are_dropped_or_swapped_are_noticed() {
    let (dir, archive) = three_bundles();
    let at = frames(&archive);
    let part = |n: usize| &archive[at[n]..at[n + 1]];
    for body in
        [[part(0), part(1), part(2)].concat(), [part(3), part(1), part(2), part(0)].concat()]
    {
        dir.write("bad.stook", [&archive[..8], &body, &archive[at[4]..]].concat());
        dir.run("test bad.stook").exits(1);
        dir.pipe(&dir.read("bad.stook"), "test -").fails("the index does not match");
    }
}

#[test]
fn either_copy_of_the_dictionary_is_enough() {
    let dir = Sandbox::new();
    (0..300).for_each(|n| dir.write(format!("t/{n}"), prose(n, 1000)));
    let archive = dir.run("create - t -c lzw-trained").ok().stdout;
    let &[first, _, second, _settings, index, _] = &frames(&archive)[..] else {
        panic!("no dictionary")
    };
    for damaged in [
        zeroed(&archive, first..first + 200),
        zeroed(&archive, second..second + 200),
        zeroed(&archive[..index], first..first + 200),
    ] {
        assert_eq!(salvage(&dir, &damaged).0, [""; 0]);
    }
    let both = zeroed(&zeroed(&archive, first + 99..first + 200), second + 99..second + 200);
    salvage(&dir, &both).1.says("its dictionary is lost");
}

#[test]
fn files_that_share_huffman_tables_stay_independent() {
    let dir = Sandbox::new();
    (0..300).for_each(|n| dir.write(format!("t/{n}"), prose(n, 1000)));
    let archive = dir.run("create - t -c sheaf").ok().stdout;
    let &[bundle, index, footer] = &frames(&archive)[..] else { panic!("more than one bundle") };
    let table = bundle + 48;
    assert_eq!(archive[table..table + 3], [0, 9, 1], "no flags, sheaf, and shared tables");

    // The payload starts and ends with the primer.
    for at in (bundle + 6000..index - 4000).step_by(9001) {
        let mut damaged = archive.clone();
        damaged[at] ^= 0x55;
        assert_eq!(salvage(&dir, &damaged).0.len(), 1, "at {at}");
    }
    for copy in [table..table + 100, index + 48..footer] {
        assert_eq!(salvage(&dir, &zeroed(&archive, copy)).0, [""; 0]);
    }
}

#[test]
fn either_copy_of_the_primer_is_enough() {
    let dir = Sandbox::new();
    let licence = noise(1, 800);
    (0..200).for_each(|n| dir.write(format!("t/{n}"), [licence.clone(), prose(n, 300)].concat()));
    dir.write("t/large", prose(1, 300_000));
    let archive = dir.run("create - t").ok().stdout;
    let &[first, second] = &find(&archive, &licence[300..330])[..] else {
        panic!("it is not stored just twice")
    };
    for at in [first, second] {
        assert_eq!(salvage(&dir, &zeroed(&archive, at..at + 30)).0, [""; 0]);
        dir.run("test bad.stook").fails("damaged");
        assert!(dir.run("cat bad.stook t/7").ok().stdout == dir.read("t/7"));
    }
    let (lost, ran) =
        salvage(&dir, &zeroed(&zeroed(&archive, first..first + 30), second..second + 30));
    assert_eq!(lost.len(), 200);
    ran.says("each copy of its primer");
}

#[test]
fn mutated_foreign_archives_never_panic() {
    let dir = Sandbox::new();
    dir.make_tree();
    let mut rng = fastrand::Rng::with_seed(6);
    let mut options = ReadOptions::default();
    (options.threads, options.max_output) = (1, Some(10 << 20));
    for format in stook::ArchiveFormat::all() {
        let archive = dir.run(&format!("create - t --exclude sparse -F {format}")).stdout;
        options.format = Some(format);
        assert!(
            stook::test(Input::reader(Cursor::new(archive.clone())), &options).unwrap().files >= 11
        );
        for _ in 0..seeds(40, 150) {
            let mut damaged = archive.clone();
            (0..3).for_each(|_| damaged[rng.usize(..archive.len())] = rng.u8(..));
            dir.write("bad", damaged);
            let _ = stook::test(dir.path("bad"), &options);
            let _ = stook::list(dir.path("bad"), &options, |_| Ok(()));
        }
    }
}
