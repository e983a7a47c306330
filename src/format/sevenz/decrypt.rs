//! 7z's encryption: AES-256 in CBC mode, with a key derived from the passphrase by many rounds of
//! SHA-256.

use std::collections::HashMap;
use std::io::{self, Read};
use std::sync::Mutex;

use cbc::cipher::{BlockModeDecrypt, KeyIvInit};
use sha2::{Digest, Sha256};

use super::describe::ESCAPED_BYTES;
use crate::error::{Error, Result};
use crate::format::bytes::{Stream, fill};
use crate::format::encryption::Keys;
use crate::sync::lock;

/// The limit on the number of rounds, as a power of two. 7-Zip writes 19, and reads up to this.
const MAX_ROUNDS: u8 = 24;
/// The special count of rounds which means that the salt and the passphrase are the key, unhashed.
const NO_ROUNDS: u8 = 0x3F;
const BUFFER_LEN: usize = 16 << 10;

/// The count of rounds, and the salt.
type KeySettings = (u8, Vec<u8>);

/// Remembers derived keys. Deriving one is slow on purpose, and most archives use one key for all
/// their blocks.
pub struct KeyCache {
    keys: Keys,
    made: Mutex<HashMap<KeySettings, [u8; 32]>>,
}

impl KeyCache {
    pub fn new(keys: Keys) -> KeyCache {
        KeyCache { keys, made: Mutex::default() }
    }

    pub fn decrypt(&self, input: Stream, properties: &[u8]) -> Result<Stream> {
        let first = properties.first().unwrap_or(&0);
        let lens = properties.get(1).unwrap_or(&0);
        let salt_len = (first >> 7) + (lens >> 4);
        let iv_len = (first >> 6 & 1) + (lens & 0xF);
        let (salt, given_iv) =
            (properties.get(2..).unwrap_or_default().split_at_checked(salt_len.into()))
                .filter(|(_, iv)| iv.len() == usize::from(iv_len))
                .ok_or_else(|| Error::damaged("the header of its encryption is malformed"))?;
        let mut iv = [0; 16];
        iv[..given_iv.len()].copy_from_slice(given_iv);
        let rounds = first & 0x3F;
        if rounds > MAX_ROUNDS && rounds != NO_ROUNDS {
            return Err(Error::unreadable("its passphrase would take too long to try"));
        }
        let passphrase = self.keys.passphrase_bytes()?;
        let key = *lock(&self.made)
            .entry((rounds, salt.into()))
            .or_insert_with(|| make_key(passphrase, salt, rounds));
        let cipher = cbc::Decryptor::new(&key.into(), &iv.into());
        Ok(Box::new(Decrypted { input, cipher, plain: io::Cursor::default() }))
    }
}

fn make_key(passphrase: &[u8], salt: &[u8], rounds: u8) -> [u8; 32] {
    let units = passphrase.utf8_chunks().flat_map(|chunk| {
        chunk
            .valid()
            .encode_utf16()
            .chain(chunk.invalid().iter().map(|&byte| ESCAPED_BYTES | u16::from(byte)))
    });
    let text: Vec<u8> = salt.iter().copied().chain(units.flat_map(u16::to_le_bytes)).collect();
    if rounds == NO_ROUNDS {
        return std::array::from_fn(|at| text.get(at).copied().unwrap_or(0));
    }
    let round =
        |hash: Sha256, number: u64| hash.chain_update(&text).chain_update(number.to_le_bytes());
    (0..1 << rounds).fold(Sha256::new(), round).finalize().into()
}

struct Decrypted {
    input: Stream,
    cipher: cbc::Decryptor<aes::Aes256>,
    plain: io::Cursor<Vec<u8>>,
}

impl Read for Decrypted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.plain.position() == self.plain.get_ref().len() as u64 {
            let mut bytes = std::mem::take(&mut self.plain).into_inner();
            bytes.resize(BUFFER_LEN, 0);
            let len = fill(&mut self.input, &mut bytes)?;
            bytes.truncate(len - len % 16);
            self.cipher.decrypt_blocks(aes::Block::slice_as_chunks_mut(&mut bytes).0);
            self.plain = io::Cursor::new(bytes);
        }
        self.plain.read(buffer)
    }
}
