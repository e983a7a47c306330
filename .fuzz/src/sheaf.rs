//! The target for sheaf. Each input does one thing, with coders that are made only once, so that
//! hundreds run in a second.

use std::cell::RefCell;

use stook::internals::{Buffer, Coder, MAX_PRIMED, MAX_PRIMER, Sheaf};

thread_local! {
    static CODERS: RefCell<[Sheaf; 2]> = RefCell::new([Sheaf::new(1), Sheaf::new(2)]);
}

/// The first five bytes choose what is done, at which level, and with what sizes.
pub fn sheaf(data: &[u8]) {
    let [mode, a, b, c, d, data @ ..] = data else { return };
    let len = size_from([*a, *b], MAX_PRIMED);
    let knob = usize::from(u16::from_le_bytes([*c, *d]));
    CODERS.with_borrow_mut(|coders| {
        let coder = &mut coders[usize::from(mode % 2)];
        match mode / 2 % 6 {
            0 => decode_anything(coder, data, len, knob),
            1 => round_trip(coder, &[], &stretch(data, len), knob),
            2 | 3 => {
                let primer_len = size_from([*c, *d], MAX_PRIMER).min(MAX_PRIMER);
                let primer = stretch(&data[data.len() / 2..], primer_len);
                round_trip(coder, &primer, &stretch(data, len), knob);
            }
            4 => round_trip_batch(coder, &stretch(data, len / 8), knob),
            _ => round_trip_solid(coder, &stretch(data, len), knob),
        }
    });
}

/// Any size up to a little past `limit`. Each power of two is as likely as the next, and the sizes
/// around the limit itself have their own share.
fn size_from([low, high]: [u8; 2], limit: usize) -> usize {
    let fraction = usize::from(low) << 3 | usize::from(high % 8);
    match u32::from(high / 8) {
        31 => limit + usize::from(low) - 128,
        halvings => (limit + limit * fraction / 2048) / 2 >> (halvings % limit.ilog2()),
    }
}

/// `data` over and over, to exactly `len` bytes. Each copy is a little different, so that there
/// are matches of all lengths.
fn stretch(data: &[u8], len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    for (number, copy) in bytes.chunks_mut(data.len().max(1)).enumerate() {
        let same = data.len().min(copy.len());
        copy[..same].copy_from_slice(&data[..same]);
        copy[number * 31 % copy.len()] ^= number as u8;
    }
    bytes
}

/// Takes `data` as shared tables, a primer and a stream.
fn decode_anything(coder: &mut Sheaf, data: &[u8], len: usize, knob: usize) {
    let Some((tables, rest)) = data.split_at_checked(knob % 256) else { return };
    let Some((primer, stream)) = rest.split_at_checked(knob / 256) else { return };
    let _ = coder.set_shared_tables(tables);
    let _ = coder.set_primer(primer);
    let _ = coder.decode(stream, &mut vec![0; len]);
}

fn round_trip(coder: &mut Sheaf, primer: &[u8], input: &[u8], knob: usize) {
    let mut stream = Buffer::default();
    coder.encode_after(primer, input, &mut stream);
    take_own_shared(coder);
    check(coder, input, stream.to_vec(), knob);
}

/// Small inputs share their codes, and what occurs in several of them becomes a primer.
fn round_trip_batch(coder: &mut Sheaf, joined: &[u8], knob: usize) {
    let len = (1 + knob % 2048).max(joined.len() / 40);
    let files: Vec<Vec<u8>> = joined.chunks(len).map(<[u8]>::to_vec).collect();
    let inputs: Vec<&[u8]> = files.iter().map(Vec::as_slice).collect();
    let mut streams = Vec::new();
    coder.encode_each(&inputs, &mut Buffer::default(), &mut |_, out| {
        streams.push(out.to_vec());
        out.clear();
    });
    take_own_shared(coder);
    for (input, stream) in inputs.into_iter().zip(streams) {
        check(coder, input, stream, knob);
    }
}

fn round_trip_solid(coder: &mut Sheaf, joined: &[u8], knob: usize) {
    let starts: Vec<usize> = (0..joined.len()).step_by(1 + knob).collect();
    let mut stream = Buffer::default();
    coder.pack_solid(joined, &starts, &mut stream);
    if stream.len() == joined.len() {
        return assert!(*stream == *joined);
    }
    take_own_shared(coder);
    check(coder, joined, stream.to_vec(), knob);
}

fn take_own_shared(coder: &mut Sheaf) {
    let tables = coder.shared_tables().to_vec();
    let primer = coder.primer().to_vec();
    coder.set_shared_tables(&tables).unwrap();
    if !primer.is_empty() {
        coder.set_primer(&primer).unwrap();
    }
}

/// Buffers have their exact sizes, so that the sanitizer sees a step past either end.
fn check(coder: &mut Sheaf, input: &[u8], mut stream: Vec<u8>, knob: usize) {
    let mut decoded = vec![0; input.len()];
    coder.decode(&stream, &mut decoded).unwrap();
    assert!(decoded == input);

    // Damage to a sound stream reaches further into a decoder than noise does.
    if let Some(at) = knob.checked_rem(stream.len()) {
        stream[at] ^= 1 << (input.len() % 8);
        let _ = coder.decode(&stream, &mut decoded);
    }
}
