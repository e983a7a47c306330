//! What a report was measured with.

/// Few libraries can report their versions, so those are read from the lock file. They are exact
/// for a build with `--locked`.
const LOCK_FILE: &str = include_str!("../../Cargo.lock");

/// The crates that implement any of the contenders.
pub const LIBRARIES: [&str; 8] = [
    "zstd",
    "libdeflate-sys",
    "lz4_flex",
    "liblzma-sys",
    "libbz2-rs-sys",
    "zlib-rs",
    "ppmd-rust",
    "libsais-sys",
];

pub fn version_of(library: &str) -> Option<&'static str> {
    match library {
        "stook" => Some(env!("CARGO_PKG_VERSION")),
        "zstd" => cfg_select! {
            feature = "c-codecs" => { Some(zstd::zstd_safe::version_string()) }
            _ => { None }
        },
        _ => {
            let name_line = format!("name = \"{library}\"");
            let version_line = LOCK_FILE.lines().skip_while(|line| *line != name_line).nth(1)?;
            version_line.split('"').nth(1)
        }
    }
}

pub fn cpu_name() -> String {
    let info = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let line = info.lines().find(|line| line.starts_with("model name"));
    let model = line.and_then(|line| line.split_once(':'));
    model.map_or(std::env::consts::ARCH, |(_, name)| name.trim()).into()
}
