//! The program for Windows, on a terminal and beside the one for Linux. `scripts/cross.sh windows test`
//! builds it.

use crate::common::*;
use crate::encryption::converse;

fn windows_stook() -> String {
    let root = env!("CARGO_MANIFEST_DIR");
    format!(
        "{root}/scripts/cross.sh windows exec {root}/target/cross/x86_64-pc-windows-gnu/debug/stook.exe"
    )
}

#[test]
#[ignore = "needs Wine and script"]
fn the_prompt_has_no_echo_and_ctrl_c_cleans_up() {
    let dir = Sandbox::new();
    let stook = windows_stook();
    dir.write("word", "sesamé");
    let create = format!("{stook} create a.stook.age word --passphrase");
    // The new archive has a temporary name by the time of the prompt.
    let (code, shown) = converse(&dir, &format!("exec {create}"), &[("Passphrase:", "\x03")]);
    assert!(
        code != 0 && shown.contains("interrupted") && dir.names("") == ["script", "word"],
        "{shown}"
    );
    let (code, shown) =
        converse(&dir, &create, &[("Passphrase:", "sesamé\r"), ("again:", "sesamé\r")]);
    assert!(code == 0 && !shown.contains("sesam"), "{shown}");
    assert_eq!(dir.run("cat a.stook.age word --passphrase-file word").ok().text(), "sesamé");
}

#[test]
#[ignore = "needs Wine"]
fn archives_cross_between_the_systems() {
    let dir = Sandbox::new();
    let stook = windows_stook();
    dir.write("t/sub/é木", prose(1, 100_000));
    dir.write("t/read-only", b"\r\n\x1A");
    dir.chmod("t/read-only", 0o444);
    walk(&dir.path("t")).for_each(|entry| dir.set_time(entry.path(), 1_600_000_000, 500));
    dir.sh(&format!("$STOOK create linux t && {stook} extract linux -C there")).ok();
    dir.sh(&format!("{stook} create windows -C there t && $STOOK extract windows -C back")).ok();
    dir.assert_same("t", "back/t");
}
