//! The plan for writing an archive. It is worked out once from the options, and never changed.

use std::ops::RangeInclusive;
use std::path::Path;

use super::batches::{BATCH_BYTES, Sizes};
use super::destination::format_for;
use super::from_memory::complete;
use crate::archive::CreateOptions;
use crate::codec::{Codec, Level};
use crate::error::{Cause, Error, Result};
use crate::format::encryption::{self, Keys};
use crate::format::stook::parity::{Parity, SECTOR};
use crate::format::stook::{SegmentConfig, Settings, ShardMark, checksum};
use crate::format::{ArchiveFormat, Container};
use crate::model::{Member, Recording, Time, name};
use crate::run::{Reporter, Severity, read_ahead_threads, thread_count, threads_within_memory};
use crate::sys::{self, Symlinks};
use crate::tree::{Excludes, OwnFile, Share, Tree};

/// The default deflate level for a zip. Its output is within 2% of the size that `zip` makes, and
/// it is an eighth faster than level 5.
const ZIP_LEVEL: u32 = 4;

/// How an archive is to be written. Making one checks the options against the format.
#[derive(Clone)]
pub struct Plan {
    pub format: ArchiveFormat,
    /// The codec, level, solidity and parity of a stook archive.
    pub settings: Settings,
    /// The level of a zip or a compressed tar. `None` if the format does not compress, or has no
    /// levels.
    pub level: Option<u32>,
    /// Deduplicate across versions. The archive then records the hashes of its chunks, for later
    /// additions to look up.
    pub dedup: bool,
    pub fresh_dictionary: bool,
    pub recording: Recording,
    pub keys: Keys,
    pub force: bool,
    pub threads: usize,
    /// The member that standard input is stored as, after all others.
    pub stdin: Option<Member>,
    /// The rules for walking inputs, as a tree that has no inputs yet.
    walk: Tree,
}

/// What a walk must know about the archive that is being written.
#[derive(Default)]
pub struct WalkTarget {
    /// The archive being written, and any that it replaces.
    pub own_files: Vec<OwnFile>,
    /// The archive replaces an existing one. A read that fails then ends the job, so that an
    /// incomplete archive does not replace a complete one.
    pub replaces_archive: bool,
    /// See [`Tree::takes_stamps`].
    pub takes_stamps: bool,
    /// See [`Tree::keeps_typed_names`].
    pub keeps_typed_names: bool,
}

impl Plan {
    /// The plan for a new archive at `path`, whose extension may decide the format.
    pub fn for_new(path: &Path, options: &CreateOptions) -> Result<Plan> {
        Plan::new(format_for(path, options.format)?, Settings::default(), options)
    }

    /// The plan for adding to, or rewriting, a stook archive. Settings that the options do not give
    /// are taken from `earlier`.
    pub fn continuing(earlier: Settings, options: &CreateOptions) -> Result<Plan> {
        Plan::new(ArchiveFormat::Stook, earlier, options)
    }

    fn new(format: ArchiveFormat, earlier: Settings, options: &CreateOptions) -> Result<Plan> {
        refuse_unsupported(format, options)?;
        let (settings, level) = match format {
            ArchiveFormat::Stook => (own_settings(earlier, options)?, None),
            _ => (Settings::default(), foreign_level(format, options)?),
        };
        let splits_links = !format.container().capabilities().links;
        let walk = Tree { splits_links, ..walk_rules(options)? };
        Ok(Plan {
            format,
            settings,
            level,
            dedup: options.dedup,
            fresh_dictionary: options.fresh_dictionary,
            recording: walk.recording,
            stdin: options
                .stdin_name
                .as_ref()
                .map(|name| stdin_member(name, walk.recording))
                .transpose()?,
            keys: options.keys.clone(),
            force: options.force,
            threads: threads_within_memory(options.threads, || {
                memory_per_thread(format, settings, level)
            }),
            walk,
        })
    }

    /// Fails if there is nothing to archive. A job asks this before it opens or locks anything.
    pub fn check_inputs(inputs: &[impl AsRef<Path>], options: &CreateOptions) -> Result<()> {
        let tree = walk_rules(options)?.with_inputs(inputs);
        if options.stdin_name.is_some() { Ok(()) } else { tree.check() }
    }

    /// The walk over `inputs`. It fails if there is nothing to archive.
    pub fn tree(&self, inputs: &[impl AsRef<Path>], target: WalkTarget) -> Result<Tree> {
        let tree = Tree {
            left_out: [&self.walk.left_out[..], &target.own_files].concat(),
            is_strict: self.walk.is_strict || target.replaces_archive,
            takes_stamps: target.takes_stamps,
            keeps_typed_names: target.keeps_typed_names,
            ..self.walk.clone().with_inputs(inputs)
        };
        match &self.stdin {
            Some(member) if tree.clashes_with(&member.name) => {
                let why = "standard input cannot have this name, since it would displace an input";
                Err(Error::usage(why).in_file(member.path()))
            }
            Some(_) => Ok(tree),
            None => tree.check().map(|()| tree),
        }
    }

    /// The configuration of a segment that holds the members of `tree`.
    pub fn segment_for(&self, tree: &Tree) -> SegmentConfig {
        let shard = tree.share.map_or(ShardMark::default(), |Share { index, count }| {
            let names = tree.inputs.iter().map(|input| name::for_storing(name::bytes(input)));
            let set = names.map(|name| checksum(&name)).fold(0, u64::wrapping_add);
            ShardMark { index, count, set }
        });
        SegmentConfig { shard, holds_root: tree.holds_root(), ..SegmentConfig::default() }
    }

    /// A reproducible archive records no owners, no holes and no real times.
    pub fn is_reproducible(&self) -> bool {
        self.recording.fixed_time.is_some()
    }

    /// Whether the new members are deduplicated, by request or because the level does that.
    pub fn stores_once(&self) -> bool {
        self.dedup || self.settings.solid_level.is_some_and(Level::deduplicates)
    }

    /// About the most memory that one worker needs, in bytes.
    pub fn memory_per_thread(&self) -> u64 {
        memory_per_thread(self.format, self.settings, self.level)
    }

    pub fn sizes(&self) -> Sizes {
        match self.format.container() {
            Container::Stook if self.settings.is_solid => {
                Sizes::for_codec(self.settings.codec).solid()
            }
            Container::Stook => Sizes::for_codec(self.settings.codec),
            _ => Sizes::uniform(BATCH_BYTES),
        }
    }
}

fn memory_per_thread(format: ArchiveFormat, settings: Settings, level: Option<u32>) -> u64 {
    match format.filter() {
        Some(filter) => (filter.memory)(level.unwrap_or(0)) << 20,
        None => settings.codec.memory_per_thread(),
    }
}

/// Refuses a format that cannot be written, and any option that the format would have to ignore.
fn refuse_unsupported(format: ArchiveFormat, options: &CreateOptions) -> Result<()> {
    let container = format.container();
    if container.is_read_only() {
        return Err(Cause::OtherFormatsName { extension: format.name().into() }.into());
    }
    if options.solid && options.no_solid {
        return Err(Error::usage("an archive cannot be both solid and not"));
    }
    let is_ours = container == Container::Stook;
    let is_lab = matches!(container, Container::LabLzw | Container::LabRle);
    let unsupported_options = [
        ("solid", options.solid && !is_ours),
        ("no_solid", options.no_solid && !is_ours),
        ("dedup", options.dedup && !is_ours),
        ("parity", options.parity.is_some_and(|percent| percent > 0) && !is_ours),
        ("shard", options.shard.is_some() && !is_ours),
        ("codec", options.codec.is_some() && is_lab),
        ("fresh_dictionary", options.fresh_dictionary && container != Container::LabLzw),
    ];
    match unsupported_options.iter().find(|(_, is_given)| *is_given) {
        Some(&(option, _)) => {
            Err(Cause::UnsupportedOption { option, format: format.name() }.into())
        }
        None => Ok(()),
    }
}

fn walk_rules(options: &CreateOptions) -> Result<Tree> {
    let fixed_time = options.reproducible.then_some(Time { seconds: options.epoch, nanos: 0 });
    // If the archive that this shard will be merged into exists, walk as if replacing it now.
    let whole =
        options.part_of.as_ref().and_then(|path| Some(OwnFile::new(path, sys::status(path).ok()?)));
    Ok(Tree {
        base: options.directory.clone().unwrap_or_default(),
        excludes: Excludes::new(&options.exclude)?,
        links: if options.follow_links { Symlinks::Follow } else { Symlinks::Stop },
        gitignore: options.gitignore,
        exclude_caches: options.exclude_caches,
        one_file_system: options.one_file_system,
        no_recursion: options.no_recursion,
        recording: Recording {
            fixed_time,
            numeric_owner: options.numeric_owner,
            no_xattrs: options.no_xattrs,
        },
        share: options.shard.map(|shard| Share { index: shard.index, count: shard.count }),
        is_strict: whole.is_some(),
        left_out: whole.into_iter().collect(),
        read_ahead_threads: read_ahead_threads(options.threads),
        ..Tree::default()
    })
}

/// The member that standard input is stored as. It gets the mode that a shell's `>` would give a
/// new file.
fn stdin_member(name: &Path, recording: Recording) -> Result<Member> {
    let stored = name::for_storing(&name::with_slashes(name));
    if stored.is_empty() {
        return Err(Error::usage("standard input needs the name of a file").in_file(name));
    }
    complete(Member::file(name::path(&stored)).with_mode(0o666 & !sys::process::umask()), recording)
}

pub fn check_parity(percent: Option<u8>) -> Result<Option<u8>> {
    match percent {
        Some(percent @ 101..) => {
            Err(Error::usage(format!("parity is at most 100%, not {percent}")))
        }
        percent => Ok(percent),
    }
}

/// The kind of output that parity is written for. For a small addition or a small encrypted
/// archive, a few per cent would be less than one disk sector or encrypted chunk, and could not
/// mend any real loss. So those outputs get a minimum amount.
#[derive(Clone, Copy)]
pub struct ParityTarget {
    pub is_encrypted: bool,
    pub is_addition: bool,
}

impl ParityTarget {
    /// The parity to write at `percent`, or `None` for 0%.
    pub fn parity(self, percent: u8, threads: usize) -> Option<Parity> {
        let min_loss = match self {
            ParityTarget { is_encrypted: true, .. } => encryption::LEAST_LOSS,
            ParityTarget { is_addition: true, .. } => SECTOR,
            _ => 0,
        };
        (percent > 0).then(|| Parity { percent, min_loss, threads: thread_count(threads) })
    }
}

/// Checks the `chosen` level, or returns the default if none was chosen. `levels` is the valid
/// range and the default. `what` names the codec or the format in errors.
pub fn check_level(
    what: &str,
    levels: &Option<(RangeInclusive<u32>, u32)>,
    chosen: Option<i32>,
) -> Result<Option<u32>> {
    match (levels, chosen) {
        (levels, None) => Ok(levels.as_ref().map(|(_, default)| *default)),
        (None, Some(_)) => Err(Error::usage(format!("{what} has no levels"))),
        (Some((range, _)), Some(level)) => {
            let min = range.start();
            let max = range.end();
            let valid = u32::try_from(level).ok().filter(|level| range.contains(level));
            let refusal = format!("{what} takes a level from {min} to {max}, not {level}");
            valid.map(Some).ok_or_else(|| Error::usage(refusal))
        }
    }
}

/// The settings of a stook archive. Those that the options do not give are taken from `earlier`.
fn own_settings(earlier: Settings, options: &CreateOptions) -> Result<Settings> {
    let parity = check_parity(options.parity)?.unwrap_or(earlier.parity);
    // If the archive was written with a codec other than `sheaf`, and not by level, a level number
    // is that codec's parameter.
    let has_levels = earlier.solid_level.is_some() || earlier.codec.is_sheaf();
    let level = match (options.codec, options.level) {
        (None, Some(number)) if has_levels => Some(Level::try_from(number)?),
        (None, None) => earlier.solid_level,
        _ => None,
    };
    let codec = level.map_or_else(|| own_codec(earlier.codec, options), Level::codec)?;
    let solid_level = level.filter(|level| level.is_solid());
    if let Some(level) = solid_level.filter(|_| options.no_solid) {
        return Err(Error::usage(format_args!("{level} is solid; only levels 1 and 2 are not")));
    }
    // An archive that was solid only because of its level does not stay solid at another level.
    let stays_solid = earlier.is_solid && earlier.solid_level.is_none() && !options.no_solid;
    let is_solid = options.solid || solid_level.is_some() || stays_solid;
    Ok(Settings { codec, is_solid, parity, solid_level })
}

/// The codec of a stook archive. If a level is given, it becomes the codec's parameter.
fn own_codec(earlier: Codec, options: &CreateOptions) -> Result<Codec> {
    let codec = options.codec.map_or(earlier, |codec| codec.or_parameter_of(earlier));
    let range = codec.parameter_range().map(|range| *range.start() as u32..=*range.end() as u32);
    let levels = range.zip(codec.parameter().map(|default| default as u32));
    let level = check_level(codec.name(), &levels, options.level)?;
    Ok(level.and_then(|level| codec.with_parameter(level as u8)).unwrap_or(codec))
}

/// The compression level of a zip or a tar: from the `level` option, or from the codec's parameter.
fn foreign_level(format: ArchiveFormat, options: &CreateOptions) -> Result<Option<u32>> {
    let (own_codec, levels) = match (format.container(), format.filter()) {
        (Container::Zip, _) => (Some("deflate"), Some((1..=9, ZIP_LEVEL))),
        (_, Some(filter)) => (filter.codec, filter.levels.clone()),
        (_, None) => (None, None),
    };
    match options.codec {
        // As with `zip -0`.
        None if format == ArchiveFormat::Zip && options.level == Some(0) => Ok(None),
        None => check_level(format.name(), &levels, options.level),
        Some(codec) if codec.name() == "store" && format.filter().is_none() => {
            check_level("store", &None, options.level)
        }
        // The `deflate` codec has levels up to 12, but the library that writes zip and gzip stops
        // at 9.
        Some(codec)
            if own_codec == Some("deflate")
                && codec.name() == "deflate"
                && options.level.is_none()
                && codec.parameter() > Some(9) =>
        {
            let message = format_args!("its levels end at 9, so that is used for {codec}");
            Reporter::new(&options.observer, None).notice(
                Severity::Note,
                format.name().as_bytes(),
                message,
            );
            Ok(Some(9))
        }
        Some(codec) if Some(codec.name()) == own_codec => {
            check_level(format.name(), &levels, options.level.or(codec.parameter()))
        }
        Some(codec) => Err(Error::usage(match own_codec {
            Some(own) => format!("{format} takes {own}, not {}", codec.name()),
            None => format!("{format} does not take {}", codec.name()),
        })),
    }
}
