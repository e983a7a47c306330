//! `stook mount`, for real.

use std::io::{BufRead, BufReader};
use std::os::unix::fs::{FileExt, MetadataExt};

use rustix::process::{Pid, Signal, kill_process};

use crate::common::*;

/// An archive at `m`. Dropping this ends the mount, whatever has happened.
struct Mounted(Running);

impl Mounted {
    fn new(dir: &Sandbox, args: &str) -> Mounted {
        std::fs::create_dir_all(dir.path("m")).unwrap();
        let mut child = dir.command(&format!("mount {args} m")).start();
        let mut line = String::new();
        BufReader::new(child.stderr.as_mut().unwrap()).read_line(&mut line).unwrap();
        assert!(line.starts_with("mounted"), "{line}");
        Mounted(child)
    }
}

impl Drop for Mounted {
    fn drop(&mut self) {
        if self.0.try_wait().unwrap().is_none() {
            kill_process(Pid::from_child(&self.0), Signal::TERM).unwrap();
            self.0.wait().unwrap();
        }
    }
}

#[test]
#[ignore = "needs FUSE and root"]
fn it_shows_all_that_an_extraction_would() {
    let dir = Sandbox::new();
    dir.make_tree();
    dir.make_keys();
    dir.write("t/large", prose(1, 9 << 20));
    (0..500).for_each(|n| dir.write(format!("t/many/{n}"), n.to_string()));
    dir.sh("setfattr -n user.note -v kept t/text && mknod t/null c 1 3 && chown 12:34 t/noise")
        .ok();
    for (flags, key) in
        [("", ""), ("--solid", ""), ("-5", ""), ("-F tar", ""), ("-R one.pub", "-i one")]
    {
        dir.run(&format!("create -f a.stook t {flags}")).ok();
        let _mounted = Mounted::new(&dir, &format!("a.stook {key}"));
        let mut part = [0; 100];
        std::fs::File::open(dir.path("m/t/large"))
            .unwrap()
            .read_exact_at(&mut part, 8_000_001)
            .unwrap();
        assert_eq!(part, dir.read("t/large")[8_000_001..][..100]);
        dir.assert_same("t", "m/t");
        dir.run(&format!("diff a.stook -C m {key}")).ok();
        assert_eq!(dir.sh("getfattr --only-values -n user.note m/t/text").ok().text(), "kept");
        assert_eq!(dir.stat("m/t/noise").nlink(), 2);
        if flags != "-F tar" {
            assert_eq!(dir.stat("m/t/sparse").blocks(), 8);
            let sparse = std::fs::File::open(dir.path("m/t/sparse")).unwrap();
            let seek = |to| rustix::fs::seek(&sparse, to).unwrap();
            assert_eq!(seek(rustix::fs::SeekFrom::Data(0)), 196_608);
            assert_eq!(seek(rustix::fs::SeekFrom::Hole(200_000)), 200_704);
        }
        dir.sh("touch m/t/text").exits(1).says("Read-only");
    }
    dir.run("create a.zip t").exits(3);
    let _mounted = Mounted::new(&dir, "a.zip");
    assert_eq!(dir.files("t"), dir.files("m/t"));
}

#[test]
#[ignore = "needs FUSE and root"]
fn any_version_is_shown_and_damage_costs_one_file() {
    let dir = Sandbox::new();
    ["t/bad", "t/sound"].iter().for_each(|name| dir.write(name, format!("text of {name}")));
    dir.sh("$STOOK create a.stook t -c store && $STOOK delete a.stook t/bad").ok();
    let mut archive = dir.read("a.stook");
    let at = memchr::memmem::find(&archive, b"text of t/bad").unwrap();
    archive[at] ^= 1;
    dir.write("a.stook", archive);

    let mut mounted = Mounted::new(&dir, "a.stook --at 1");
    dir.sh("cat m/t/bad").exits(1).says("Input/output error");
    assert_eq!(dir.read("m/t/sound"), b"text of t/sound");
    dir.sh("chmod 755 .. . && setpriv --reuid 65534 ls m").exits(2).says("Permission denied");
    dir.sh("umount m").ok();
    assert!(mounted.0.wait().unwrap().success());

    let mut mounted = Mounted::new(&dir, "a.stook");
    assert_eq!(dir.names("m/t"), ["sound"]);
    let _busy = std::fs::File::open(dir.path("m/t/sound")).unwrap();
    kill_process(Pid::from_child(&mounted.0), Signal::INT).unwrap();
    assert!(mounted.0.wait().unwrap().success() && dir.names("m").is_empty());
}

#[test]
#[ignore = "needs root, to hide /dev/fuse"]
fn what_is_missing_is_named() {
    let dir = Sandbox::new();
    dir.sh("mkdir m && $STOOK create a.tar.gz m && $STOOK create a.stook m").ok();
    dir.run("mount a.tar.gz m").fails("'stook convert'");
    dir.run("mount a.stook nowhere").fails("nowhere: No such file");
    dir.sh("unshare -m sh -c 'mount -t tmpfs none /dev && $STOOK mount a.stook m'")
        .fails("no /dev/fuse");
}

#[test]
#[ignore = "needs FUSE, root and tar"]
fn it_hides_no_fault_and_ends_no_other_mount() {
    let dir = Sandbox::new();
    dir.write("d/a", "text");
    dir.write("d/plain", "text");
    dir.sh("ln d/a d/b && tar cf a.tar d/a d/b d/plain && tar --delete -f a.tar d/a").ok();
    let first = Mounted::new(&dir, "a.tar");
    dir.sh("cat m/d/b").exits(1).says("Input/output error");
    dir.sh("test -r m/d/plain && test -x m/d && ! test -x m/d/plain").ok();

    let _held = std::fs::File::open(dir.path("m/d/plain")).unwrap();
    dir.sh("fusermount3 -uz m && $STOOK create b.zip d").ok();
    let _second = Mounted::new(&dir, "b.zip");
    drop(first);
    assert_eq!(dir.read("m/d/a"), b"text");
}

#[test]
#[ignore = "needs FUSE and root"]
fn many_readers_each_get_their_own_file() {
    let dir = Sandbox::new();
    (0..16).for_each(|n| dir.write(format!("d/{n}"), prose(n, 2_500_000)));
    for archive in ["a.zip", "a.stook"] {
        dir.run(&format!("create {archive} d")).ok();
        let _mounted = Mounted::new(&dir, &format!("{archive} -j4"));
        dir.sh("ls d | xargs -P 16 -I{} cmp d/{} m/d/{}").ok();
    }
}
