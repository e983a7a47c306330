//! The options that every command takes.

use clap::Args;

use super::args::parse_whole_number;

#[derive(Args, Clone, Copy, Default)]
#[command(next_help_heading = "Common options")]
pub struct Global {
    /// Use N threads [default: all cores]
    #[arg(short = 'j', long, value_name = "N", global = true, value_parser = parse_whole_number::<usize>)]
    pub threads: Option<usize>,
    /// Show no progress and no summary
    #[arg(short, long, global = true)]
    pub quiet: bool,
    /// Name each member as it is done
    #[arg(short, long, global = true, conflicts_with = "quiet")]
    pub verbose: bool,
    /// Fail rather than expand to more than SIZE, such as 500M or 2G
    #[arg(long, value_name = "SIZE", global = true, value_parser = parse_size)]
    pub max_output: Option<u64>,
}

/// Parses a size such as `500M`. `K`, `M`, `G` and `T`, with or without `iB`, are powers of 1024.
/// `KB`, `MB`, `GB` and `TB` are powers of 1000.
pub fn parse_size(text: &str) -> Result<u64, &'static str> {
    const HINT: &str = "give a number of bytes, or one with K, M, G or T after it";
    let (number, unit) =
        text.split_at(text.find(|c: char| c.is_alphabetic()).unwrap_or(text.len()));
    let scale: u64 = match unit.to_ascii_uppercase().as_bytes() {
        [] | [b'B'] => 1,
        [prefix, rest @ ..] => {
            let power = b"KMGT".iter().position(|known| known == prefix).ok_or(HINT)? as u32 + 1;
            match rest {
                b"" | b"IB" => 1024u64.pow(power),
                b"B" => 1000u64.pow(power),
                _ => return Err(HINT),
            }
        }
    };
    match (number.trim().parse::<u64>(), number.trim().parse::<f64>()) {
        (Ok(whole), _) => Ok(whole.saturating_mul(scale)),
        (_, Ok(fraction @ 0.0..)) => Ok((fraction * scale as f64) as u64),
        _ => Err(HINT),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes() {
        for (text, size) in [("7", 7), ("2k", 2048), ("1.5MiB", 3 << 19), ("3 MB", 3_000_000)] {
            assert_eq!(parse_size(text), Ok(size));
        }
        assert!(["", "M", "-1", "1X", "1KX"].iter().all(|text| parse_size(text).is_err()));
    }
}
