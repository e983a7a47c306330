//! Each archive codec in both directions, on one thread.

mod input;

use criterion::{Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use stook::Codec;
use stook::internals::{Buffer, Method};

fn codecs(criterion: &mut Criterion) {
    let mut text = input::text();
    text.truncate(4 << 20);
    let mut group = criterion.benchmark_group("codecs");
    group.throughput(Throughput::BytesDecimal(text.len() as u64)).sampling_mode(SamplingMode::Flat);
    for codec in Codec::all() {
        let mut coder = Method::for_files(codec, &[&text]).coder();
        let mut stream = Buffer::default();
        let mut decoded = vec![0; text.len()];
        coder.encode(&text, &mut stream);
        group.bench_function(format!("{}/encode", codec.name()), |bencher| {
            bencher.iter(|| {
                stream.clear();
                coder.encode(&text, &mut stream);
            });
        });
        group.bench_function(format!("{}/decode", codec.name()), |bencher| {
            bencher.iter(|| coder.decode(&stream, &mut decoded).unwrap());
        });
    }
    group.finish();
}

criterion_group!(name = benches; config = input::criterion(); targets = codecs);
criterion_main!(benches);
