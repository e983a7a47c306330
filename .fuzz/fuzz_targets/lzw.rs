#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| stook_fuzz::codec(&["lzw", "lzw:9", "lzw:13"], data));
