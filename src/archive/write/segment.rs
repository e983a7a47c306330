//! Turns a tree into the bundles of one segment of a stook archive.

use std::io::Write;

use super::Export;
use super::dedup::Deduplicator;
use super::plan::{BATCH_BYTES, Batch, Sizes, load, plan, report};
use super::survey::{Filter, choose_method};
use crate::archive::pipeline::Pipeline;
use crate::codec::{Buffer, SHARED_COPIES};
use crate::error::Result;
use crate::format::stook::bundle::{Packer, Style};
use crate::format::stook::frame::{Frame, Kind};
use crate::format::stook::segment::SegmentWriter;
use crate::format::stook::table::Entry;

/// A solid stream gains from reaching further back.
const SOLID_BYTES: usize = 2 * BATCH_BYTES;

enum Job {
    Unread(Batch),
    Read(Vec<Entry>, Buffer),
}

impl<F: Filter> Export<'_, F> {
    /// Writes all of a segment but its index and footer.
    pub fn segment_body<W: Write>(&self, writer: &mut SegmentWriter<W>) -> Result<()> {
        let (Export { tree, options, reporter, .. }, mut keep) = (self, self.keep.clone());
        let method = choose_method(options.codec.unwrap_or_default(), tree, &keep)?;
        let dictionary = method
            .dictionary
            .is_some()
            .then(|| Frame::seal(Kind::DICTIONARY, Buffer::default(), method.stored_dictionary()));
        let style = Style {
            method,
            dictionary: dictionary.as_ref().map(|frame| frame.head.payload_sum),
            is_solid: options.solid,
            is_deduplicated: options.dedup,
        };
        let mut dedup = options.dedup.then(|| self.reader()).transpose()?.map(Deduplicator::new);
        let sizes = if options.solid {
            Sizes::uniform(SOLID_BYTES)
        } else {
            Sizes::for_codec(style.method.codec)
        };

        // Buffers go round, so that their pages are touched for the first time only once.
        let (recycle, recycled) = crossbeam_channel::unbounded::<Buffer>();
        let spare = || recycled.try_recv().unwrap_or_default();

        dictionary.iter().try_for_each(|frame| writer.frame(frame))?;
        Pipeline::new(options.threads, || {
            Ok((self.reader()?, Packer::new(style.clone()), Buffer::default()))
        })?
        .run(
            |feed| {
                plan(tree, sizes, reporter, &mut keep, &mut |batch| match &mut dedup {
                    None => feed.submit(Job::Unread(batch)),
                    Some(dedup) => {
                        let mut contents = spare();
                        feed.submit(Job::Read(dedup.load(batch, &mut contents)?, contents))
                    }
                })
            },
            |(reader, packer, contents), job| {
                let entries = match job {
                    Job::Unread(batch) => load(reader, batch, contents)?,
                    Job::Read(entries, read) => {
                        let _ = recycle.send(std::mem::replace(contents, read));
                        entries
                    }
                };
                report(&entries, reporter);
                Ok(packer.pack(entries, contents, spare))
            },
            |frames| {
                frames.into_iter().try_for_each(|frame| {
                    writer.frame(&frame)?;
                    let _ = recycle.send(frame.payload);
                    Ok(())
                })
            },
        )?;
        // As far from the first copy as can be.
        Ok((1..SHARED_COPIES)
            .try_for_each(|_| dictionary.iter().try_for_each(|frame| writer.frame(frame)))?)
    }
}
