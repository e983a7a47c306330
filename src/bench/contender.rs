//! Puts archive codecs and classic formats behind one interface.

use super::Corpus;
use crate::archive::Sizes;
use crate::codec::{Codec, Coder, Method, SHARED_COPIES};
use crate::error::{Error, Result};
use crate::format::classic::Classic;

/// Makes a coder for each thread.
pub struct CoderFactory {
    pub new_coder: Box<dyn Fn() -> Box<dyn Coder>>,
    /// Bytes that are stored once for the whole corpus.
    pub shared_bytes: usize,
}

/// A codec or a classic format to be measured.
pub struct Contender {
    /// As the user wrote it.
    pub label: String,
    /// If set, large files are cut and incompressible ones are stored, as in an archive.
    pub sizes: Option<Sizes>,
    /// Each batch is one input.
    pub is_solid: bool,
    /// Whether `prepare` trains a dictionary. Training is timed, so every round repeats it.
    pub trains: bool,
    pub prepare: Box<dyn Fn(&Corpus) -> CoderFactory>,
}

impl Contender {
    /// Every archive codec, with its default parameter.
    pub fn defaults() -> Vec<Contender> {
        Codec::all().map(|codec| Contender::codec(codec.name(), codec)).collect()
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
        let (name, bits) = text.split_once(':').unzip();
        let name = name.unwrap_or(text);
        if Codec::all().any(|codec| codec.name() == name) {
            return Ok(Contender::codec(text, text.parse()?));
        }
        let bad_bits = |_| Error::usage(format!("'{text}' does not end in a number of bits"));
        let bits = bits.map(str::parse).transpose().map_err(bad_bits)?;
        if let Some(classic) = Classic::new(name.strip_prefix("classic-").unwrap_or(name), bits)? {
            return Ok(Contender::from_coder(text, classic));
        }
        let codecs = Codec::all().map(|codec| codec.name());
        let classics = Classic::names().map(|n| if n == "lz78" { "classic-lz78" } else { n });
        Err(Error::unknown_name("codec", name, codecs.chain(classics)))
    }

    /// The same, as `create --solid` uses it.
    pub fn solid(self) -> Result<Contender> {
        match self.sizes {
            Some(sizes) => Ok(Contender { sizes: Some(sizes.solid()), is_solid: true, ..self }),
            None => Err(Error::usage(format!(
                "{} is no archive codec, so it cannot be solid",
                self.label
            ))),
        }
    }

    /// For a coder that needs no preparation, and takes each file whole.
    pub fn from_coder(label: &str, coder: impl Coder + Copy + 'static) -> Contender {
        let new_coder = move || Box::new(coder) as Box<dyn Coder>;
        let prepare = move |_: &_| CoderFactory { new_coder: Box::new(new_coder), shared_bytes: 0 };
        Contender {
            label: label.into(),
            sizes: None,
            is_solid: false,
            trains: false,
            prepare: Box::new(prepare),
        }
    }

    fn codec(label: &str, codec: Codec) -> Contender {
        let prepare = move |corpus: &Corpus| {
            let files: Vec<_> = corpus.files().map(|(_, bytes)| bytes).collect();
            let method = Method::for_files(codec, &files);
            let shared_bytes = SHARED_COPIES * method.stored_dictionary().len();
            CoderFactory { new_coder: Box::new(move || method.coder()), shared_bytes }
        };
        let sizes = Some(Sizes::for_codec(codec));
        let trains = codec.is_trained();
        Contender {
            label: label.into(),
            sizes,
            is_solid: false,
            trains,
            prepare: Box::new(prepare),
        }
    }
}
