//! Copies the files with one extension from any archive into a new one, through the library.
//!
//! ```text
//! cargo run --example repack -- source.tar.gz rs only-rust.stook
//! ```

use std::process::ExitCode;

use stook::{Archive, Builder, CreateOptions, MemberKind, Summary};

fn repack(from: &str, extension: &str, to: &str) -> stook::Result<Summary> {
    let archive = Archive::open(from)?;
    let mut builder = Builder::new(to, &CreateOptions::default())?;
    for member in archive.members() {
        let is_wanted = member.path().extension().is_some_and(|found| found == extension);
        if is_wanted && member.kind() == MemberKind::File {
            builder.append(&member, archive.read(member.path())?)?;
        }
    }
    builder.finish()
}

fn main() -> ExitCode {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let [from, extension, to] = &args[..] else {
        eprintln!("usage: repack FROM EXTENSION TO");
        return ExitCode::from(2);
    };
    match repack(from, extension, to) {
        Ok(summary) => {
            println!("{} files, {} bytes", summary.files, summary.original_bytes);
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("repack: {error}");
            ExitCode::FAILURE
        }
    }
}
