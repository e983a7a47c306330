//! Puts archive codecs and classic formats behind one interface.

use super::Corpus;
use crate::archive::Sizes;
use crate::codec::{Codec, Coder, Method, SHARED_COPIES};
use crate::error::{Error, Result};
use crate::format::classic::Classic;

/// Makes a coder for each thread.
pub struct Maker {
    pub coder: Box<dyn Fn() -> Box<dyn Coder>>,
    /// Bytes that are stored once for the whole corpus.
    pub shared_bytes: usize,
}

pub struct Contender {
    /// As the user wrote it.
    pub label: String,
    /// With these, large files are cut and what does not shrink is stored, as in an archive.
    pub sizes: Option<Sizes>,
    /// `prepare` is work that counts, so it is done again for each timing.
    pub trains: bool,
    pub prepare: Box<dyn Fn(&Corpus) -> Maker>,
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
        let (name, parameter) =
            text.split_once(':').map_or((text, None), |(name, value)| (name, Some(value)));
        if Codec::all().any(|codec| codec.name() == name) {
            return Ok(Contender::codec(text, text.parse()?));
        }
        let bits = parameter.map(str::parse).transpose();
        let bits =
            bits.map_err(|_| Error::usage(format!("'{text}' does not end in a number of bits")))?;
        let Some(classic) = Classic::new(name.strip_prefix("classic-").unwrap_or(name), bits)?
        else {
            let classics =
                Classic::names().map(|name| if name == "lz78" { "classic-lz78" } else { name });
            return Err(Error::unknown_name(
                "codec",
                name,
                Codec::all().map(|codec| codec.name()).chain(classics),
            ));
        };
        let prepare =
            move |_: &Corpus| Maker { coder: Box::new(move || Box::new(classic)), shared_bytes: 0 };
        Ok(Contender { label: text.into(), sizes: None, trains: false, prepare: Box::new(prepare) })
    }

    fn codec(label: &str, codec: Codec) -> Contender {
        let prepare = move |corpus: &Corpus| {
            let method = Method::for_files(
                codec,
                &corpus.files().map(|(_, bytes)| bytes).collect::<Vec<_>>(),
            );
            let shared_bytes = SHARED_COPIES * method.stored_dictionary().len();
            Maker { coder: Box::new(move || method.coder()), shared_bytes }
        };
        Contender {
            label: label.into(),
            sizes: Some(Sizes::for_codec(codec)),
            trains: codec.is_trained(),
            prepare: Box::new(prepare),
        }
    }
}
