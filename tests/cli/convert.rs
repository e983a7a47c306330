//! `convert`.

use crate::common::*;

#[test]
fn every_kind_of_member_survives_a_chain_of_formats() {
    let dir = Sandbox::new();
    dir.make_tree();
    dir.write("t/large", prose(1, 9 << 20));
    dir.run("create 0.stook t --dedup").ok();
    let chain = [
        "0.stook",
        "1.tar.zst",
        "2.stook --solid --dedup",
        "3.tar",
        "4.tgz",
        "5.tar",
        "6.stook -c lzw-trained",
    ];
    for pair in chain.windows(2) {
        let [from, to] = [pair[0], pair[1]].map(|args| args.split(' ').next().unwrap());
        dir.run(&format!("convert {from} {}", pair[1])).ok().says("18 files");
        dir.run(&format!("extract -p {to} -C out-{to}")).ok();
        dir.assert_same("t", &format!("out-{to}/t"));
    }
    for from in ["4.tgz", "6.stook"] {
        dir.run(&format!("convert -f {from} a.zip"))
            .exits(3)
            .says("t/fifo: skipped")
            .says("hard links");
        dir.run("convert -f a.zip back.stook").ok();
        assert_eq!(dir.run("diff a.zip").exits(3).lines(), ["extra t/fifo"]);
        dir.run("extract -f back.stook -C back").ok();
        assert_eq!(dir.files("t"), dir.files("back/t"));
    }
}

#[test]
fn a_tar_is_converted_from_pipe_to_pipe_with_no_temporary_file() {
    let dir = Sandbox::new();
    dir.make_tree();
    dir.sh("export TMPDIR=/nowhere; $STOOK create - t -F tar.gz | $STOOK convert - - | $STOOK extract - -C out").ok();
    dir.assert_same("t", "out/t");
}

#[test]
fn only_current_members_are_taken_and_a_link_keeps_its_contents() {
    let dir = Sandbox::new();
    dir.sh("echo old > a && ln a b && ln a c && $STOOK add x.stook a b c && rm a && echo new > a && $STOOK add x.stook a").ok();
    dir.run("convert x.stook x.tar").ok();
    assert_eq!(dir.run("list x.tar").ok().lines(), ["b", "c", "a"]);
    assert_eq!(dir.run("cat x.tar a b c").ok().text(), "new\nold\nold\n");
}

#[test]
fn a_failure_leaves_no_output_and_the_input_as_it_was() {
    let dir = Sandbox::new();
    dir.write("file", noise(1, 5000));
    let mut archive = dir.run("create - file").ok().stdout;
    archive[2000] ^= 1;
    dir.write("a.stook", &archive);
    dir.run("convert a.stook a.zip").fails("a.stook: file: damaged");
    dir.run("convert -f a.stook a.stook").exits(2).says("would replace the input");
    assert!(!dir.has("a.zip") && dir.read("a.stook") == archive);
}

#[test]
#[cfg(target_os = "linux")]
fn attributes_that_the_new_format_cannot_hold_are_named() {
    let dir = Sandbox::new();
    dir.write("file", "text");
    rustix::fs::setxattr(dir.path("file"), "user.a", b"b", rustix::fs::XattrFlags::empty())
        .unwrap();
    let archive = dir.run("create - file").ok().stdout;
    dir.pipe(&archive, "convert - a.zip")
        .exits(3)
        .says("file: zip cannot hold its extended attributes");
    assert_eq!(dir.run("cat a.zip file").ok().text(), "text");
}
