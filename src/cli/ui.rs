//! All that goes to standard error: the progress bar, messages, and the summary line.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressState, ProgressStyle};

use super::global::Global;
use super::hints;
use super::repeats::Repeats;
use super::summary::{self, Scope};
use crate::escape::Escaped;
use crate::sync::lock;
use crate::{Keys, Member, MemberKind, Notice, Observer, ReadOptions, Result, Severity, Summary};

// The progress templates, for an unknown and a known total. Each fits 50 columns.
const COUNTING: &str = "{spinner} {decimal_bytes}, {files} files, {decimal_bytes_per_sec}";
const MEASURING: &str =
    "{wide_bar} {percent}% of {decimal_total_bytes}, {decimal_bytes_per_sec}, {eta}";

const CLEAR_LINE: &str = "\r\x1B[K";

#[derive(Clone, Default)]
pub struct Ui {
    pub global: Global,

    /// The progress bar. It is unset until a command starts it, and stays unset with `-q` or if
    /// standard error is not a terminal.
    bar: Arc<OnceLock<ProgressBar>>,
    files: Arc<AtomicU64>,
    repeats: Arc<Mutex<Repeats>>,
    keys: Arc<Mutex<Keys>>,
    /// Whether any notice so far has reported a skipped member. `has_damage` is the same for
    /// damage.
    pub has_skipped: Arc<AtomicBool>,
    pub has_damage: Arc<AtomicBool>,
    /// Whether inputs come from a list file, where a name may have invisible faults such as a
    /// trailing space.
    pub has_name_list: Arc<AtomicBool>,
}

impl Ui {
    pub fn new(global: Global) -> Ui {
        Ui { global, ..Ui::default() }
    }

    pub fn threads(&self) -> usize {
        self.global.threads.unwrap_or(0)
    }

    pub fn observer(&self) -> Option<Arc<dyn Observer>> {
        Some(Arc::new(self.clone()))
    }

    pub fn one_of_many(&self, archive: &Path) -> Option<Arc<dyn Observer>> {
        Some(Arc::new(OneOfMany(self.clone(), archive.into())))
    }

    /// An observer that shows only notices, for a command that shows neither progress nor members.
    pub fn notices_only(&self) -> Option<Arc<dyn Observer>> {
        Some(Arc::new(NoticesOnly(self.clone())))
    }

    /// The read options that come from the global arguments, which all reading commands share.
    pub fn read_options(&self) -> ReadOptions {
        let threads = self.threads();
        let observer = self.observer();
        ReadOptions { max_output: self.global.max_output, threads, observer, ..<_>::default() }
    }

    /// Runs a job under a progress bar, and prints its summary.
    pub fn track(
        &self,
        scope: Scope<'_>,
        job: impl FnOnce() -> Result<Summary>,
    ) -> Result<Summary> {
        let started = Instant::now();
        self.start_counting();
        let summary = job()?;
        self.conclude(summary::line(&summary, scope, started.elapsed()));
        Ok(summary)
    }

    /// Ends the progress bar, and prints a command's summary line unless `-q` was given.
    pub fn conclude(&self, summary: impl Display) {
        self.end_progress();
        if !self.global.quiet {
            self.line(summary);
        }
    }

    pub fn start_counting(&self) {
        self.start_progress(COUNTING);
    }

    pub fn start_progress(&self, template: &str) -> Option<&ProgressBar> {
        (!self.global.quiet && io::stderr().is_terminal()).then(|| {
            let bar =
                self.bar.get_or_init(|| ProgressBar::no_length().with_style(self.style(template)));
            bar.enable_steady_tick(Duration::from_millis(100));
            bar
        })
    }

    /// Clears the bar, and shows the messages that were held back.
    pub fn end_progress(&self) {
        if let Some(bar) = self.bar.get() {
            bar.finish_and_clear();
        }
        let rest = lock(&self.repeats).take_rest();
        rest.for_each(|line| self.message(line));
    }

    pub fn message(&self, text: impl Display) {
        self.line(format_args!("stook: {text}"));
    }

    /// Prints a line to standard error in a single write, so that threads do not interleave. A
    /// failure to write is ignored.
    pub fn line(&self, text: impl Display) {
        let print = || drop(io::stderr().write_all(format!("{text}\n").as_bytes()));
        match self.bar.get() {
            Some(bar) => bar.suspend(print),
            None => print(),
        }
    }

    /// Hides the progress bar while `work` uses the terminal, as a passphrase prompt does. Unlike
    /// `ProgressBar::suspend`, this holds no lock meanwhile, since the signal handler needs that
    /// lock.
    pub fn with_bar_hidden<T>(&self, work: impl FnOnce() -> T) -> T {
        let Some(bar) = self.bar.get() else { return work() };

        bar.set_draw_target(ProgressDrawTarget::hidden());
        let _ = io::stderr().write_all(CLEAR_LINE.as_bytes());
        let result = work();
        bar.set_draw_target(ProgressDrawTarget::stderr());
        bar.reset_elapsed();
        result
    }

    /// Remembers the command's keys, for [`Ui::report_keys`].
    pub fn watch_keys(&self, keys: &Keys) {
        *lock(&self.keys) = keys.clone();
    }

    /// Prints any remarks about the keys, such as that one was given and never used.
    pub fn report_keys(&self) {
        lock(&self.keys)
            .remarks()
            .into_iter()
            .for_each(|remark| self.message(hints::key_line(remark)));
    }

    fn show_notice(&self, notice: &Notice, archive: Option<&Path>) {
        self.has_skipped.fetch_or(notice.severity() == Severity::Skipped, Relaxed);
        self.has_damage.fetch_or(notice.severity() == Severity::Damaged, Relaxed);
        if notice.is_routine && self.global.quiet {
            return;
        }
        let archive =
            archive.map_or(String::new(), |archive| format!("{}: ", Escaped::path(archive)));
        let mut line =
            Some(archive + &hints::notice_line(notice, self.has_name_list.load(Relaxed)));
        if !self.global.verbose {
            let mut repeats = lock(&self.repeats);
            line = line.and_then(|line| repeats.admit(notice.message(), line));
        }
        if let Some(line) = line {
            self.message(line);
        }
    }

    fn style(&self, template: &str) -> ProgressStyle {
        let files = self.files.clone();
        let style = ProgressStyle::with_template(template).expect("the templates are constants");
        style.with_key("files", move |_: &ProgressState, out: &mut dyn std::fmt::Write| {
            let _ = write!(out, "{}", files.load(Relaxed));
        })
    }
}

/// The observer for one of many jobs that run at once. It ignores the job's total, which is not the
/// total of the whole command, and puts the archive's name before each message.
struct OneOfMany(Ui, PathBuf);

impl Observer for OneOfMany {
    fn notice(&self, notice: &Notice) {
        self.0.show_notice(notice, Some(&*self.1).filter(|&archive| archive != notice.path()));
    }

    fn member(&self, member: &Member) {
        self.0.member(member);
    }

    fn progress(&self, bytes: u64) {
        self.0.progress(bytes);
    }
}

struct NoticesOnly(Ui);

impl Observer for NoticesOnly {
    fn notice(&self, notice: &Notice) {
        self.0.notice(notice);
    }
}

impl Observer for Ui {
    fn notice(&self, notice: &Notice) {
        self.show_notice(notice, None);
    }

    fn member(&self, member: &Member) {
        self.files.fetch_add((member.kind() != MemberKind::Directory).into(), Relaxed);
        if self.global.verbose {
            self.line(Escaped::path(member.path()));
        }
    }

    fn progress(&self, bytes: u64) {
        if let Some(bar) = self.bar.get() {
            bar.inc(bytes);
        }
    }

    fn wants_total(&self) -> bool {
        self.bar.get().is_some()
    }

    fn total(&self, bytes: u64) {
        if let Some(bar) = self.bar.get() {
            bar.set_length(bytes);
            bar.set_style(self.style(MEASURING));
        }
    }
}
