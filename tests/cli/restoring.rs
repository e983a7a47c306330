//! The system's rules, when files are restored.

use std::io::Write;
use std::os::unix::fs::MetadataExt;

use crate::common::*;

fn mode(dir: &Sandbox, name: &str) -> u32 {
    dir.stat(name).mode() & 0o7777
}

#[test]
fn the_umask_applies_to_other_formats_unless_modes_are_asked_for() {
    let mut dir = Sandbox::new();
    dir.write("t/file", "text");
    dir.sh("chmod 777 t && chmod 666 t/file").ok();
    dir.drop_root();
    for (archive, flag, modes) in [
        ("a.tar", "", [0o750, 0o640]),
        ("a.zip", "", [0o750, 0o640]),
        ("a.tar", "-p", [0o777, 0o666]),
        ("a.stook", "", [0o777, 0o666]),
        ("a.stook", "--no-same-permissions", [0o750, 0o640]),
    ] {
        dir.sh(&format!(
            "rm -rf out; $STOOK c -f {archive} t && umask 027 && $STOOK x {archive} -C out {flag}"
        ))
        .ok();
        assert_eq!([mode(&dir, "out/t"), mode(&dir, "out/t/file")], modes, "{archive} {flag}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn an_inherited_set_group_id_bit_stays() {
    let mut dir = Sandbox::new();
    dir.write("t/sub/file", "text");
    dir.drop_root();
    dir.sh("chmod 755 t/sub && mkdir shared && chmod 2775 shared && $STOOK create a.stook t/sub")
        .ok();
    dir.sh("umask 022 && $STOOK extract a.stook -C shared").ok();
    assert_eq!([mode(&dir, "shared/t"), mode(&dir, "shared/t/sub")], [0o2755; 2]);
}

#[test]
fn a_second_try_finishes_the_directories_of_one_that_was_killed() {
    let dir = Sandbox::new();
    dir.write("above/t/sub/file", noise(1, 5000));
    dir.chmod("above/t/sub", 0o555);
    let archive = dir.run("create - above/t").ok().stdout;
    let mut child = dir.command("extract - -C out").start();
    child.stdin.as_mut().unwrap().write_all(&archive[..archive.len() - 1]).unwrap();
    assert!(child.wait_until(|| dir.has("out/above/t/sub/file")));
    child.kill().and_then(|()| child.wait()).unwrap();
    dir.pipe(&archive, "extract - -C out").exits(3).says("file: skipped: it already exists");
    dir.assert_same("above/t", "out/above/t");
    assert_eq!(mode(&dir, "out/above"), mode(&dir, "above"));
}

#[test]
fn attributes_of_another_system_get_one_note() {
    let mut tar = tar::Builder::new(Vec::new());
    for name in ["a", "b"] {
        let foreign =
            if cfg!(target_vendor = "apple") { "trusted.mark" } else { "com.apple.quarantine" };
        tar.append_pax_extensions([(&*format!("SCHILY.xattr.{foreign}"), &b"1"[..])]).unwrap();
        tar.append_data(&mut tar::Header::new_ustar(), name, std::io::empty()).unwrap();
    }
    let ran = Sandbox::new().pipe(&tar.into_inner().unwrap(), "extract -q -").ok();
    assert_eq!(ran.says("another operating system").stderr.lines().count(), 1);
}

#[test]
fn a_name_that_the_destination_cannot_hold_costs_only_its_member() {
    let dir = Sandbox::new();
    let mut builder = stook::Builder::new(dir.path("a.stook"), &Default::default()).unwrap();
    ["n".repeat(300), "last".into()]
        .iter()
        .for_each(|name| builder.append_bytes(name, b"x").unwrap());
    builder.finish().unwrap();
    dir.run("extract a.stook -C out").exits(3).says("nnn: skipped: File name too long");
    assert_eq!(dir.names("out"), ["last"]);
}

#[test]
fn many_directories_and_links_are_the_same_on_any_threads() {
    let mut dir = Sandbox::new();
    for n in 0..300 {
        dir.write(format!("t/{}/{n}/file", n % 7), n.to_string());
    }
    dir.sh("for d in t/*/*; do ln -s file $d/soft && ln $d/file $d/hard && ln -P $d/soft $d/z && chmod 500 $d; done").ok();
    dir.drop_root();
    dir.run("create a.stook t").ok();
    for (out, command) in [
        ("one", "-j1 a.stook"),
        ("many", "-j9 a.stook"),
        ("many", "-j9 -f a.stook"),
        ("pipe", "-j9 - < a.stook"),
    ] {
        dir.sh(&format!("$STOOK extract -C {out} {command}")).ok().says("1200 files");
        dir.assert_same("t", &format!("{out}/t"));
    }
}
