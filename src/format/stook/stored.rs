//! Works out from an index how many bytes each member takes.

use super::catalog::Catalog;
use super::frame::{HEAD_LEN, MARKER};
use super::table::CHECKSUM_LEN;
use crate::error::Result;
use crate::model::{StoredSizes, divide};

/// Works out each member's stored size. That is its own streams, a share of a solid bundle's stream
/// in proportion to its size, and an even share of all else in its bundles. Bytes that it takes
/// from another member count for that other member.
pub fn stored_sizes(catalog: &Catalog) -> Result<StoredSizes> {
    let mut found = StoredSizes::default();
    let mut first_pieces = Vec::new();
    let mut weights = Vec::new();
    for block in catalog.segments.iter().flat_map(|segment| segment.records.clone()) {
        let record = &catalog.records[block];
        let Some(header) = record.header()? else { continue };
        first_pieces.clear();
        weights.clear();
        record.each_entry(block, |entry| {
            let own_len = u64::from(entry.extent.location.stream_len) + CHECKSUM_LEN as u64;
            first_pieces.push(entry.piece.number == 0);
            weights.push(if header.is_solid || entry.extent.len == 0 {
                entry.extent.len
            } else {
                own_len
            });
            Ok(())
        })?;
        found.is_estimate |=
            header.is_solid && weights.iter().filter(|&&weight| weight > 0).count() > 1;

        let primers_len = 2 * header.primer_copy_len();
        let streams = divide(record.head.payload_len.saturating_sub(primers_len) as u64, &weights);
        // The index repeats the table, and the head without its marker.
        let shared_len = (primers_len + 2 * (HEAD_LEN + record.table.len()) - MARKER.len()) as u64;
        let count = first_pieces.len() as u64;
        for ((&is_first, stream), index) in first_pieces.iter().zip(streams).zip(0..) {
            let size = stream + shared_len / count + u64::from(index < shared_len % count);
            match found.sizes.last_mut() {
                Some(last) if !is_first => *last += size,
                _ => found.sizes.push(size),
            }
        }
    }
    Ok(found)
}
