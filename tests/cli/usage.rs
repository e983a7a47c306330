//! Help, hints, and what goes to which stream.

use crate::common::*;

#[test]
fn help_leads_with_examples_and_knows_every_codec() {
    let dir = Sandbox::new();
    let help = dir.run("--help").ok().text();
    assert!(help.find("Examples:").unwrap() < help.find("Backups:").unwrap());
    let create = dir.run("create --help").ok().text();
    assert!(codecs().iter().all(|codec| create.contains(codec)));
}

#[test]
fn wrong_usage_is_exit_2_with_a_hint() {
    let dir = Sandbox::new();
    dir.run("create a.stook . -c hufman").exits(2).says("did you mean 'huffman'");
    dir.run("create a.stook . -c lzw:17").exits(2).says("from 9 to 16");
    dir.run("create a.stook . -c rle:1").exits(2).says("takes no parameter");
    dir.run("create a.stook . -F tgz").exits(2).says("tar.gz");
    dir.run("create a.stook").exits(2).says("PATH");
    dir.run("extrct a.stook").exits(2).says("extract");
}

#[test]
fn completions_and_the_manual_cover_the_commands() {
    let dir = Sandbox::new();
    for command in ["completions bash", "completions zsh", "completions fish", "man"] {
        let text = dir.run(command).ok().text();
        assert!(
            ["salvage", "gitignore", "markdown"].iter().all(|flag| text.contains(flag)),
            "{command}"
        );
    }
}

#[cfg(unix)]
#[test]
fn quiet_and_verbose() {
    let dir = Sandbox::new();
    dir.write("line\nfeed", "text");
    let ran = dir.run("c -q a.stook .").ok();
    assert!(ran.stdout.is_empty() && ran.stderr.is_empty());
    let verbose = dir.run("t -v a.stook").ok().stderr;
    assert!(
        verbose.starts_with("line\\nfeed\n1 file, 4 B, ") && verbose.lines().count() == 2,
        "{verbose}"
    );
}
