//! The codec of levels 5 to 9, and its filters.

use std::sync::LazyLock;

use stook::internals::{self, Buffer, Coder, Level, Method};

#[path = "../../tests/common/kinds.rs"]
mod kinds;

fn coder_for(level: u8) -> Box<dyn Coder> {
    Method::plain(Level::new(level).unwrap().codec().unwrap()).coder()
}

/// A sound stream of each level, with a part of every kind, and the length that it decodes to.
static SOUND: LazyLock<[(Vec<u8>, usize); 3]> = LazyLock::new(|| {
    let files = [
        kinds::x86_code(1500),
        kinds::arm64_code(1500),
        kinds::series(3000, 2, 2),
        include_bytes!("../../LICENSE-MIT").to_vec(),
    ];
    let starts = Vec::from_iter((0..files.len()).map(|count| files[..count].concat().len()));
    let plain = files.concat();
    [5, 7, 9].map(|level| {
        let mut stream = Buffer::default();
        coder_for(level).pack_solid(&plain, &starts, &mut stream);
        assert!(stream.len() < plain.len());
        (stream.to_vec(), plain.len())
    })
});

/// Encoding is a hundred times as slow as decoding, so only a few inputs take the round trip.
pub fn mixed(data: &[u8]) {
    let [pick, low, high, rest @ ..] = data else { return };
    if crc32fast::hash(data).is_multiple_of(128) {
        return round_trip([5, 5, 7, 9][usize::from(*pick) % 4], [*low, *high], rest);
    }
    let mut decoder = coder_for(5);
    let _ = decoder.decode(rest, &mut vec![0; u16::from_le_bytes([*low, *high]).into()]);

    // Every three bytes are a place in a sound stream, and a change to make there.
    let (mut stream, len) = SOUND[usize::from(*pick) % SOUND.len()].clone();
    for &[low, high, change] in rest.as_chunks().0.iter().take(8) {
        let at = usize::from(u16::from_le_bytes([low, high])) % stream.len();
        stream[at] ^= change;
    }
    let _ = decoder.decode(&stream, &mut vec![0; len]);
}

/// The input is repeated until it is long enough to get filters.
fn round_trip(level: u8, [low, high]: [u8; 2], data: &[u8]) {
    let mut coder = coder_for(level);
    let len = usize::from(u16::from_le_bytes([low, high]));
    super::exercise(&mut *coder, len, data);

    let mut starts = [len.min(data.len()), usize::from(low).min(data.len())];
    starts.sort();
    let mut stream = Buffer::default();
    coder.pack_solid(data, &starts, &mut stream);
    if stream.len() < data.len() {
        let mut decoded = vec![0; data.len()];
        coder.decode(&stream, &mut decoded).unwrap();
        assert!(decoded == data);
    }
}

/// `data` starts with a filter, as a stream names one.
pub fn filters(data: &[u8]) {
    assert_ne!(internals::filter_undoes_itself(data), Some(false));
}
