#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| stook_fuzz::codec(&["lz78", "lz78:9", "lz78:17"], data));
