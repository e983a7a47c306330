#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| stook_fuzz::filter(&["lz4"], data));
