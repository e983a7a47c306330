//! Archives in the age format. `tests/conformance` exchanges them with the `age` command.

use crate::common::*;

fn with_keys() -> Sandbox {
    let dir = Sandbox::new();
    dir.make_keys();
    dir
}

#[test]
fn any_format_goes_both_ways_by_file_and_by_pipe() {
    let dir = with_keys();
    dir.write("t/text", prose(1, 300_000));
    dir.write("t/noise", noise(2, 200_000));
    for format in ["stook", "tar.zst", "tar", "zip"] {
        let name = format!("a.{format}.age");
        dir.run(&format!("create {name} t -R both")).ok();
        assert!(dir.read(&name).starts_with(b"age-encryption.org/v1\n"));
        let piped = dir.run(&format!("create - t -F {format} -R both")).ok().stdout;
        for (source, key) in [(&name[..], "one"), ("-", "two")] {
            let run = |args: &str| dir.pipe(&piped, &format!("{args} -i {key}")).ok();
            run(&format!("extract {source} -C {format}-{key}"));
            assert_eq!(dir.files("t"), dir.files(&format!("{format}-{key}/t")));
            assert!(run(&format!("cat {source} t/noise")).stdout == noise(2, 200_000));
            let info = run(&format!("info --json {source}")).text();
            assert!(info.contains(r#""encrypted":true"#) && info.contains(format), "{info}");
        }
    }
    dir.run("create t -R both").ok();
    dir.run("diff t.stook.age -i one").ok();
}

#[cfg(unix)]
#[test]
fn a_missing_or_wrong_key_is_named_and_nothing_is_written() {
    let dir = with_keys();
    dir.write("file", "text");
    dir.write("right", "open sesame\r\nnot this line");
    dir.write("wrong", "open barley\n");
    dir.sh(
        "$STOOK create k.age file -R one.pub && $STOOK create p.age file --passphrase-file right",
    )
    .ok();
    for (args, why) in [
        ("k.age", "no identity was given"),
        ("k.age --passphrase-file right", "no identity was given"),
        ("k.age -i two", "the identity is wrong"),
        ("p.age -i one", "no passphrase was given"),
        ("p.age --passphrase-file wrong", "the passphrase is wrong"),
    ] {
        dir.run(&format!("extract {args} -C out")).fails(why).says(".age: ");
        assert!(!dir.has("out"));
    }
    assert_eq!(dir.pipe(b"open sesame", "cat p.age file --passphrase-file -").ok().text(), "text");
}

#[test]
fn a_name_that_ends_in_age_is_never_written_unencrypted() {
    let dir = with_keys();
    dir.write("empty", "\n");
    dir.run("create a.stook one").ok();
    let before = dir.names("");
    for command in [
        "create b.stook.age one",
        "create b.age one -F zip",
        "add b.stook.age one",
        "convert a.stook b.tar.age",
        "merge b.stook.age a.stook",
        "repair a.stook -o b.stook.age",
        "compress -F gz one -o b.gz.age",
        "create b.stook.age one -R empty",
        "create b.stook.age one --passphrase-file empty",
        "create b.stook.age one -R one.pub --passphrase-file one",
        "add a.stook two -R one.pub",
    ] {
        dir.run(command).exits(2);
    }
    let leaked = dir.run("create b.stook.age one -R one").exits(2).says("line 2");
    assert!(!leaked.stderr.contains("SECRET") && dir.names("") == before);
}

#[cfg(unix)]
#[test]
fn add_keeps_the_encryption_and_asks_for_recipients_that_it_cannot_know() {
    let dir = with_keys();
    dir.write("t/first", "1");
    dir.sh("$STOOK create own t -R one.pub && $STOOK create shared t -R both").ok();
    let before = [dir.read("own"), dir.read("shared")];
    dir.run("add -u own t -i one").ok().says("up to date");
    dir.write("t/second", "2");
    dir.run("add own t").fails("no identity");
    dir.run("add shared t -i one").fails("--recipient");
    dir.sh("ulimit -f 0 && exec $STOOK add own t -i one").fails("File too large");
    assert_eq!(before, [dir.read("own"), dir.read("shared")]);

    dir.sh("$STOOK add own t -i one && $STOOK add shared t -i one -R both").ok();
    dir.run("list own").fails("encrypted");
    for args in ["own -i one", "shared -i two"] {
        assert_eq!(dir.run(&format!("cat {args} t")).ok().text(), "12");
    }
    dir.run("merge all.stook.age own shared -i one").ok();
    dir.run("convert all.stook.age plain.stook -i one").ok();
    assert_eq!(dir.run("cat plain.stook t").ok().text(), "12");
}

#[cfg(unix)]
#[test]
fn a_chunk_that_fails_is_damage_that_parity_and_salvage_work_through() {
    let dir = with_keys();
    (0..20).for_each(|n| dir.write(format!("t/{n:02}"), noise(n, 50_000)));
    dir.write("t/zeros", vec![0; 300_000]);
    let damaged = |flags: &str, at: usize| {
        let mut archive = dir.run(&format!("create - t -c store -R one.pub {flags}")).ok().stdout;
        archive[at..at + 4096].fill(0);
        dir.write("a.age", archive);
        dir.run("test a.age -i one").exits(1).says("authentication");
        dir.sh("rm -rf out").ok();
    };
    for at in [1000, 8 * 65_552 - 1000, 1_150_000] {
        damaged("--parity 1", at);
        assert_ne!(dir.run("extract a.age -i one -C out").code, 1);
        dir.assert_same("t", "out/t");
        dir.run("repair a.age -i one").ok().says("repaired");
        dir.run("test a.age -i one").ok();
    }
    damaged("", 500_000);
    dir.run("extract --salvage a.age -i one -C out").exits(1);
    assert_eq!(dir.names("out/t").len(), 19);
    assert!(dir.run("cat a.age t/00 -i one").ok().stdout == noise(0, 50_000));
}

#[test]
fn a_cut_is_found_even_between_two_chunks() {
    let dir = with_keys();
    // A tar that ends there would otherwise only lack its end marker.
    dir.write("a", noise(1, 65_536 - 512));
    dir.write("b", "second");
    let whole = dir.run("create - a b -F tar --reproducible -R one.pub").ok().stdout;
    let plain_len = dir.run("create - a b -F tar --reproducible").ok().stdout.len();
    let boundary = whole.len() - (plain_len - 65_536) - 16;
    for len in [100, boundary - 1, boundary, boundary + 5, whole.len() - 1] {
        dir.write("cut", &whole[..len]);
        dir.run("test cut -i one").exits(1);
        dir.pipe(&whole[..len], "test - -i one").exits(1);
    }
}

#[test]
fn a_copy_is_plain_only_when_that_is_meant_and_said() {
    let dir = with_keys();
    dir.write("word", "sesame");
    dir.run("create secret word -R one.pub").ok();
    dir.run("convert secret by-word -i one --passphrase-file word").ok();
    dir.run("list by-word").fails("no passphrase");
    dir.run("merge plain secret -i one").ok().says("plain: not encrypted");
    dir.run("merge -f secret secret plain -i one").exits(2).says("what would replace it is not");
    dir.run("add secret word -i one -R two.pub").ok().says("for no others");
    dir.run("create a.zip word -R one.pub").ok().says("encrypted with age");
}

#[test]
fn files_of_keys_work_however_they_were_saved() {
    let dir = with_keys();
    dir.write("word", "grün\n");
    dir.run("create by-word word --passphrase-file word").ok();
    let ways: [fn(&str) -> Vec<u8>; 3] = [
        |text| format!("\u{FEFF}{}", text.replace('\n', "\r\n")).into(),
        |text| text.replace('\n', "\r").into(),
        |text| format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    for save in ways {
        ["one", "both", "word"].iter().for_each(|name| {
            dir.write(format!("{name}.txt"), save(&String::from_utf8(dir.read(name)).unwrap()))
        });
        dir.run("create -f by-key word -R both.txt").ok();
        dir.run("test by-key -i one.txt").ok();
        assert!(
            !dir.run("test by-word --passphrase-file word.txt").ok().stderr.contains("misread")
        );
    }
    dir.write("latin", b"gr\xFCn\n");
    dir.run("create new word --passphrase-file latin").exits(2).says("not UTF-8");
    dir.run("test by-key -i one.pub").exits(2).says("is a public key");
}

#[test]
fn an_archive_whose_passphrase_has_a_byte_order_mark_opens_with_a_note() {
    let dir = Sandbox::new();
    dir.write("word", "\u{FEFF}sesame\r\n");
    let mut options = stook::CreateOptions::default();
    options.keys.set_passphrase("\u{FEFF}sesame").unwrap();
    stook::create(dir.path("old.age"), &[dir.path("word")], &options).unwrap();
    dir.run("convert old.age new.age --passphrase-file word").ok().says("misread");
    dir.pipe(b"sesame", "test new.age --passphrase-file -").ok();
}

#[test]
fn every_key_is_used_or_named() {
    let dir = with_keys();
    dir.write("t/file", "1");
    dir.run("create plain t").ok();
    dir.run("add plain t -i one").exits(2).says("not encrypted");
    dir.run("list plain -i one").ok().says("identity was not used");
    dir.run("list plain --passphrase").ok().says("passphrase was not used");
    dir.run("list missing --passphrase").fails("missing");
    dir.run("add --sync secret t -i one").ok();
    dir.run("add --sync secret t -i one -R two.pub").ok().says("recipients were not used");
    dir.write(
        "mixed",
        format!(
            "ecdsa-sha2-nistp256 AAAAE2VjZHNhLXNoYTItbmlzdHAyNTYAAAAA\n{}",
            String::from_utf8(dir.read("both")).unwrap()
        ),
    );
    dir.run("create listed t -R mixed").ok().says("line 1 is left out");
}

#[test]
fn one_command_line_has_the_same_recipients_every_night() {
    let dir = with_keys();
    dir.run("add --sync refused one -i one -R two.pub").exits(2).says("next time");
    for (archive, keys) in [("a", "-i one -i two"), ("b", "-i one -R both")] {
        for night in 1..=3 {
            dir.write("file", "x".repeat(night));
            dir.run(&format!("add --sync {archive} file {keys}")).ok();
            for key in ["one", "two"] {
                assert_eq!(
                    dir.run(&format!("cat {archive} file -i {key}")).ok().stdout.len(),
                    night
                );
            }
        }
    }
}
