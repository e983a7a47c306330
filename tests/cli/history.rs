//! `add --sync`, `history`, `--at`, `delete` and `compact`. `model.rs` tries them in random orders.

use crate::common::*;

fn size(dir: &Sandbox) -> u64 {
    dir.stat("a.stook").len()
}

#[test]
fn a_sync_records_what_has_left_and_every_version_can_be_read() {
    let dir = Sandbox::new();
    dir.make_tree();
    dir.sh("cp -a t first && $STOOK create a.stook t").ok();
    let first = dir.read("a.stook");
    dir.run("add --sync a.stook t").ok().says("up to date");
    assert!(dir.read("a.stook") == first);
    dir.sh("rm -r t/sub/deep t/noise && echo more >> t/text && echo new > t/new").ok();
    dir.run("add --sync a.stook t").ok().says("2 files").says("3 deleted");
    dir.run("delete a.stook t/new").ok().says("until 'stook compact --keep");

    let archive = dir.read("a.stook");
    for (version, tree) in [(1, "first"), (2, "t")] {
        for (out, source) in [("file", "a.stook"), ("pipe", "-")] {
            dir.pipe(&archive, &format!("extract {source} --at {version} -C {out}{version}")).ok();
            dir.assert_same(tree, &format!("{out}{version}/t"));
        }
    }
    dir.run("cat a.stook t/new").fails("no member matches");
    dir.run("list a.stook --at 4").fails("from 1 to 3");
    dir.run("list a.stook --at 0").exits(2);
    dir.run("delete a.stook t/text t/new").fails("no member matches 't/new'");
    assert!(dir.read("a.stook") == archive);

    let versions = dir.run("history --json a.stook").ok().lines();
    let versions: Vec<serde_json::Value> =
        versions.iter().map(|line| line.parse().unwrap()).collect();
    let counts =
        |index: usize| ["added", "changed", "deleted"].map(|key| versions[index][key].clone());
    assert!(
        versions.len() == 3 && counts(1) == [1, 1, 2] && counts(2) == [0, 0, 1],
        "{versions:?}"
    );
    let time: jiff::Timestamp = versions[1]["time"].as_str().unwrap().parse().unwrap();
    assert!(versions[0]["time"].is_null() && time > "2025-01-01T00:00Z".parse().unwrap());
    let of_one = dir.run("history a.stook t/new").ok().lines();
    assert!(of_one.len() == 5 && of_one[4].ends_with("deleted t/new"), "{of_one:?}");
}

#[test]
fn what_was_not_seen_is_not_taken_for_deleted() {
    let mut dir = Sandbox::new();
    for name in ["t/locked/file", "t/skip.o", "t/gone.o", "t/gone", "other/file"] {
        dir.write(name, name);
    }
    dir.drop_root();
    dir.sh("$STOOK add --sync a.stook t other && rm -r other t/gone* && chmod 0 t/locked").ok();
    dir.run("add --sync a.stook t other --exclude *.o").exits(3).says("1 deleted");
    assert_eq!(
        dir.run("cat a.stook t other").ok().text(),
        "t/gone.ot/locked/filet/skip.oother/file"
    );
}

#[test]
fn an_update_notices_what_size_and_time_do_not_show() {
    let changes = [
        ("printf ONE 1<> t/a/one && touch -r t/b/one t/a/one", 1),
        ("mv t/a/one x && mv t/a/two t/a/one && mv x t/a/two", 2),
        ("mv t/a x && mv t/b t/a && mv x t/b", 4),
        ("cp -p t/link x && mv x t/link", 1),
        ("ln -f t/a/two t/b/two", 1),
        ("chmod 600 t/a/one && chmod 644 t/a/one", 0),
    ];
    // With stamps and hashes; with stamps alone; and with neither.
    let starts = ["add --sync a.stook t", "add a.stook t", "create a.stook t"];
    for (start, (change, count)) in
        starts.iter().flat_map(|start| changes.map(|each| (start, each)))
    {
        let dir = Sandbox::new();
        for (name, text) in
            [("a/one", "one"), ("a/two", "two"), ("b/one", "uno"), ("b/two", "dos"), ("file", "x")]
        {
            dir.write(format!("t/{name}"), text);
            dir.chmod(&format!("t/{name}"), 0o644);
            dir.set_time(format!("t/{name}"), 1000, 0);
        }
        dir.sh("ln t/file t/link").ok();
        let_time_pass();
        dir.sh(&format!("$STOOK {start} && {change}")).ok();
        let ran = dir.run("add -u a.stook t").ok();
        assert!(ran.stderr.contains(&format!("{count} file")), "{start}; {change}: {}", ran.stderr);
        dir.run("extract a.stook -C out").ok();
        dir.assert_same("t", "out/t");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn an_update_notices_attributes_and_opens_no_file_that_is_old_enough() {
    let mut dir = Sandbox::new();
    dir.write("t/file", "text");
    dir.drop_root();
    dir.run("create a.stook t").ok();
    for name in ["t/file", "t"] {
        rustix::fs::setxattr(dir.path(name), "user.a", b"b", rustix::fs::XattrFlags::empty())
            .unwrap();
        dir.run("diff a.stook").exits(3);
        dir.sh("$STOOK add -u a.stook t && $STOOK diff a.stook").ok();
    }

    // With the stored contents damaged, only an update that compares nothing finds no change.
    let_time_pass();
    dir.sh("rm a.stook && $STOOK add a.stook t -c store").ok();
    let at = memchr::memmem::find(&dir.read("a.stook"), b"text").unwrap();
    dir.sh(&format!("printf X | dd of=a.stook bs=1 seek={at} conv=notrunc")).ok();
    dir.run("add -u a.stook t").ok().says("up to date");
    dir.sh("chmod u+w t/file && $STOOK add -u a.stook t").exits(3).says("damaged").says("1 file");
}

#[test]
fn contents_from_any_name_and_any_version_are_not_stored_again() {
    for flags in ["", "--solid"] {
        let dir = Sandbox::new();
        dir.write("t/dir/small", noise(1, 100_000));
        dir.write("t/dir/large", noise(2, 9 << 20));
        dir.write("t/turns", noise(3, 100_000));
        dir.sh("cp t/turns saved; truncate -s 1M t/dir/sparse; cat saved >> t/dir/sparse; truncate -s 9M t/dir/sparse").ok();
        dir.run(&format!("create a.stook t {flags}")).ok();
        dir.write("t/turns", noise(4, 100_000));
        dir.sh("mv t/dir away && $STOOK add --sync a.stook t").ok();
        let before = size(&dir);
        dir.sh("mv away t/renamed && cp saved t/turns && $STOOK add --sync a.stook t").ok();
        dir.sh("chmod 600 t/renamed/* && ln t/turns t/link && $STOOK add --sync a.stook t").ok();
        dir.run("add --dedup a.stook t").ok();
        assert!(size(&dir) < before + 6000);
        for (out, source) in [("from-file", "a.stook"), ("from-pipe", "-")] {
            dir.pipe(&dir.read("a.stook"), &format!("extract {source} -C {out}")).ok();
            dir.assert_same("t", &format!("{out}/t"));
            assert!(
                std::os::unix::fs::MetadataExt::blocks(
                    &dir.stat(&format!("{out}/t/renamed/sparse"))
                ) < 400
            );
        }
        dir.run("compact a.stook").ok().says("kept 1 of 5 versions");
        assert!(size(&dir) < before - 99_000);
        dir.run("diff a.stook").ok();
    }
}

#[test]
fn compact_keeps_the_settings_and_copies_what_it_can() {
    let dir = Sandbox::new();
    dir.make_keys();
    dir.write("t/large", prose(1, 5 << 20));
    dir.write("t/secret", "the secret");
    dir.sh("$STOOK create plain t -c lz78:12 && $STOOK add plain t/large -c rle && $STOOK compact plain").ok();
    // It would be in the first codec if it had been compressed again.
    assert!(dir.run("info plain").ok().text().contains("rle"));

    dir.run("create a.stook t -c store --solid --parity 7 -R one.pub").ok();
    dir.sh("$STOOK delete a.stook t/secret -i one && $STOOK compact a.stook -i one").ok();
    let info = dir.run("info --json a.stook -i one").ok().text();
    let expected = r#""codecs":["store"],"solid":true,"parity_percent":7,"encrypted":true,"versions":1,"files":1,"#;
    assert!(info.contains(expected), "{info}");

    dir.sh("$STOOK create b t -c store && $STOOK delete b t/secret").ok();
    let whole = dir.read("b");
    let secret = |bytes: &[u8]| memchr::memmem::find(bytes, b"the secret");
    let mut damaged = whole.clone();
    damaged[1 << 20] ^= 1;
    dir.write("b", &damaged);
    dir.run("compact b").fails("damaged");
    assert!(dir.read("b") == damaged);
    dir.write("b", &whole);
    dir.run("compact b").ok();
    assert!(secret(&whole).is_some() && secret(&dir.read("b")).is_none());
}

#[test]
#[cfg(target_os = "linux")]
fn many_kills_lose_no_version() {
    let dir = Sandbox::new();
    let mut rng = fastrand::Rng::with_seed(1);
    (0..12).for_each(|n| dir.write(format!("t/{n}"), prose(n, 100_000)));
    dir.run("create a.stook t --parity 2").ok();
    let read = |version: usize| dir.run(&format!("cat a.stook t --at {version}")).ok().stdout;
    let mut versions = vec![read(1)];
    // How many kills have come between the first write and the last: of an addition, and of `compact`.
    let mut landed = [0, 0];
    let rounds = seeds(10, 100);
    for round in 0.. {
        if round >= rounds && landed.iter().all(|&count| u64::from(count) >= rounds / 10) {
            break;
        }
        assert!(round < 500 + rounds, "too few kills landed in the middle of a write: {landed:?}");
        dir.write(format!("t/{}", round % 12), prose(100 + round, 100_000));
        let last = dir.run("list a.stook").lines().pop().unwrap();
        let command = match round % 3 {
            1 if last != "t" => format!("delete a.stook {last}"),
            2 => "compact a.stook --keep 3".into(),
            _ => "add --sync a.stook t".into(),
        };
        // Some commands finish before they have written this much.
        let before = dir.read("a.stook");
        let limit = [60_000, 600, 600_000][round as usize % 3];
        // A version that lacks only its end is not listed yet, but `compact` finishes and keeps it.
        let nearly_finished = (round % 3 == 2).then(|| {
            dir.run("repair a.stook -f -o finished").ok();
            dir.run(&format!("cat finished t --at {}", versions.len() + 1))
        });
        let was_killed =
            dir.command(&format!("-q {command}")).start().kill_after_writing(rng.u64(1..limit));

        let history = dir.run("history --json a.stook");
        let count = history.lines().len();
        assert!([0, 3].contains(&history.code), "{}", history.stderr);
        match round % 3 {
            2 => landed[1] += u32::from(was_killed && dir.read("a.stook") == before),
            _ => landed[0] += u32::from(history.code == 3 && dir.read("a.stook") != before),
        }
        match round % 3 {
            2 if dir.read("a.stook") != before => {
                versions.extend(nearly_finished.filter(|ran| ran.code == 0).map(|ran| ran.stdout));
                if count == 3 {
                    versions.drain(..versions.len() - 3);
                }
            }
            0 | 1 => {
                // An addition that lacked only its end is finished by the next one.
                let new = versions.len() + 1..=count;
                versions.extend(
                    new.map(|number| dir.run(&format!("cat a.stook t --at {number}")).stdout),
                )
            }
            _ => {}
        }
        assert_eq!(count, versions.len(), "{command}");
        for (expected, number) in versions.iter().zip(1..) {
            let ran = dir.run(&format!("cat a.stook t --at {number}"));
            assert!(ran.code != 1 && ran.stdout == *expected, "{command}: {}", ran.stderr);
        }
    }
    dir.sh("$STOOK add --sync a.stook t && $STOOK test a.stook && $STOOK diff a.stook").ok();
}

#[test]
fn an_archive_in_its_own_tree_is_no_change() {
    let dir = Sandbox::new();
    dir.make_keys();
    dir.write("t/file", "text");
    dir.run("add --sync t/a.stook.age t -i one").ok();
    dir.run("add --sync t/a.stook.age t -i one").ok().says("up to date");
    dir.write("t/new", "text");
    dir.run("add --sync t/a.stook.age t -i one").ok().says("1 file");
    dir.run("add --sync t/a.stook.age t -i one").ok().says("up to date");
}

#[test]
fn one_parts_deletions_never_reach_another() {
    let dir = Sandbox::new();
    dir.write("notes", "text");
    dir.sh("$STOOK create a notes && $STOOK create b notes && $STOOK delete b notes").ok();
    dir.run("merge all a b").fails("b: it has deletions");
    dir.run("merge all b a").ok();
    assert_eq!(dir.run("list all").ok().lines(), ["notes"]);
}
