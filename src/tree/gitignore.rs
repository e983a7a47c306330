//! Which files git ignores, at each point of a walk. The only git setting that is read is a
//! repository's own `core.ignoreCase`, which git sets by itself on Windows and macOS.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use gix_glob::pattern::Case;
use gix_glob::{Pattern, wildmatch};

use crate::error::system_words;
use crate::model::name;
use crate::run::{Reporter, Severity};

/// The rules for one input of a walk.
pub struct IgnoreRules<'a> {
    root: PathBuf,
    /// The rules of the directories above the next entry, outermost first.
    levels: Vec<RuleSet>,
    reporter: &'a Reporter,
}

struct RuleSet {
    directory: PathBuf,
    /// The depth, in the walk, of the entries in `directory`.
    depth: usize,
    /// The directory's patterns. The last one that matches decides.
    patterns: Vec<Pattern>,
    /// The directory itself is ignored, and was entered only for the tracked files in it.
    is_ignored: bool,
    /// Set if the directory is the top of a repository. No rule from above it then applies.
    repository: Option<Repository>,
}

struct Repository {
    git_directory: PathBuf,
    case: Case,
    /// The files in git's index, which are never ignored. They are listed when a rule first
    /// matches.
    tracked: OnceCell<BTreeSet<Vec<u8>>>,
}

impl<'a> IgnoreRules<'a> {
    /// Starts with the rules between `root` and the top of its repository, if it is in one.
    pub fn new(root: &Path, reporter: &'a Reporter) -> IgnoreRules<'a> {
        let root = root.canonicalize().unwrap_or_else(|_| root.to_owned());
        let mut this = IgnoreRules { root: root.clone(), levels: Vec::new(), reporter };
        let ancestors: Vec<&Path> = root.ancestors().collect();
        if let Some(top) = ancestors.iter().position(|dir| git_directory(dir).is_some()) {
            ancestors[1..=top].iter().rev().for_each(|dir| this.enter(dir, 0, false));
        }
        this
    }

    /// Whether the walk's next entry is left out. Git's own directory is kept whole.
    pub fn ignores(&mut self, relative: &Path, depth: usize, is_dir: bool) -> bool {
        if relative.iter().any(|part| part == ".git") {
            return false;
        }
        self.levels.retain(|level| level.depth <= depth);
        let path = if depth == 0 { self.root.clone() } else { self.root.join(relative) };
        let top = self.levels.iter().rposition(|level| level.repository.is_some());
        let levels = &self.levels[top.unwrap_or(0)..];
        let case =
            top.and_then(|_| levels[0].repository.as_ref()).map_or(Case::Sensitive, |it| it.case);
        let is_ignored = depth > 0
            && (levels.iter().any(|level| level.is_ignored)
                || levels.iter().rev().find_map(|level| level.verdict(&path, is_dir, case))
                    == Some(true));
        if is_ignored && !levels[0].tracks(&path, self.reporter) {
            return true;
        }
        if is_dir {
            self.enter(&path, depth + 1, is_ignored);
        }
        false
    }

    fn enter(&mut self, directory: &Path, depth: usize, is_ignored: bool) {
        let git = git_directory(directory);
        // A worktree shares `config` and `info/exclude` with the repository that it belongs to.
        let common = git.as_ref().map(|git| follow(git, "commondir", b"").unwrap_or(git.clone()));
        let config = common.as_ref().and_then(|common| read_if_file(&common.join("config")));
        let case = config.map_or(Case::Sensitive, |config| case_in_config(&config));
        let own = Some(directory.join(".gitignore")).filter(|file| !file.is_symlink());
        let mut patterns = Vec::new();
        let files = common.map(|common| common.join("info/exclude")).into_iter().chain(own);
        for file in files.filter(|file| file.is_file()) {
            match std::fs::read(&file) {
                Ok(text) => patterns.extend(gix_ignore::parse(&text, false).map(|line| line.0)),
                Err(error) => {
                    let why = format_args!("its rules are not applied: {}", system_words(&error));
                    self.reporter.notice(Severity::Skipped, name::bytes(&file), why);
                }
            }
        }
        let is_ignored = is_ignored && git.is_none();
        let repository =
            git.map(|git_directory| Repository { git_directory, case, tracked: <_>::default() });
        let directory = directory.into();
        self.levels.push(RuleSet { directory, depth, patterns, is_ignored, repository });
    }
}

impl RuleSet {
    fn relative<'p>(&self, path: &'p Path) -> Cow<'p, [u8]> {
        name::with_slashes(path.strip_prefix(&self.directory).unwrap_or(path))
    }

    /// Whether this directory's patterns ignore `path`, or `None` if none of them matches.
    fn verdict(&self, path: &Path, is_dir: bool, case: Case) -> Option<bool> {
        let path = &*self.relative(path);
        let (path, leaf) = (path.into(), memchr::memrchr(b'/', path).map(|slash| slash + 1));
        let mode = wildmatch::Mode::NO_MATCH_SLASH_LITERAL;
        let matches = |pattern: &&Pattern| {
            pattern.matches_repo_relative_path(path, leaf, Some(is_dir), case, mode)
        };
        self.patterns.iter().rfind(matches).map(|pattern| !pattern.is_negative())
    }

    /// Whether this directory is the top of a repository that tracks `path`, or anything beneath
    /// it.
    fn tracks(&self, path: &Path, reporter: &Reporter) -> bool {
        let Some(Repository { git_directory, case, tracked }) = &self.repository else {
            return false;
        };
        let fold = |name: &[u8]| match case {
            Case::Fold => name.to_ascii_lowercase(),
            Case::Sensitive => name.to_vec(),
        };
        let tracked = tracked.get_or_init(|| {
            let has_index = git_directory.join("index").exists();
            let listed = has_index.then(|| list_tracked(&self.directory, fold)).transpose();
            listed.map(Option::unwrap_or_default).unwrap_or_else(|error| {
                let why = system_words(&error);
                let message =
                    format!("a tracked file that a rule matches is left out too: git: {why}");
                reporter.notice(Severity::Note, name::bytes(&self.directory), message);
                BTreeSet::new()
            })
        });
        let path = fold(&self.relative(path));
        let prefix = [&path[..], b"/"].concat();
        tracked.contains(&path)
            || tracked.range(prefix.clone()..).next().is_some_and(|next| next.starts_with(&prefix))
    }
}

/// The git directory (usually `.git`), if `directory` is the top of a repository.
fn git_directory(directory: &Path) -> Option<PathBuf> {
    let own = directory.join(".git");
    if own.is_dir() { Some(own) } else { follow(directory, ".git", b"gitdir: ") }
}

/// Reads `path` only if it is a regular file, since reading a FIFO could block for ever.
fn read_if_file(path: &Path) -> Option<Vec<u8>> {
    path.is_file().then(|| std::fs::read(path).ok())?
}

/// What `core.ignoreCase` says in the text of a repository's configuration.
fn case_in_config(config: &[u8]) -> Case {
    let mut is_in_core = false;
    let mut case = Case::Sensitive;
    for line in String::from_utf8_lossy(config).to_ascii_lowercase().lines() {
        let line = line.split(['#', ';']).next().unwrap_or_default().replace([' ', '\t', '"'], "");
        match line.split_once('=').unwrap_or((&line, "true")) {
            (section, _) if section.starts_with('[') => is_in_core = section == "[core]",
            ("ignorecase", "true" | "yes" | "on" | "1") if is_in_core => case = Case::Fold,
            ("ignorecase", _) if is_in_core => case = Case::Sensitive,
            _ => {}
        }
    }
    case
}

/// Follows one of git's pointer files: reads `file` in `directory`, and returns the path that comes
/// after `prefix` in it.
fn follow(directory: &Path, file: &str, prefix: &[u8]) -> Option<PathBuf> {
    let text = read_if_file(&directory.join(file))?;
    Some(directory.join(name::path(text.strip_prefix(prefix)?.trim_ascii_end())))
}

/// Lists the tracked files by running `git ls-files`, since only git reads every form of its index.
/// `core.fsmonitor` is cleared, so that git runs no program that the repository names.
fn list_tracked(top: &Path, fold: impl Fn(&[u8]) -> Vec<u8>) -> io::Result<BTreeSet<Vec<u8>>> {
    let mut git = Command::new("git");
    git.args(["-c", "core.fsmonitor=", "ls-files", "-z"]).current_dir(top).stdin(Stdio::null());
    for variable in ["GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE"] {
        git.env_remove(variable);
    }
    let output = git.output()?;
    if !output.status.success() {
        let why = String::from_utf8_lossy(&output.stderr);
        return Err(io::Error::other(why.lines().next().unwrap_or("it failed").to_owned()));
    }
    Ok(output.stdout.split(|&byte| byte == 0).map(fold).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_last_setting_in_the_core_section_counts() {
        for (config, expected) in [
            ("[core]\n\tbare = false\n\tignorecase = true\n", Case::Fold),
            ("[Core]\r\nignoreCase ; with no value\r\n", Case::Fold),
            ("[core]\nignorecase = true\nignorecase = false\n", Case::Sensitive),
            ("[core]\n# ignorecase = true\n[other]\nignorecase = true\n", Case::Sensitive),
        ] {
            assert_eq!(case_in_config(config.as_bytes()), expected, "{config}");
        }
    }
}
