//! A passphrase, kept as exactly the bytes that were given. If it is to be typed, the user is asked
//! when it is first needed.
//!
//! An earlier release of stook altered some passphrases as it read them, for example by dropping
//! control characters. That *misreading* is tried too, so that the archives which it wrote still
//! open.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use age::secrecy::{ExposeSecret, SecretSlice, SecretString};

use super::Ask;
use crate::error::{Cause, Error, ErrorKind, Result};
use crate::text;

pub struct Passphrase {
    /// For a passphrase that is to be typed: the prompt, and the function that asks.
    question: Option<(String, Ask)>,
    answer: OnceLock<Result<Answer, Cause>>,
    pub was_used: AtomicBool,
    /// Whether an archive has opened with the misreading, and not with the exact passphrase.
    pub was_misread: AtomicBool,
}

struct Answer {
    bytes: SecretSlice<u8>,
    /// The passphrase that the earlier release got from the same input, if it differs from `bytes`.
    misreading: Option<SecretString>,
}

impl Answer {
    fn new(bytes: &[u8], misreading: Option<&str>) -> Result<Answer> {
        if bytes.is_empty() {
            return Err(Error::usage("the passphrase is empty"));
        }
        let misreading = misreading.filter(|text| text.as_bytes() != bytes).map(Into::into);
        Ok(Answer { bytes: bytes.to_vec().into(), misreading })
    }
}

impl Passphrase {
    fn new(question: Option<(String, Ask)>, answer: OnceLock<Result<Answer, Cause>>) -> Passphrase {
        Passphrase { question, answer, was_used: false.into(), was_misread: false.into() }
    }

    pub fn exactly(text: &str) -> Result<Passphrase> {
        Ok(Passphrase::new(None, Ok(Answer::new(text.as_bytes(), None)?).into()))
    }

    /// Takes the passphrase from the first line of a file.
    pub fn from_file(contents: &[u8]) -> Result<Passphrase> {
        let text = text::decode(contents)?;
        let line = text::lines(&text).next().unwrap_or_default();
        let misreading = str::from_utf8(contents).ok().and_then(|text| text.lines().next());
        Ok(Passphrase::new(None, Ok(Answer::new(line, misreading)?).into()))
    }

    pub fn asked(prompt: String, ask: Ask) -> Passphrase {
        Passphrase::new(Some((prompt, ask)), OnceLock::new())
    }

    /// The passphrase, which is asked for on the first call if need be. If it is for a new archive
    /// (`is_new`), nothing else would reveal a typo, so it is asked for twice.
    fn answer(&self, is_new: bool) -> Result<&Answer> {
        self.was_used.store(true, Relaxed);
        let ask = || {
            let (prompt, ask) = self.question.as_ref().expect("there is a question or an answer");
            let typed = ask(prompt)?;
            let answer = Answer::new(&typed, Some(&misread_typing(&typed)))?;
            if is_new && typed.iter().any(|&byte| byte.is_ascii_control() && byte != b'\t') {
                return Err(Error::usage(
                    "the passphrase has a control character, as from an arrow key",
                ));
            }
            if is_new && ask("The same again: ")? != typed {
                return Err(Error::new(ErrorKind::Key, "the two passphrases differ"));
            }
            Ok(answer)
        };
        let answer = self.answer.get_or_init(|| ask().map_err(|error| error.cause().clone()));
        answer.as_ref().map_err(|cause| cause.clone().into())
    }

    /// The passphrase as raw bytes, for a format that does not need UTF-8.
    pub fn bytes(&self) -> Result<&[u8]> {
        Ok(self.answer(false)?.bytes.expose_secret())
    }

    /// The passphrase as text, for encrypting a new age file.
    pub fn to_encrypt(&self) -> Result<SecretString> {
        let text =
            str::from_utf8(self.answer(true)?.bytes.expose_secret()).map_err(|_| not_utf8())?;
        if text.contains('\0') {
            Err(Error::usage("the passphrase has zero bytes, as UTF-16 does; save it as UTF-8"))
        } else {
            Ok(text.into())
        }
    }

    /// The texts to try on an age file, each with whether it is the misreading.
    pub fn to_decrypt(&self) -> Result<Vec<(SecretString, bool)>> {
        let Answer { bytes, misreading } = self.answer(false)?;
        let exact = str::from_utf8(bytes.expose_secret()).ok().map(|text| (text.into(), false));
        let texts =
            Vec::from_iter(exact.into_iter().chain(misreading.clone().map(|text| (text, true))));
        if texts.is_empty() { Err(not_utf8()) } else { Ok(texts) }
    }

    /// The error for a wrong passphrase. It points out anything invisible in the passphrase, such
    /// as a trailing space.
    pub fn wrong(&self) -> Error {
        let error = Error::from(Cause::WrongPassphrase);
        let bytes = self.bytes().unwrap_or_default();
        match str::from_utf8(bytes) {
            Err(_) => error.with_remark("it is not UTF-8"),
            Ok(text) if text.trim() != text => error.with_remark("it starts or ends with a space"),
            Ok(text) if text.contains(char::is_control) => {
                error.with_remark("it has a control character")
            }
            Ok(_) => error,
        }
    }
}

fn not_utf8() -> Error {
    Error::usage("the passphrase is not UTF-8, which age needs")
}

/// The misreading of a typed line. The earlier release dropped control characters and escape
/// sequences, and turned bytes that are not UTF-8 into U+FFFD.
fn misread_typing(mut typed: &[u8]) -> String {
    let mut characters = std::iter::from_fn(|| {
        let len = match typed.first()? {
            0xC2..=0xDF => 2,
            0xE0..=0xEF => 3,
            0xF0..=0xF4 => 4,
            _ => 1,
        };
        let text = str::from_utf8(typed.split_off(..len.min(typed.len()))?);
        text.map_or(Some(char::REPLACEMENT_CHARACTER), |text| text.chars().next())
    });
    let mut text = String::new();
    while let Some(character) = characters.next() {
        match character {
            '\x08' | '\x7F' => _ = text.pop(),
            '\x1B' if matches!(characters.next(), Some('[' | 'O')) => {
                characters.find(|last| ('@'..='~').contains(last));
            }
            _ if character.is_control() => {}
            _ => text.push(character),
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use std::sync::{Arc, Mutex};

    use super::*;

    fn typing(line: &'static [u8]) -> (Passphrase, Arc<Mutex<usize>>) {
        let prompts = Arc::new(Mutex::new(0));
        let counter = prompts.clone();
        let ask = move |_: &str| {
            *counter.lock().unwrap() += 1;
            Ok(line.to_vec())
        };
        (Passphrase::asked(String::new(), Arc::new(ask)), prompts)
    }

    #[test]
    fn what_is_typed_is_kept_or_refused() {
        let (passphrase, prompts) = typing(b"a\tb ");
        assert_eq!(*prompts.lock().unwrap(), 0);
        (0..3).for_each(|_| assert_eq!(passphrase.to_encrypt().unwrap().expose_secret(), "a\tb "));
        assert_eq!(*prompts.lock().unwrap(), 2);
        for line in [&b"gr\xFCn"[..], b"a\x1B[Db", b""] {
            assert_eq!(typing(line).0.to_encrypt().unwrap_err().kind(), ErrorKind::Usage);
        }
    }

    #[test]
    fn the_misreading_is_that_of_the_release() {
        for (typed, misread) in [
            (&b"a\tb\x1B[1;5Dc\x1Bxd"[..], "abcd"),
            (b"gr\xFCn\xC3\xA9", "gr\u{FFFD}né"),
            (b"\xEF\xE0\xF0\xEE\xEB\xFC", "\u{FFFD}\u{FFFD}"),
            (b"ab\x08c", "ac"),
        ] {
            assert_eq!(misread_typing(typed), misread);
        }
    }
}
