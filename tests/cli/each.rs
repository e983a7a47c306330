//! `--each`.

use crate::common::*;

#[test]
fn each_input_gets_an_archive_and_one_failure_stops_no_other() {
    let dir = Sandbox::new();
    ["a/1", "b/1", "c/1"].iter().for_each(|name| dir.write(name, name));
    dir.write("b.zip", "in the way");
    dir.run("create --each -F zip a b c").exits(1).says("b.zip: already").says("1 of 3");
    assert_eq!(dir.run("list c.zip").ok().lines(), ["c", "c/1"]);
    dir.run("test --each a.zip b.zip c.zip").exits(1).says("a.zip: OK").says("c.zip: OK");
    dir.run("extract --each a.zip b.zip c.zip -C out").exits(1).says("b.zip: ");
    assert_eq!(dir.names("out"), ["a", "c"]);
}

#[test]
fn an_archive_with_several_names_at_its_top_gets_a_directory() {
    let dir = Sandbox::new();
    ["one/file", "x", "y"].iter().for_each(|name| dir.write(name, name));
    dir.sh(
        "$STOOK create tidy.tgz one && $STOOK create loose.tar.gz x y && $STOOK compress -F xz x",
    )
    .ok();
    dir.run("extract --each tidy.tgz loose.tar.gz x.xz -C out").ok().says("4 files");
    assert_eq!(dir.names("out"), ["loose", "one", "x"]);
    assert_eq!(dir.names("out/loose"), ["x", "y"]);
}
