//! From a path to octets, and from octets to text.

use std::borrow::Cow;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::ReadError;

const MAX_FILE_MIB: u64 = 64;

pub fn read(path: &Path) -> Result<Vec<u8>, ReadError> {
    read_from(File::open(path)?)
}

pub fn read_from(file: impl Read) -> Result<Vec<u8>, ReadError> {
    let limit = MAX_FILE_MIB << 20;
    let mut octets = Vec::new();
    file.take(limit + 1).read_to_end(&mut octets)?;
    if octets.len() as u64 > limit {
        let cause = format!("it is larger than the limit of {MAX_FILE_MIB} MiB");
        return Err(ReadError::new(cause, "check that this is the right file"));
    }
    Ok(octets)
}

/// Trusts the octets over the XML declaration, which editors leave as it was when they convert a
/// file. Text in a code page is next to never valid UTF-8.
pub fn decode(octets: &[u8]) -> Cow<'_, str> {
    let encoding = match octets {
        [1..0x80, 0, ..] => UTF_16LE,
        [0, 1..0x80, ..] => UTF_16BE,
        _ if str::from_utf8(octets).is_ok() => UTF_8,
        _ => declared_code_page(octets).unwrap_or(WINDOWS_1252),
    };
    // A byte-order mark overrides the choice.
    encoding.decode(octets).0
}

fn declared_code_page(octets: &[u8]) -> Option<&'static Encoding> {
    let tag = octets.strip_prefix(b"<?xml")?.split(|&octet| octet == b'>').next()?;
    let (_, rest) = str::from_utf8(tag).ok()?.split_once("encoding")?;
    let label = rest.split(['"', '\'']).nth(1)?;
    Encoding::for_label(label.as_bytes()).filter(|encoding| encoding.output_encoding() != UTF_8)
}
