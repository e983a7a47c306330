//! What goes wrong for archivers on Windows.

use std::ffi::OsString;
use std::fs::File;
use std::io::Write;
use std::os::windows::ffi::OsStringExt;
use std::os::windows::fs::OpenOptionsExt;

use crate::common::*;

/// A tar of files with exactly these names, each of which holds `x`.
fn tar_of(names: &[&str]) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for name in names {
        let mut header = tar::Header::new_gnu();
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_size(1);
        header.set_mode(0o644);
        header.set_cksum();
        builder.append(&header, &b"x"[..]).unwrap();
    }
    builder.into_inner().unwrap()
}

#[test]
fn a_name_that_windows_cannot_hold_costs_only_its_member() {
    let dir = Sandbox::new();
    let outside = dir.path("outside").to_string_lossy().into_owned();
    let odd = [
        "a:b",
        "CON",
        "aux.c",
        "NUL.tar.gz",
        "com1/f",
        "dot.",
        "space ",
        "d./f",
        "a<b",
        "q?",
        "p|p",
        r"..\up",
        "C:x",
        r"\\host\share\x",
        &outside,
    ];
    let ran = dir
        .pipe(&tar_of(&[&["a"], &odd[..], &["console"]].concat()), "extract - -f -C out")
        .exits(3);
    assert!(
        odd.iter().all(|name| ran.stderr.contains(&format!("{name}: skipped: on Windows"))),
        "{}",
        ran.stderr
    );
    assert!(
        dir.names("") == ["out"] && dir.names("out") == ["a", "console"] && !dir.has("out/a:b")
    );
    dir.run("create ab:c out").exits(2).says("on Windows");
}

#[test]
fn long_paths_and_half_surrogates_work() {
    let dir = Sandbox::new();
    dir.write(format!("t\\{}file", "a long name\\".repeat(30)), "deep");
    dir.run("create t").ok();
    dir.run("extract t.stook -C out").ok();
    assert_eq!(dir.files("t"), dir.files("out/t"));

    // Wine keeps names in UTF-8, and so cannot make such a file. The name must then be reported.
    let half = OsString::from_wide(&[0x78, 0xD83D]);
    let mut builder = stook::Builder::new(dir.path("a.stook"), &Default::default()).unwrap();
    builder.append_bytes(&half, b"half").unwrap();
    builder.finish().unwrap();
    assert_eq!(dir.run("list a.stook").ok().stdout, b"x\xED\xA0\xBD\n");
    assert_eq!(
        stook::Archive::open(dir.path("a.stook")).unwrap().members().next().unwrap().path(),
        half
    );
    let ran = dir.run("extract a.stook -C halves");
    match std::fs::write(dir.path(&half), "") {
        Ok(()) => assert_eq!(dir.read(dir.path("halves").join(half)), b"half"),
        Err(_) => _ = ran.exits(3).says(r"x\xed\xa0\xbd"),
    }
}

#[test]
fn inputs_may_have_wildcards_backslashes_and_drives() {
    let dir = Sandbox::new();
    ["t/a.txt", "t/B.TXT", "t/[c].txt", "t/d.log"].iter().for_each(|name| dir.write(name, name));
    let listed = |archive: Ran| dir.pipe(&archive.ok().stdout, "list -").ok().lines();
    assert_eq!(listed(dir.run(r"create - t\*.txt")), ["t/B.TXT", "t/[c].txt", "t/a.txt"]);
    assert_eq!(
        listed(dir.run(r"create - .\t\ --exclude t\*.txt --exclude *.TXT")),
        ["t", "t/d.log"]
    );
    for whole in [dir.path(r"t\d.log"), dir.path(r"t\d.log").canonicalize().unwrap()] {
        let names = listed(finish(dir.command("create -").arg(whole), b""));
        assert!(
            names[0].ends_with("/work/t/d.log") && !names[0].contains([':', '?', '\\']),
            "{names:?}"
        );
    }
    dir.run("create t").ok();
    assert_eq!(dir.run(r"cat t.stook t\d.log").ok().text(), "t/d.log");
    dir.run("create NUL t").ok();
}

#[test]
fn a_locked_input_is_named_and_a_read_only_file_is_replaced() {
    let dir = Sandbox::new();
    dir.write("t/locked", "1");
    dir.write("t/free", "new");
    let _lock = File::options().read(true).share_mode(0).open(dir.path("t/locked")).unwrap();
    dir.run("create t").exits(3).says("t/locked: skipped");
    dir.write("out/t/free", "old");
    dir.chmod("out/t/free", 0o444);
    dir.run("extract t.stook -f -C out").ok();
    assert!(dir.read("out/t/free") == b"new" && dir.names("out/t") == ["free"]);
    assert!(dir.run("list -l t.stook").ok().text().contains("-rw-r--r--"));
}

#[test]
fn a_short_name_replaces_no_other_file() {
    let dir = Sandbox::new();
    dir.write("out/a long name.txt", "mine");
    // What NTFS makes of that name, and what Wine does.
    let short = ["ALONGN~1.TXT".into()].into_iter().chain(short_name(&dir, "out/a long name.txt"));
    let short = Vec::from_iter(short);
    dir.pipe(&tar_of(&Vec::from_iter(short.iter().map(String::as_str))), "extract - -f -C out");
    assert_eq!(dir.read("out/a long name.txt"), b"mine");
}

fn short_name(dir: &Sandbox, name: &str) -> Option<String> {
    let script =
        format!("for %f in (\"{}\") do @echo %~sf", dir.path(name.replace('/', "\\")).display());
    let mut command = std::process::Command::new("cmd");
    let shown =
        std::os::windows::process::CommandExt::raw_arg(command.arg("/c"), script).output().unwrap();
    Some(String::from_utf8_lossy(&shown.stdout).trim().rsplit_once('\\')?.1.to_owned())
        .filter(|name| name.contains('~'))
}

#[test]
fn a_lock_keeps_out_a_second_writer_and_no_reader() {
    let dir = Sandbox::new();
    dir.write("file", "text");
    dir.run("create a.stook file").ok();
    // This `add` holds its lock while it waits for its reader to take all that it says.
    dir.write("list", "missing\n".repeat(20_000) + "file\n");
    let mut first = dir.command("add -v a.stook -T list").start();
    std::io::Read::read_exact(first.stderr.as_mut().unwrap(), &mut [0]).unwrap();
    dir.run("add a.stook file").fails("another stook");
    assert_eq!(dir.run("cat a.stook file").ok().text(), "text");
}

#[test]
fn an_archive_is_replaced_whole_or_not_at_all() {
    let dir = Sandbox::new();
    dir.write("a.gz", "old");
    let mut child = dir.command("compress -f -o a.gz").start();
    child.stdin.as_mut().unwrap().write_all(&noise(1, 3 << 20)).unwrap();
    assert_eq!(dir.read("a.gz"), b"old");
    drop(child.stdin.take());
    assert!(child.output().status.success());
    assert!(
        dir.run("decompress a.gz -o -").ok().stdout == noise(1, 3 << 20)
            && dir.names("") == ["a.gz"]
    );
}

#[test]
fn a_file_is_no_device_and_a_device_no_file() {
    let dir = Sandbox::new();
    dir.write("file", "text");
    dir.write("a.stook", noise(1, 5000));
    let device_form = format!(r"\\.\{}", dir.path("a.stook").display());
    finish(dir.command("create").arg(&device_form).arg("file"), b"").fails("already exists");
    finish(dir.command("create -f").arg(&device_form).arg("file"), b"").ok();
    dir.run("test a.stook").ok();
    dir.run("create nul.stook file").exits(2).says("that of a device");
}

#[test]
fn names_are_typed_as_windows_takes_them() {
    let dir = Sandbox::new();
    ["t/BUILD.LOG", "t/é.txt"].iter().for_each(|name| dir.write(name, name));
    let listed = |args| dir.pipe(&dir.run(args).ok().stdout, "list -").ok().lines();
    assert_eq!(listed("create - t --exclude *.log"), ["t", "t/é.txt"]);
    assert_eq!(listed(r"create - t\?.txt"), ["t/é.txt"]);
    dir.run(r"bench t\BUILD.LOG -c lz4 --time 0").ok();
    finish(dir.command("create a.stook").arg(dir.path("t")), b"").ok();
    let member = dir.path(r"t\BUILD.LOG");
    assert_eq!(finish(dir.command("cat a.stook").arg(member), b"").ok().text(), "t/BUILD.LOG");
}

#[test]
fn a_directory_with_a_final_dot_is_not_its_neighbour() {
    let dir = Sandbox::new();
    dir.write("t/v1/file", "plain");
    let dotted = dir.path("t").canonicalize().unwrap().join("v1.");
    dir.write(dotted.join("file"), "dotted");
    dir.write(dotted.join("other"), "only here");
    finish(dir.command("create a.stook").arg(dir.path("t")), b"").ok();
    assert_eq!(dir.run("cat a.stook */v1./*").ok().text(), "dottedonly here");
}

#[test]
fn a_backup_follows_an_input_that_is_typed_in_another_case() {
    let dir = Sandbox::new();
    ["Docs/kept", "Docs/gone"].iter().for_each(|name| dir.write(name, "old"));
    dir.run("add --sync a.stook Docs").ok();
    std::fs::remove_file(dir.path("Docs/gone")).unwrap();
    dir.run("add --sync a.stook docs").ok();
    assert_eq!(dir.run("list a.stook").ok().lines(), ["docs", "docs/kept"]);
}
