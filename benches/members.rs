//! Opens the archive that `STOOK_BENCH_ARCHIVE` names once, and reads 1,000 of its files at random.

use std::time::Instant;

use stook::{Archive, MemberKind};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let Some(path) = std::env::var_os("STOOK_BENCH_ARCHIVE") else {
        println!("members: set STOOK_BENCH_ARCHIVE to run this");
        return Ok(());
    };
    let started = Instant::now();
    let archive = Archive::open(&path)?;
    let opened = started.elapsed();
    let files: Vec<_> = archive.members().filter(|file| file.kind() == MemberKind::File).collect();
    let mut rng = fastrand::Rng::with_seed(1);
    let mut bytes = 0;
    for _ in 0..1000 {
        let file = rng.choice(&files).ok_or("the archive has no files")?;
        bytes += std::io::copy(&mut archive.read(file.path())?, &mut std::io::sink())?;
    }
    println!("opened in {opened:.1?}; {bytes} bytes read after {:.1?}", started.elapsed());
    Ok(())
}
