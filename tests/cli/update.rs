//! `add`, shards and `merge`.

use crate::common::*;

#[test]
fn an_update_adds_only_what_changed_and_the_latest_version_wins() {
    let dir = Sandbox::new();
    dir.make_tree();
    let_time_pass();
    dir.run("add a.stook t").ok();
    let first = dir.read("a.stook");
    dir.run("add -u a.stook t").ok().says("0 files");
    assert_eq!(dir.read("a.stook"), first);

    // New contents under two names, a new link, and a file and a directory that swap kinds.
    dir.sh("echo more >> t/noise && ln t/text t/z-link && rm t/dangling && mkdir t/dangling && echo x > t/dangling/x").ok();
    dir.run("add -u a.stook t -c lzw-trained").ok().says("4 files");
    let second = dir.read("a.stook");
    assert!(second.starts_with(&first) && second.len() < first.len() + 2000);
    for (out, source) in [("from-file", "a.stook"), ("from-pipe", "-")] {
        dir.pipe(&second, &format!("extract {source} -C {out}")).ok();
        dir.assert_same("t", &format!("{out}/t"));
        assert_eq!(
            dir.pipe(&second, &format!("cat {source} t/sub/second")).ok().stdout,
            dir.read("t/noise")
        );
        assert_eq!(dir.pipe(&second, &format!("list {source} t/noise")).ok().lines(), ["t/noise"]);
    }

    dir.sh("rm -r t/sub/deep && echo file > t/sub/deep && $STOOK add -u a.stook t").ok();
    dir.run("extract a.stook -C third").ok();
    dir.assert_same("t", "third/t");
}

#[test]
fn add_keeps_the_codec_the_level_and_the_solidity() {
    let dir = Sandbox::new();
    dir.write("early", "early");
    (0..40).for_each(|n| dir.write(format!("late/{n}"), prose(n, 20_000)));
    let mut additions = std::collections::HashSet::new();
    for flags in ["", "--solid", "-c sheaf:2", "-c zstd:9 --solid", "-c lzw:10", "-c store"] {
        dir.run(&format!("create -f a.stook early {flags}")).ok();
        let before = dir.read("a.stook").len();
        dir.run("add a.stook late --reproducible").ok();
        // A bundle has the same bytes wherever it stands.
        let fresh = dir.run(&format!("create - late --reproducible {flags}")).ok().stdout;
        let bundle = &fresh[frames_of_kind(&fresh, 1).remove(0)];
        assert!(dir.read("a.stook")[before..].starts_with(bundle), "{flags}");
        assert!(additions.insert(fresh), "{flags} changes nothing");
    }
}

#[test]
fn a_link_keeps_the_version_that_it_was_made_with() {
    let dir = Sandbox::new();
    dir.sh("echo old > a && ln a b && $STOOK create x.stook a b && rm a && echo new > a && $STOOK add x.stook a").ok();
    for (out, source) in [("from-file", "x.stook"), ("from-pipe", "-")] {
        dir.pipe(&dir.read("x.stook"), &format!("extract {source} -C {out}")).ok();
        assert_eq!(
            [dir.read(format!("{out}/a")), dir.read(format!("{out}/b"))],
            [b"new\n", b"old\n"]
        );
    }
}

#[test]
fn a_crash_in_add_leaves_the_earlier_contents() {
    let dir = Sandbox::new();
    dir.write("early", "early");
    dir.write("late", prose(1, 400));
    let first = dir.run("create - early").ok().stdout;
    dir.write("a.stook", &first);
    dir.run("add a.stook late --reproducible").ok();
    let whole = dir.read("a.stook");
    for len in (first.len() + 1..whole.len()).step_by(23) {
        dir.write("a.stook", &whole[..len]);
        for source in ["a.stook", "-"] {
            let run = |command: &str| {
                dir.pipe(&whole[..len], &command.replace("ARCHIVE", source))
                    .says("unfinished addition")
            };
            assert_eq!(run("list ARCHIVE").exits(3).lines(), ["early"]);
            run("extract -f ARCHIVE -C out").exits(3);
            assert_eq!(dir.read("out/early"), b"early");
            run("test ARCHIVE").exits(1);
        }
        // Once the kind of a closing frame is there, the version counts as finished.
        let ran = dir.run("add a.stook late --reproducible").ok();
        if len >= frames_of_kind(&whole, 1)[1].end + 12 {
            ran.says("finished the last addition");
            assert!(dir.read("a.stook").len() > whole.len());
            assert_eq!(dir.run("history --json a.stook").ok().lines().len(), 3);
        } else {
            ran.says("dropped");
            assert!(dir.read("a.stook") == whole);
        }
        dir.run("test a.stook").ok();
    }
}

#[test]
fn add_refuses_what_it_could_harm() {
    let dir = Sandbox::new();
    dir.write("file", "text");
    dir.sh("$STOOK create a.stook file && $STOOK add a.stook file").ok();
    let lock = std::fs::File::open(dir.path("a.stook")).unwrap();
    lock.lock().unwrap();
    dir.run("add a.stook file").fails("another stook is adding to it");
    lock.unlock().unwrap();

    let mut damaged = dir.read("a.stook");
    *damaged.last_mut().unwrap() ^= 1;
    dir.write("a.stook", &damaged);
    dir.run("add a.stook file").fails("--salvage");
    dir.run("add file a.stook").fails("not a stook archive");
    assert!(dir.read("a.stook") == damaged && dir.read("file") == b"text");
    dir.run("add a.zip file").exits(2);
}

#[test]
fn shards_are_disjoint_and_merge_into_the_tree() {
    let dir = Sandbox::new();
    dir.make_tree();
    (0..600).for_each(|n| dir.write(format!("t/many/{n}"), prose(n, 1000)));
    let mut listed = Vec::new();
    for (shard, codec) in [(1, "lzw-trained"), (2, "sheaf"), (3, "lzw-trained")] {
        dir.run(&format!("create {shard}.stook t --shard {shard}/3 -c {codec}")).ok();
        listed.extend(dir.run(&format!("list --json {shard}.stook")).ok().lines());
    }
    assert_eq!(listed.len(), dir.snapshot("t").len());
    let merged = dir.run("merge - 3.stook 1.stook 2.stook").ok().stdout;
    dir.write("all.stook", &merged);
    for (out, source) in [("from-file", "all.stook"), ("from-pipe", "-")] {
        dir.pipe(&merged, &format!("extract {source} -C {out}")).ok();
        dir.assert_same("t", &format!("{out}/t"));
    }

    // The first part alone looks whole, but its footer says that more follows.
    dir.write("cut.stook", &merged[..dir.stat("3.stook").len() as usize]);
    dir.run("list cut.stook").fails("truncated");
    dir.run("merge bad.stook 1.stook 3.stook").fails("missing: 2/3");
    dir.run("merge bad.stook 1.stook 2.stook 2.stook 3.stook").fails("shard 2/3 is repeated");
    dir.run("create other.stook t/many --shard 2/3").ok();
    dir.run("merge bad.stook 1.stook other.stook 3.stook").fails("missing");
    let mut damaged = dir.read("2.stook");
    damaged[9000] ^= 1;
    dir.write("2.stook", damaged);
    dir.run("merge bad.stook 1.stook 2.stook 3.stook").fails("2.stook: damaged");
    assert!(!dir.has("bad.stook"));
    dir.run("create bad.stook t --shard 0/3").exits(2);
}

#[test]
fn merge_locks_the_part_that_it_replaces_and_reads_a_pipe_once() {
    let dir = Sandbox::new();
    ["one", "two", "three"].iter().for_each(|name| dir.write(name, name));
    dir.sh("$STOOK create a.stook one && $STOOK create b.stook two && mkfifo pipe").ok();
    let merge = dir.command("merge -f a.stook a.stook pipe").start();
    // Opening the pipe waits until merge has come to its second part.
    let mut pipe = std::fs::File::options().write(true).open(dir.path("pipe")).unwrap();
    dir.run("add a.stook three").fails("another stook");
    std::io::Write::write_all(&mut pipe, &dir.read("b.stook")).unwrap();
    drop(pipe);
    assert!(merge.output().status.success());
    assert_eq!(dir.run("list a.stook").ok().lines(), ["one", "two"]);

    let lock = std::fs::File::open(dir.path("a.stook")).unwrap();
    lock.lock().unwrap();
    dir.run("merge -f a.stook b.stook a.stook").fails("another stook");
}
