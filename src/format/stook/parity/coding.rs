//! Reed-Solomon over slices that lie end to end.
//!
//! Each 64 bytes of a slice are coded independently of the rest of it. So the work is done in
//! *stripes*: the same short range of every slice at a time. A stripe fits the cache, and needs no
//! second copy of the group.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use reed_solomon_simd::{ReedSolomonDecoder, ReedSolomonEncoder};

use crate::run::{Pool, share_out};
use crate::sync::lock;

const STRIPE: usize = 512;

/// Each thread takes 2 MiB, and more threads would only wait on memory bandwidth.
const MAX_THREADS: usize = 8;

const IN_LIMITS: &str = "a group's shape is within the crate's limits";

fn stripes(slice_len: usize) -> impl Iterator<Item = Range<usize>> {
    (0..slice_len).step_by(STRIPE).map(move |start| start..slice_len.min(start + STRIPE))
}

/// Makes `reed_solomon_simd` build its tables now. That takes some 10 ms, which would otherwise be
/// spent at the end of the job, when no other work can overlap it.
pub fn prepare() {
    encode(&[0; STRIPE], STRIPE, 1, 1);
}

/// Makes `count` recovery slices, end to end. `data` must be a whole number of slices.
///
/// The archive's writer is blocked during this call, and its workers soon are too. So their cores
/// are free, and this uses up to `threads` threads of its own.
pub fn encode(data: &[u8], slice_len: usize, count: usize, threads: usize) -> Vec<u8> {
    let originals = data.len() / slice_len;
    let recovery = Mutex::new(vec![0; count * slice_len]);
    let encoders = std::iter::repeat_with(|| {
        ReedSolomonEncoder::new(originals, count, STRIPE).expect(IN_LIMITS)
    });
    let helpers = Pool::of_helpers(threads.min(MAX_THREADS));
    share_out(helpers.as_ref(), encoders, stripes(slice_len), |encoder, stripe| {
        encoder.reset(originals, count, stripe.len()).expect(IN_LIMITS);
        for slice in data.chunks(slice_len) {
            encoder.add_original_shard(&slice[stripe.clone()]).expect(IN_LIMITS);
        }
        let encoded = encoder.encode().expect(IN_LIMITS);
        for (slice, part) in lock(&recovery).chunks_mut(slice_len).zip(encoded.recovery_iter()) {
            slice[stripe.clone()].copy_from_slice(part);
        }
    });
    recovery.into_inner().unwrap_or_else(PoisonError::into_inner)
}

/// Restores the slices of `data` that are lost. `recovery` must have at least one sound slice for
/// each of them.
pub fn restore(data: &mut [u8], is_lost: &[bool], recovery: &[Option<&[u8]>]) {
    let originals = is_lost.len();
    let count = recovery.len();
    let slice_len = data.len() / originals;
    let mut decoder = ReedSolomonDecoder::new(originals, count, STRIPE).expect(IN_LIMITS);
    for stripe in stripes(slice_len) {
        decoder.reset(originals, count, stripe.len()).expect(IN_LIMITS);
        for (number, slice) in data.chunks(slice_len).enumerate() {
            if !is_lost[number] {
                decoder.add_original_shard(number, &slice[stripe.clone()]).expect(IN_LIMITS);
            }
        }
        for (number, slice) in recovery.iter().enumerate() {
            if let Some(slice) = slice {
                decoder.add_recovery_shard(number, &slice[stripe.clone()]).expect(IN_LIMITS);
            }
        }
        let decoded = decoder.decode().expect("the caller has counted the slices");
        for (number, part) in decoded.restored_original_iter() {
            data[number * slice_len..][stripe.clone()].copy_from_slice(part);
        }
    }
}
