//! Puts the manifest of a jar first, since Java's `JarInputStream` looks for it only there.

use std::path::Path;

use crate::error::Result;
use crate::format::{ArchiveFormat, encryption};
use crate::run::Reporter;
use crate::tree::{FoundMember, MemberSource, Tree};

/// The members that go first, in this order. Java ignores their case.
const FIRST: [&[u8]; 2] = [b"META-INF", b"META-INF/MANIFEST.MF"];

/// The members of a tree, reordered for a jar: the manifest and its directory come first.
pub struct ManifestFirst<'a>(pub &'a Tree);

impl ManifestFirst<'_> {
    pub fn is_needed(archive: &Path, format: ArchiveFormat) -> bool {
        let extension =
            encryption::inner_path(archive).extension().map(|it| it.to_ascii_lowercase());
        format == ArchiveFormat::Zip
            && extension
                .is_some_and(|extension| ["jar", "war", "ear"].iter().any(|it| extension == *it))
    }
}

impl MemberSource for ManifestFirst<'_> {
    fn tree(&self) -> &Tree {
        self.0
    }

    fn look_at_each(&self, visit: &mut dyn FnMut(&FoundMember) -> Result<()>) -> Result<()> {
        self.0.look_at_each(visit)
    }

    fn take_each(
        &self,
        reporter: &Reporter,
        visit: &mut dyn FnMut(FoundMember) -> Result<bool>,
    ) -> Result<()> {
        let rank = |found: &FoundMember| {
            FIRST.iter().position(|name| name.eq_ignore_ascii_case(&found.member.name))
        };
        let mut first = Vec::new();
        self.0.look_at_each(&mut |found| {
            first.extend(rank(found).map(|_| found.clone()));
            Ok(())
        })?;
        first.sort_by_key(rank);
        first.iter().try_for_each(|found| visit(found.clone()).map(drop))?;
        self.0.take_each(reporter, &mut |found| {
            let is_stored = first.iter().any(|early| early.member.name == found.member.name);
            if is_stored { Ok(false) } else { visit(found) }
        })
    }
}
