//! What the benches share. Their contenders take turns, and the figures are medians. Timing each
//! for seconds on end would compare the machine's noise.

/// The file that `STOOK_BENCH_INPUT` names, or else this project's own sources.
pub fn text() -> Vec<u8> {
    if let Some(path) = std::env::var_os("STOOK_BENCH_INPUT") {
        return std::fs::read(&path).unwrap_or_else(|error| panic!("{path:?}: {error}"));
    }
    let entries = walkdir::WalkDir::new("src").sort_by_file_name().into_iter().flatten();
    entries.filter_map(|entry| std::fs::read(entry.path()).ok()).flatten().collect()
}

/// The median speed in MB/s, given the `seconds` that each turn took for `len` bytes.
pub fn median_speed(len: usize, mut seconds: Vec<f64>) -> f64 {
    seconds.sort_by(f64::total_cmp);
    len as f64 / 1e6 / seconds[seconds.len() / 2]
}
