//! Puts archive codecs, levels, other formats and other programs behind one interface.

use std::sync::Arc;
use std::time::Duration;

use super::Corpus;
use super::command::{CommandCoder, ShellCommands};
use super::formats::FORMATS;
use crate::archive::Sizes;
use crate::codec::{Codec, Coder, Level, Method, SHARED_COPIES};
use crate::error::{Error, Result};
use crate::format::classic::Classic;

/// The codecs that are not measured by default. On a large corpus, they would take many times as
/// long as all the others together.
const SLOW_CODECS: [&str; 2] = ["bwt", "lzma"];

/// Makes a coder for each thread.
pub struct CoderFactory {
    pub new_coder: Box<dyn Fn() -> Box<dyn Coder>>,
    /// Bytes that are stored once for the whole corpus.
    pub shared_bytes: usize,
}

/// Names a contender, for its row of the report.
#[derive(Clone, Default)]
pub struct Identity {
    /// The contender's name as the user wrote it, such as `zstd:3`.
    pub label: String,
    /// The name without a level, such as `zstd`, which all levels of one codec share.
    pub family: String,
    /// The level, or the width of the widest code, whether given or the default.
    pub level: Option<i32>,
    /// The crates that implement the contender, apart from stook.
    pub libraries: Vec<&'static str>,
}

impl Identity {
    fn new(label: &str, level: Option<i32>) -> Identity {
        let family = label.split(':').next().unwrap_or(label).into();
        Identity { label: label.into(), family, level, libraries: Vec::new() }
    }

    /// The family with the level, such as `zstd:3`.
    pub fn name(&self) -> String {
        self.level.map_or(self.family.clone(), |level| format!("{}:{level}", self.family))
    }
}

/// Something to be measured.
pub struct Contender {
    pub identity: Identity,
    /// If set, large files are cut and incompressible ones are stored, as in an archive.
    pub sizes: Option<Sizes>,
    /// Each batch is compressed as one stream.
    pub is_solid: bool,
    /// Whether `prepare` trains a dictionary. Training is timed, so every round repeats it.
    pub trains: bool,
    pub prepare: Box<dyn Fn(&Corpus) -> CoderFactory>,
    /// The shell commands, if the contender is another program.
    pub commands: Option<Arc<ShellCommands>>,
}

impl Contender {
    /// The quick archive codecs, with their default parameters.
    pub fn defaults() -> Vec<Contender> {
        let quick = Codec::all().filter(|codec| !SLOW_CODECS.contains(&codec.name()));
        quick.map(|codec| Contender::codec(codec.name(), codec)).collect()
    }

    /// The levels of an archive, as `stook:1` to `stook:9`.
    pub fn levels() -> Result<Vec<Contender>> {
        let of_level = |level: Level| {
            let mut contender = Contender::codec("", level.codec()?);
            contender.identity = Identity {
                libraries: level.codecs().filter_map(library_of).collect(),
                ..Identity::new(&format!("stook:{}", level.number()), Some(level.number().into()))
            };
            if level.is_solid() { contender.solid() } else { Ok(contender) }
        };
        Level::RANGE.filter_map(Level::new).map(of_level).collect()
    }

    /// Another program, which may take `extra_patience` longer than usual before it is taken to
    /// hang.
    pub fn command([name, encode, decode]: &[String; 3], extra_patience: Duration) -> Contender {
        let commands = Arc::new(ShellCommands {
            encode: encode.clone(),
            decode: decode.clone(),
            extra_patience,
            failure: <_>::default(),
        });
        // A name such as `brotli:5` has a level, and so belongs to a family.
        let identity = match name.split_once(':').and_then(|(_, level)| level.parse().ok()) {
            Some(level) => Identity::new(name, Some(level)),
            None => Identity { family: name.clone(), ..Identity::new(name, None) },
        };
        let shared = commands.clone();
        Contender {
            commands: Some(commands),
            ..Contender::plain(identity, move || CommandCoder::new(&shared))
        }
    }

    /// Reads `NAME`, `NAME:PARAM`, or a sweep `NAME:LOW..HIGH` with both ends included.
    pub fn parse(text: &str) -> Result<Vec<Contender>> {
        let sweep =
            text.split_once(':').and_then(|(name, range)| Some((name, range.split_once("..")?)));
        let Some((name, (low, high))) = sweep else { return Ok(vec![Contender::parse_one(text)?]) };
        match low.parse::<u8>().ok().zip(high.trim_start_matches('=').parse().ok()) {
            Some((low, high)) if low <= high => {
                (low..=high).map(|value| Contender::parse_one(&format!("{name}:{value}"))).collect()
            }
            _ => Err(Error::usage(format!("'{text}' is not a sweep such as lzw:9..16"))),
        }
    }

    /// `lz78` is both a codec and a classic format, so any classic name may follow `classic-`.
    fn parse_one(text: &str) -> Result<Contender> {
        let (name, number) = text.split_once(':').unzip();
        let name = name.unwrap_or(text);
        if Codec::all().any(|codec| codec.name() == name) {
            return Ok(Contender::codec(text, text.parse()?));
        }
        let no_number =
            |_| Error::usage(format!("'{text}' does not end in a level, or a number of bits"));
        let number = number.map(str::parse).transpose().map_err(no_number)?;
        if let Some(format) = FORMATS.iter().find(|format| format.name == name) {
            let coder = format.coder(number)?;
            let identity = Identity::new(text, Some(coder.level.into()));
            return Ok(Contender::plain(
                Identity { libraries: vec![format.library], ..identity },
                move || coder,
            ));
        }
        if let Some(classic) = Classic::new(name.strip_prefix("classic-").unwrap_or(name), number)?
        {
            let identity = Identity::new(text, classic.bits().map(i32::from));
            return Ok(Contender::plain(identity, move || classic));
        }
        let codecs = Codec::all().map(|codec| codec.name());
        let formats = FORMATS.iter().map(|format| format.name);
        let classics = Classic::names().map(|n| if n == "lz78" { "classic-lz78" } else { n });
        Err(Error::unknown_name("codec", name, codecs.chain(formats).chain(classics)))
    }

    /// This contender in solid mode, as `create --solid` would use its codec.
    pub fn solid(self) -> Result<Contender> {
        let Some(sizes) = self.sizes else {
            let label = &self.identity.label;
            return Err(Error::usage(format!(
                "{label} is no archive codec, so it cannot be solid"
            )));
        };
        Ok(Contender { sizes: Some(sizes.solid()), is_solid: true, ..self })
    }

    /// A contender whose coder needs no preparation, and takes each file whole.
    pub fn plain<C: Coder + 'static>(
        identity: Identity,
        new_coder: impl Fn() -> C + Clone + 'static,
    ) -> Contender {
        let prepare = move |_: &Corpus| {
            let new_coder = new_coder.clone();
            CoderFactory { new_coder: Box::new(move || Box::new(new_coder())), shared_bytes: 0 }
        };
        Contender {
            identity,
            sizes: None,
            is_solid: false,
            trains: false,
            prepare: Box::new(prepare),
            commands: None,
        }
    }

    fn codec(label: &str, codec: Codec) -> Contender {
        let prepare = move |corpus: &Corpus| {
            let files: Vec<_> = corpus.files().map(|(_, bytes)| bytes).collect();
            let method = Method::for_files(codec, &files);
            let shared_bytes = SHARED_COPIES * method.stored_dictionary().len();
            CoderFactory { new_coder: Box::new(move || method.coder()), shared_bytes }
        };
        let libraries = Vec::from_iter(library_of(codec));
        Contender {
            identity: Identity { libraries, ..Identity::new(label, codec.parameter()) },
            sizes: Some(Sizes::for_codec(codec)),
            is_solid: false,
            trains: codec.is_trained(),
            prepare: Box::new(prepare),
            commands: None,
        }
    }
}

fn library_of(codec: Codec) -> Option<&'static str> {
    match codec.name() {
        "zstd" => Some("zstd"),
        "lz4" => Some("lz4_flex"),
        "deflate" => Some("libdeflate-sys"),
        "lzma" => Some("liblzma-sys"),
        "bwt" => Some("libsais-sys"),
        _ => None,
    }
}
