//! The ways of leaving files out, in `create` and in `diff`.

use crate::common::*;

const TAG: &str = "Signature: 8a477f597d28d172789f06886806bc55\n# a comment\n";

fn listed(dir: &Sandbox, args: &str) -> Vec<String> {
    dir.pipe(&dir.run(&format!("create - {args}")).ok().stdout, "list -").ok().lines()
}

#[test]
fn only_a_valid_tag_makes_a_cache() {
    let dir = Sandbox::new();
    dir.write("d/cache/CACHEDIR.TAG", TAG);
    dir.write("d/other/CACHEDIR.TAG", &TAG[..42]);
    assert_eq!(listed(&dir, "d --exclude-caches"), ["d", "d/other", "d/other/CACHEDIR.TAG"]);
    assert_eq!(listed(&dir, "d").len(), 5);
    assert_eq!(listed(&dir, "d/cache --exclude-caches").len(), 2, "an input is always stored");
}

#[test]
fn diff_leaves_out_what_create_does() {
    let dir = Sandbox::new();
    dir.write("d/.gitignore", "*.o\nbuild/\n");
    dir.write("d/cache/CACHEDIR.TAG", TAG);
    ["d/a.c", "d/a.o", "d/build/out", "d/notes.tmp"].iter().for_each(|name| dir.write(name, name));
    dir.write("globs", "*.tmp\n");
    let rules = "--gitignore --exclude-caches -X globs";
    for (archive, inputs, place) in [("a.stook", "d", ""), ("b.stook", "-C d .", "-C d")] {
        dir.run(&format!("create {archive} {inputs} {rules}")).ok();
        dir.run(&format!("diff {archive} {place} {rules}")).ok();
        assert_eq!(dir.run(&format!("diff {archive} {place}")).exits(3).lines().len(), 6);
    }
    ["d/new/b.c", "d/new/b.o"].iter().for_each(|name| dir.write(name, name));
    let extras = dir.run(&format!("diff a.stook {rules}")).exits(3).lines();
    assert_eq!(extras, ["extra d/new", "extra d/new/b.c"]);
}

#[test]
fn a_repository_may_ignore_case() {
    let dir = Sandbox::new();
    dir.write("d/.gitignore", "*.pem\n");
    dir.write("d/SERVER.PEM", "secret");
    for (setting, count) in [(true, 2), (false, 3)] {
        dir.write("d/.git/config", format!("[core]\n\tignorecase = {setting}\n"));
        assert_eq!(listed(&dir, "d --gitignore --exclude .git").len(), count);
    }
}

#[test]
fn a_wildcard_matches_an_accented_letter() {
    let dir = Sandbox::new();
    dir.write("d/menú", "soup");
    assert_eq!(listed(&dir, "d --exclude men?"), ["d"]);
    dir.run("create d").ok();
    assert_eq!(dir.run("cat d.stook d/men[úu]").ok().text(), "soup");
}

#[test]
fn an_exclude_that_can_match_nothing_gets_a_note() {
    let dir = Sandbox::new();
    dir.write("d/sub/file", "text");
    for pattern in [".", "./sub", "/elsewhere/d/sub"] {
        dir.run(&format!("create -f d --exclude {pattern}")).ok().says("can match nothing");
    }
    assert!(!dir.run("create -f d --exclude ./d/absent").ok().stderr.contains("nothing"));
    dir.run("list d.stook --exclude .").ok().says("can match nothing");
}

#[test]
fn diff_looks_into_an_ignored_directory_that_was_an_input() {
    let dir = Sandbox::new();
    dir.write("d/.gitignore", "build/\n");
    dir.write("d/build/old", "text");
    dir.run("create a.stook d d/build --gitignore").ok();
    dir.write("d/build/new", "text");
    assert_eq!(dir.run("diff a.stook --gitignore").exits(3).lines(), ["extra d/build/new"]);
}
