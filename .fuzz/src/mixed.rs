//! The codec of levels 5 to 9, and its filters.

use stook::internals::{self, Buffer, Level, Method};

/// A stream of any bytes, and a round trip of input that is long enough to get filters.
pub fn mixed(data: &[u8]) {
    let [pick, low, high, data @ ..] = data else { return };
    let codec = Level::new([5, 5, 7, 9][usize::from(*pick) % 4]).unwrap().codec().unwrap();
    let mut coder = Method::plain(codec).coder();
    let len = usize::from(u16::from_le_bytes([*low, *high]));
    super::exercise(&mut *coder, len, data);

    let mut starts = [len.min(data.len()), usize::from(*low).min(data.len())];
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
