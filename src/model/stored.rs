//! How many of an archive's bytes each member accounts for.

use super::snapshot::{Position, Snapshot};
use super::source::Source;
use crate::error::Result;

/// How many of the archive's bytes a member accounts for, if that is known. All values compare
/// equal: this describes the archive and not the member, so it must not make two members differ.
#[derive(Clone, Copy, Debug, Default, Eq)]
pub struct StoredSize(pub Option<u64>);

impl PartialEq for StoredSize {
    fn eq(&self, _: &StoredSize) -> bool {
        true
    }
}

/// The stored size of each member that an archive has ever held, by position.
#[derive(Default)]
pub struct StoredSizes {
    pub sizes: Vec<u64>,
    /// Some members share a stream, whose length has been divided among them in proportion to their
    /// sizes.
    pub is_estimate: bool,
}

/// When a whole archive's length is divided among its members, each counts as this many bytes more
/// than its contents. That is the size of a tar header.
const HEADER_WEIGHT: u64 = 512;

impl StoredSizes {
    /// The sizes from the index of `source`. If it has no index, they are estimated by dividing
    /// `archive_len` among the members.
    pub fn of(source: &dyn Source, snapshot: &Snapshot, archive_len: u64) -> Result<StoredSizes> {
        let indexed =
            source.stored_sizes()?.filter(|found| found.sizes.len() == snapshot.all().len());
        let own_sizes = snapshot.all().map(|member| snapshot.stored_len(member));
        Ok(indexed.unwrap_or_else(|| StoredSizes::divided(archive_len, own_sizes)))
    }

    /// Divides a whole archive among members of these sizes.
    pub fn divided(archive_len: u64, sizes: impl Iterator<Item = u64>) -> StoredSizes {
        let weights = Vec::from_iter(sizes.map(|size| size.saturating_add(HEADER_WEIGHT)));
        StoredSizes { sizes: divide(archive_len, &weights).collect(), is_estimate: true }
    }

    pub fn get(&self, member: Position) -> StoredSize {
        StoredSize(self.sizes.get(member as usize).copied())
    }

    pub fn sum(&self, members: impl Iterator<Item = Position>) -> u64 {
        members.filter_map(|member| self.get(member).0).fold(0, u64::saturating_add)
    }
}

/// Shares of `total` in proportion to `weights`. The shares add up to exactly `total`, unless all
/// weights are 0.
pub fn divide(total: u64, weights: &[u64]) -> impl Iterator<Item = u64> {
    let all: u128 = weights.iter().copied().map(u128::from).sum();
    let share_per_weight = total as f64 / all.max(1) as f64;
    let mut weight_so_far = 0;
    let mut given = 0;
    weights.iter().map(move |&weight| {
        weight_so_far += u128::from(weight);
        let rounded = ((weight_so_far as f64 * share_per_weight).round() as u64).min(total);
        let due = if weight_so_far == all && all > 0 { total } else { rounded };
        due - std::mem::replace(&mut given, due)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shares_add_up_exactly() {
        assert!(divide(10, &[1, 1, 0, 1]).eq([3, 4, 0, 3]));
        assert!(divide(u64::MAX, &[u64::MAX, 0]).eq([u64::MAX, 0]));
        assert!(divide(5, &[0, 0]).eq([0, 0]));
    }
}
