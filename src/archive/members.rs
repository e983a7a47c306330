//! Random access to the members of any format, and the searches that are built on it.

use std::collections::HashMap;

use crate::error::{Error, ErrorKind, Result};
use crate::member::{Body, Member, Receiver};
use crate::name::{Escaped, plain_key};
use crate::report::{Reporter, Severity};
use crate::tree::patterns::Selection;

/// Identifies a member in its archive. Later members have higher positions.
pub type Position = u64;

pub trait Members {
    /// Describes every member in order, replaced versions included.
    fn each(&self, visit: &mut dyn FnMut(Position, Member) -> Result<()>) -> Result<()>;

    /// Sends the members at `positions` to `receiver`, in that order.
    fn send(&self, positions: &[Position], receiver: &mut dyn Receiver) -> Result<()>;

    /// Whether a later addition has replaced this member.
    fn is_replaced(&self, _position: Position, _name: &[u8]) -> bool {
        false
    }
}

/// For each hard link or copy, given by position in rising order, finds the member that holds its
/// contents: the nearest earlier one of the right name, but none before `floor`.
pub fn find_originals(
    archive: &dyn Members,
    references: &[(Position, &Member)],
    floor: Position,
) -> Result<Vec<Option<Position>>> {
    let key = |member: &Member| plain_key(member.refers_to().unwrap_or_default());
    let mut versions: HashMap<u128, Vec<(Position, bool)>> =
        references.iter().map(|(_, member)| (key(member), Vec::new())).collect();
    if !references.is_empty() {
        archive.each(&mut |position, member| {
            if let Some(versions) = versions.get_mut(&plain_key(&member.name)) {
                let is_original = member.refers_to().is_none() && member.body != Body::Directory;
                versions.push((position, is_original && position >= floor));
            }
            Ok(())
        })?;
    }
    let nearest = |&(position, member): &(Position, &Member)| {
        let (found, is_original) = versions[&key(member)].iter().rfind(|(at, _)| *at < position)?;
        is_original.then_some(*found)
    };
    Ok(references.iter().map(nearest).collect())
}

/// Where the contents of the selected files are: in the order of the user's patterns, and for each
/// name the latest version only.
pub fn find_contents(
    archive: &dyn Members,
    selection: &Selection,
    reporter: &Reporter,
) -> Result<Vec<Position>> {
    if selection.has_globs() {
        archive.each(&mut |_, member| {
            selection.note_name(&member.name);
            Ok(())
        })?;
    }
    let mut latest = HashMap::new();
    archive.each(&mut |position, member| {
        if !archive.is_replaced(position, &member.name)
            && let Some(pattern) = selection.first_match(&member.name)
        {
            if let Body::Symlink(target) = &member.body {
                reporter.notice(
                    Severity::Note,
                    &member.name,
                    format_args!("not printed: it is a link to {}", Escaped(target)),
                );
            }
            let is_file = member.body == Body::File;
            let reference = member.refers_to().is_some().then(|| Box::new(member.clone()));
            latest.insert(plain_key(&member.name), (pattern, position, is_file, reference));
        }
        Ok(())
    })?;
    selection.check_all_matched()?;
    let mut chosen: Vec<_> = latest.into_values().collect();
    chosen.sort_unstable_by_key(|&(pattern, position, ..)| (pattern, position));

    let references: Vec<_> =
        chosen.iter().filter_map(|(_, at, _, member)| Some((*at, &**member.as_ref()?))).collect();
    let mut originals = find_originals(archive, &references, 0)?.into_iter();
    let locate =
        |(_, position, is_file, reference): &(_, _, bool, Option<Box<Member>>)| match reference {
            None => is_file.then_some(Ok(*position)),
            Some(member) => Some(originals.next().flatten().ok_or_else(|| {
                Error::new(ErrorKind::NotFound, "its original is not in the archive")
                    .in_member(&member.name)
            })),
        };
    chosen.iter().filter_map(locate).collect()
}
