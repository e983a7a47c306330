//! Measures the memory that a contender takes on one thread.
//!
//! Allocations by C libraries are invisible to Rust, and an allocator keeps what earlier contenders
//! have freed. So the program runs itself again, with the same arguments, as a *probe* for each
//! contender. The probe encodes and decodes the longest batch, and prints by how much its peak
//! memory has risen.

use std::io::{self, Read, Seek, Write};
use std::process::{Command, Stdio};

use super::batch::{InputBatch, OutputBatch, batches};
use super::command::ShellCommands;
use super::{Contender, Corpus};
use crate::error::{Error, Result};
use crate::sys::{process, shell};

/// The environment variable that makes a process a probe. It holds the index of the contender to
/// measure.
const PROBE_VARIABLE: &str = "STOOK_BENCH_PROBE";

/// The peak memory of the contender with this `number`, or `None` if it cannot be measured.
pub fn peak_bytes(number: usize, contender: &Contender, corpus: &Corpus) -> Option<u64> {
    process::peak_memory()?;
    let batch = batches(corpus, contender.sizes).into_iter().max_by_key(|batch| batch.len)?;
    let mut command = Command::new(std::env::current_exe().ok()?);
    command.args(std::env::args_os().skip(1)).env(PROBE_VARIABLE, number.to_string());
    let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
    let mut probe = piped.spawn().ok()?;
    let longest = batch.inputs.iter().copied().max_by_key(|input| input.len())?;
    // Another program is run once for each file, so its peak comes from the longest file.
    let inputs = if contender.commands.is_some() { &[longest][..] } else { &batch.inputs };
    let sent = probe.stdin.take().map(|stdin| send(inputs, io::BufWriter::new(stdin)));
    let output = probe.wait_with_output().ok().filter(|_| matches!(sent, Some(Ok(()))))?;
    String::from_utf8(output.stdout).ok()?.trim().parse().ok()
}

/// Writes the number of inputs, their lengths, and their bytes.
fn send(inputs: &[&[u8]], mut out: impl Write) -> io::Result<()> {
    for number in [inputs.len()].into_iter().chain(inputs.iter().map(|input| input.len())) {
        out.write_all(&number.to_ne_bytes())?;
    }
    inputs.iter().try_for_each(|input| out.write_all(input))?;
    out.flush()
}

/// If this process is a probe, does its work and returns the peak.
pub fn act_as_probe(contenders: &[Contender]) -> Option<Result<u64>> {
    let contender = contenders.get(std::env::var(PROBE_VARIABLE).ok()?.parse::<usize>().ok()?)?;
    Some(probe(contender, io::stdin().lock()))
}

fn probe(contender: &Contender, mut input: impl Read) -> Result<u64> {
    let mut read_number = || {
        let mut bytes = [0; size_of::<usize>()];
        input.read_exact(&mut bytes).map(|()| usize::from_ne_bytes(bytes))
    };
    let lens: Vec<usize> = (0..read_number()?).map(|_| read_number()).collect::<io::Result<_>>()?;
    let peak = match &contender.commands {
        Some(commands) => peak_of_commands(commands, input)?,
        None => rise_of_peak(contender, &Corpus::read(&lens, input)?),
    };
    peak.ok_or_else(|| Error::usage("the memory cannot be measured"))
}

/// How far a round trip raises this process's peak memory. The input and both output buffers are
/// resident beforehand, so they do not count.
fn rise_of_peak(contender: &Contender, corpus: &Corpus) -> Option<u64> {
    let len = corpus.bytes().len();
    let mut batch = InputBatch::whole(corpus, contender.sizes.is_some());
    if contender.is_solid {
        batch.make_solid(corpus.bytes());
    }
    let mut packed = OutputBatch::default();
    packed.streams.spare(len + len / 2 + (1 << 20)).fill(1);
    let mut decoded = vec![1; len];
    std::hint::black_box((&mut packed, &mut decoded));

    let before = process::peak_memory()?;
    let mut coder = ((contender.prepare)(corpus).new_coder)();
    batch.compress(&mut *coder, &mut packed);
    batch.decompress(&mut *coder, &packed, &mut decoded);
    Some(process::peak_memory()?.saturating_sub(before))
}

/// The peak memory of the largest process that the commands start. A child's peak is never less
/// than what its parent held, so the data goes through temporary files and not through this
/// process's memory.
fn peak_of_commands(commands: &ShellCommands, mut input: impl Read) -> io::Result<Option<u64>> {
    let mut from = tempfile::tempfile()?;
    io::copy(&mut input, &mut from)?;
    for line in [&commands.encode, &commands.decode] {
        let to = tempfile::tempfile()?;
        from.rewind()?;
        let mut command = shell::command(line);
        command.env_remove(PROBE_VARIABLE).stdin(from).stdout(to.try_clone()?);
        if !command.status()?.success() {
            return Ok(None);
        }
        from = to;
    }
    Ok(process::peak_memory_of_children())
}
