//! The text that the benches work on.

/// The file that `STOOK_BENCH_INPUT` names, or else this project's own sources.
pub fn text() -> Vec<u8> {
    if let Some(path) = std::env::var_os("STOOK_BENCH_INPUT") {
        return std::fs::read(&path).unwrap_or_else(|error| panic!("{path:?}: {error}"));
    }
    let entries = walkdir::WalkDir::new("src").sort_by_file_name().into_iter().flatten();
    entries.filter_map(|entry| std::fs::read(entry.path()).ok()).flatten().collect()
}

/// Short enough for a whole run to take a few minutes.
pub fn criterion() -> criterion::Criterion {
    let seconds = std::time::Duration::from_secs_f64;
    criterion::Criterion::default()
        .sample_size(10)
        .warm_up_time(seconds(0.5))
        .measurement_time(seconds(2.0))
}
