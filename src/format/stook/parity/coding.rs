//! Reed-Solomon over shards that lie end to end.
//!
//! Each 64 bytes of a shard are coded apart from the rest. So the work is done in stripes, the same
//! few columns of every shard at a time, which fit the cache and need no second copy of the group.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use reed_solomon_simd::{ReedSolomonDecoder, ReedSolomonEncoder};

const STRIPE: usize = 512;

/// Each takes 2 MiB, and more would only wait for memory.
const MAX_THREADS: usize = 8;

const IN_LIMITS: &str = "a group's shape is within the crate's limits";

fn stripes(shard_len: usize) -> impl Iterator<Item = Range<usize>> {
    (0..shard_len).step_by(STRIPE).map(move |start| start..shard_len.min(start + STRIPE))
}

/// Has the crate make its tables now. They take some 10 ms, which at the end nothing would overlap.
pub fn prepare() {
    encode(&[0; STRIPE], STRIPE, 1, 1);
}

/// Makes `count` recovery shards, end to end. `data` is whole shards.
///
/// The writer waits for this, and soon its workers do too. So it takes as many `threads` of its own.
pub fn encode(data: &[u8], shard_len: usize, count: usize, threads: usize) -> Vec<u8> {
    let originals = data.len() / shard_len;
    let (stripes, recovery) =
        (Mutex::new(stripes(shard_len)), Mutex::new(vec![0; count * shard_len]));
    let next_stripe = || stripes.lock().unwrap_or_else(PoisonError::into_inner).next();
    let work = || {
        let mut encoder = ReedSolomonEncoder::new(originals, count, STRIPE).expect(IN_LIMITS);
        while let Some(stripe) = next_stripe() {
            encoder.reset(originals, count, stripe.len()).expect(IN_LIMITS);
            for shard in data.chunks(shard_len) {
                encoder.add_original_shard(&shard[stripe.clone()]).expect(IN_LIMITS);
            }
            let encoded = encoder.encode().expect(IN_LIMITS);
            let mut recovery = recovery.lock().unwrap_or_else(PoisonError::into_inner);
            for (shard, part) in recovery.chunks_mut(shard_len).zip(encoded.recovery_iter()) {
                shard[stripe.clone()].copy_from_slice(part);
            }
        }
    };
    std::thread::scope(|scope| {
        // If one cannot be started, the others do its share.
        for _ in 1..threads.min(MAX_THREADS) {
            let _ = std::thread::Builder::new().spawn_scoped(scope, work);
        }
        work();
    });
    recovery.into_inner().unwrap_or_else(PoisonError::into_inner)
}

/// Restores the shards of `data` that are lost. There must be as many sound recovery shards.
pub fn restore(data: &mut [u8], is_lost: &[bool], recovery: &[Option<&[u8]>]) {
    let (originals, count) = (is_lost.len(), recovery.len());
    let shard_len = data.len() / originals;
    let mut decoder = ReedSolomonDecoder::new(originals, count, STRIPE).expect(IN_LIMITS);
    for stripe in stripes(shard_len) {
        decoder.reset(originals, count, stripe.len()).expect(IN_LIMITS);
        for (number, shard) in data.chunks(shard_len).enumerate() {
            if !is_lost[number] {
                decoder.add_original_shard(number, &shard[stripe.clone()]).expect(IN_LIMITS);
            }
        }
        for (number, shard) in recovery.iter().enumerate() {
            if let Some(shard) = shard {
                decoder.add_recovery_shard(number, &shard[stripe.clone()]).expect(IN_LIMITS);
            }
        }
        let decoded = decoder.decode().expect("the caller has counted the shards");
        for (number, part) in decoded.restored_original_iter() {
            data[number * shard_len..][stripe.clone()].copy_from_slice(part);
        }
    }
}
