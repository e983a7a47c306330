//! The `.gitignore` files that apply at each point of a walk.

use std::path::{Path, PathBuf};

use ignore::gitignore::Gitignore;

use crate::model::name;
use crate::model::report::{Reporter, Severity};

/// The rules for one input of a walk, outermost first.
pub struct IgnoreRules<'a> {
    root: PathBuf,
    /// Each set of rules, with the depth in the walk from which it applies.
    rules: Vec<(usize, Gitignore)>,
    reporter: &'a Reporter,
}

impl<'a> IgnoreRules<'a> {
    /// Starts with the rules between `root` and the top of its repository, if it is in one.
    pub fn new(root: &Path, reporter: &'a Reporter) -> IgnoreRules<'a> {
        let root = root.canonicalize().unwrap_or_else(|_| root.to_owned());
        let mut this = IgnoreRules { root: root.clone(), rules: Vec::new(), reporter };
        let ancestors: Vec<&Path> = root.ancestors().collect();
        if let Some(top) = ancestors.iter().position(|dir| dir.join(".git").exists()) {
            ancestors[1..=top].iter().rev().for_each(|dir| this.load(dir, 0));
        }
        this
    }

    /// Whether the walk's next entry is ignored. Git's own directory is kept whole.
    pub fn ignores(&mut self, relative: &Path, depth: usize, is_dir: bool) -> bool {
        if relative.iter().any(|part| part == ".git") {
            return false;
        }
        self.rules.retain(|&(from_depth, _)| from_depth <= depth);
        let path = self.root.join(relative);
        let mut verdicts = self.rules.iter().rev().map(|(_, rules)| rules.matched(&path, is_dir));
        let is_ignored =
            depth > 0 && verdicts.find(|verdict| !verdict.is_none()).is_some_and(|v| v.is_ignore());
        if is_dir && !is_ignored {
            self.load(&path, depth + 1);
        }
        is_ignored
    }

    fn load(&mut self, dir: &Path, from_depth: usize) {
        for file in [".git/info/exclude", ".gitignore"].map(|file| dir.join(file)) {
            if file.is_file() {
                let mut builder = ignore::gitignore::GitignoreBuilder::new(dir);
                if let Some(error) = builder.add(&file) {
                    self.reporter.notice(Severity::Note, name::bytes(&file), error);
                }
                self.rules.extend(builder.build().map(|rules| (from_depth, rules)));
            }
        }
    }
}
