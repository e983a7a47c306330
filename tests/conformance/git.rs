//! `--gitignore`, beside git itself.

use fastrand::Rng;

use crate::common::*;

const PARTS: [&str; 8] = ["a", "b", "ab", "a.c", "B.c", "{a,b}", "#a", "a "];
const PATTERN_PARTS: [&str; 16] = [
    "a",
    "b",
    "*",
    "**",
    "?",
    "*.c",
    "a*",
    "[ab]",
    "[!a]*",
    "[[:upper:]]*",
    "{a,b}",
    "\\#a",
    "#a",
    "a\\ ",
    "a ",
    "[",
];

fn random_path(rng: &mut Rng, parts: &[&str]) -> String {
    (0..rng.usize(1..4)).map(|_| parts[rng.usize(..parts.len())]).collect::<Vec<_>>().join("/")
}

fn random_rules(rng: &mut Rng) -> String {
    let mut rule = || {
        let start = ["", "", "!", "/", "!/"][rng.usize(..5)];
        let end = ["\n", "\n", "/\n", "\r\n"][rng.usize(..4)];
        format!("{start}{}{end}", random_path(rng, &PATTERN_PARTS))
    };
    [rule(), rule(), rule()].concat()
}

#[test]
#[ignore = "needs git"]
fn random_trees_and_rules_keep_what_git_keeps() {
    let mut left_out = 0;
    for seed in 0..150 {
        let dir = Sandbox::new();
        let rng = &mut Rng::with_seed(seed);
        dir.sh("git init -q .").ok();
        let mut files = Vec::new();
        for _ in 0..40 {
            let name = random_path(rng, &PARTS);
            let path = dir.path(&name);
            if std::fs::create_dir_all(path.parent().unwrap())
                .and_then(|()| std::fs::write(&path, ""))
                .is_ok()
            {
                files.push(name);
                if rng.u8(..6) == 0 {
                    dir.write(path.with_file_name(".gitignore"), random_rules(rng));
                }
            }
        }
        dir.write(".git/info/exclude", random_rules(rng));
        dir.sh(&format!("git --literal-pathspecs add -f './{}'", files[0])).ok();

        let mut theirs =
            dir.sh("git -c core.excludesFile= ls-files -co --exclude-standard").ok().lines();
        let archive = dir.run("create - . --gitignore --exclude .git").ok().stdout;
        let mut ours = dir.pipe(&archive, "list -").ok().lines();
        ours.retain(|name| dir.stat(name).is_file());
        ours.sort();
        theirs.sort();
        assert_eq!(ours, theirs, "seed {seed}");
        left_out += files.iter().filter(|name| !ours.contains(name)).count();
    }
    assert!(left_out > 500);
}

#[test]
#[ignore = "needs git"]
fn inner_repositories_worktrees_and_linked_rules() {
    let dir = Sandbox::new();
    dir.sh(
        "git init -q r && cd r && git -c user.name=a -c user.email=a@b commit -q --allow-empty -m a
        git worktree add -q ../w && echo '*.c' > .git/info/exclude && touch a.c ../w/a.c ../w/b
        git init -q inner && touch inner/a.c && echo rules > rules && ln -s rules .gitignore",
    )
    .ok();
    let archive = dir.run("create - r w --gitignore --exclude .git").ok().stdout;
    let kept = dir.pipe(&archive, "list -").ok().lines().join(" ");
    assert_eq!(kept, "r r/.gitignore r/inner r/inner/a.c r/rules w w/b");
}
