//! What a backup remembers of how it was asked to be written.

use crate::common::*;

/// Adds a night's files with `flags`, and returns the codec's number, its level, whether it is solid,
/// and the parity, as the version records them.
fn night(dir: &Sandbox, flags: &str) -> [u8; 4] {
    let count = dir.names("t").len();
    dir.write(format!("t/{count}"), prose(count as u64, 5000));
    dir.run(&format!("add --sync a.stook t {flags}")).ok();
    let archive = dir.read("a.stook");
    let frame = frames_of_kind(&archive, 12).pop().unwrap();
    *archive[frame.start + 48..].first_chunk().unwrap()
}

#[test]
fn each_setting_holds_until_an_option_changes_that_one() {
    let dir = Sandbox::new();
    dir.write("t/0", "first");
    for (flags, expected) in [
        ("-c store --parity 5", [0, 0, 0, 5]),
        ("-c zstd:7", [6, 7, 0, 5]),
        ("", [6, 7, 0, 5]),
        ("--solid", [6, 7, 1, 5]),
        ("-c zstd", [6, 7, 1, 5]),
        ("--level 5", [6, 5, 1, 5]),
        ("--parity 0", [6, 5, 1, 0]),
        // Too little to train on, so the bundle has another codec.
        ("-c lzw-trained", [5, 0, 1, 0]),
        ("--no-solid", [5, 0, 0, 0]),
        ("", [5, 0, 0, 0]),
    ] {
        assert_eq!(night(&dir, flags), expected, "{flags}");
    }
    for command in ["delete a.stook t/1", "compact a.stook --keep 3", "compact a.stook"] {
        dir.run(command).ok();
        assert_eq!(night(&dir, ""), [5, 0, 0, 0], "{command}");
    }
    dir.sh("$STOOK test a.stook && $STOOK diff a.stook").ok();
}

#[test]
fn a_new_setting_is_recorded_even_if_no_file_has_changed() {
    let dir = Sandbox::new();
    dir.write("t/0", "first");
    dir.run("add --sync a.stook t").ok();
    dir.run("add --sync a.stook t -c zstd:7").ok();
    assert_eq!(night(&dir, ""), [6, 7, 0, 0]);
}

#[test]
fn a_quiet_night_prints_nothing() {
    let dir = Sandbox::new();
    dir.make_keys();
    dir.write("t/file", "first");
    let _socket = std::os::unix::net::UnixListener::bind(dir.path("t/socket")).unwrap();
    for archive in ["a.stook --parity 5", "a.stook.age -i one -R both"] {
        for contents in ["first", "changed", "changed"] {
            dir.write("t/file", contents);
            let ran = dir.run(&format!("add -q --sync {archive} t")).ok();
            assert_eq!(ran.text() + &ran.stderr, "");
        }
    }
}
