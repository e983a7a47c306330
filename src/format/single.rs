//! One compressed file: decoded alone, or read as an archive of one member.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::bytes::{Bytes, CHUNK, pump};
use super::classic::{self, Emit, Ties, huf};
use super::config::ReadConfig;
use super::names::FileFormat;
use super::sequential::Sequential;
use crate::error::Remedy;
use crate::error::Result;
use crate::model::{Member, Source};
use crate::run::Severity;

/// Decodes all of a file. `ties` is the rule by which `huf` orders equal counts, and other formats
/// ignore it. If it is `None`, both rules are tried.
pub fn decode(
    format: FileFormat,
    mut bytes: Bytes,
    mut ties: Option<Ties>,
    config: &ReadConfig,
    emit: &mut Emit<'_>,
) -> Result<()> {
    let reporter = config.reporter.clone();
    if format == FileFormat::Huf && ties.is_none() {
        let file = bytes.make_file()?;
        let (chosen, doubt) = huf::choose_ties(|| file.clone())?;
        if let Some(doubt) = doubt {
            let remedy = (chosen == Ties::Heap).then_some(Remedy::FifoTies);
            reporter.notice_with_remedy(Severity::Note, &config.name, doubt, remedy);
        }
        ties = Some(chosen);
    }
    let mut input = bytes.counted(move |len| reporter.compressed(len));
    match format.filter() {
        Some(filter) => {
            pump(&mut filter.decode(input, config)?, &mut vec![0; CHUNK], emit).map(drop)
        }
        None => classic::decode(format, ties.unwrap_or_default(), &mut input, emit),
    }
}

/// The default output path for decompressing `path`, such as `a` for `a.gz`, or `a.tar` for
/// `a.tgz`. `None` if the extension is not that of a compressed file.
pub fn decoded_path(path: &Path) -> Option<PathBuf> {
    let path = &super::volumes::whole_name(path);
    match path.extension()?.to_ascii_lowercase().to_str()? {
        "tgz" | "taz" | "tzst" | "txz" | "tbz" | "tbz2" | "tlz" => Some(path.with_extension("tar")),
        _ => FileFormat::from_path(path).map(|_| path.with_extension("")),
    }
}

/// Opens a file as an archive, whose one member takes its name, mode and time from the file.
pub fn open(bytes: Bytes, format: FileFormat, config: &ReadConfig) -> Arc<dyn Source> {
    let inner_path = config.inner_path();
    let path = Path::new(inner_path.file_name().unwrap_or_default());
    let path = match (decoded_path(path), &config.file_meta.mode) {
        (Some(decoded), _) => decoded,
        (None, Some(_)) => path.with_added_extension("out"),
        (None, None) => "data".into(),
    };
    Arc::new(Sequential::new(bytes, config, format.name(), move |bytes, config, out| {
        out.begin(Member { meta: config.file_meta.clone(), ..Member::file(&path) }, false)?;
        decode(format, bytes, None, config, &mut |bytes| out.data(bytes))?;
        out.end()
    }))
}
