//! Telling what a file is from its first bytes.

use std::io::{self, BufReader, Cursor, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use flate2::bufread::MultiGzDecoder;

use super::{open_file, unreadable};
use crate::{Error, Result};

const HEAD: u64 = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// With its number of axes.
    Idx(u8),
    Npy,
    Zip,
    Safetensors,
    Pickle,
    Picture,
    Text,
    Html,
    LfsPointer,
    Empty,
    Unknown,
}

impl Format {
    fn of(head: &[u8]) -> Self {
        let text = utf16_order(head).unwrap_or(encoding_rs::UTF_8).decode(head).0.trim_start().to_lowercase();
        match head {
            [] => Self::Empty,
            [0, 0, 0x08..=0x0e, axes @ 1..=4, ..] => Self::Idx(*axes),
            [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Self::Npy,
            [b'P', b'K', 3 | 5, 4 | 6, ..] => Self::Zip,
            [_, _, _, _, 0, 0, 0, 0, b'{', ..] => Self::Safetensors,
            [0x80, 2..=5, ..] => Self::Pickle,
            [0x89, b'P', b'N', b'G', ..] | [0xff, 0xd8, 0xff, ..] => Self::Picture,
            _ if text.starts_with("version https://git-lfs") => Self::LfsPointer,
            _ if text.starts_with('<') => Self::Html,
            _ if text.chars().all(|letter| !letter.is_ascii_control() || letter.is_ascii_whitespace()) => Self::Text,
            _ => Self::Unknown,
        }
    }

    /// The error for a file of this format where `wanted` was expected.
    pub fn unexpected(self, path: &Path, wanted: &str) -> Error {
        let found = match self {
            Self::Html => "an HTML page, probably the error page of a failed download; download it again",
            Self::LfsPointer => "a Git LFS pointer; run `git lfs pull` to get the real file",
            Self::Empty => "an empty file; copy or download it again",
            Self::Idx(1) => "an IDX file of labels",
            Self::Idx(_) => "an IDX file",
            Self::Npy => "a NumPy array",
            Self::Zip => "a zip archive",
            Self::Safetensors => "a safetensors file",
            Self::Pickle => "a Python pickle",
            Self::Picture => "a picture",
            Self::Text => "text",
            Self::Unknown => "a file of unknown format",
        };
        Error::file(path, format!("expected {wanted}, but this is {found}"))
    }
}

/// The byte order of UTF-16 text, from its mark or from the zeros in its first letters.
fn utf16_order(head: &[u8]) -> Option<&'static Encoding> {
    match head {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, 1..=0x7f, 0, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, 0, 1..=0x7f, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// A file's content from its start, unpacked on the fly if it is gzipped.
pub struct Opened {
    pub format: Format,
    pub head: Vec<u8>,
    pub content: Box<dyn Read>,
}

impl Opened {
    pub fn new(source: impl Read + 'static) -> io::Result<Self> {
        let mut opened = Self::peek(Box::new(source))?;
        // Servers sometimes gzip a `.gz` again.
        for _ in 0..2 {
            if opened.head.starts_with(&[0x1f, 0x8b, 8]) {
                opened = Self::peek(Box::new(MultiGzDecoder::new(BufReader::with_capacity(1 << 16, opened.content))))?;
            }
        }
        Ok(opened)
    }

    fn peek(mut source: Box<dyn Read>) -> io::Result<Self> {
        let mut head = Vec::new();
        source.by_ref().take(HEAD).read_to_end(&mut head)?;
        Ok(Self { format: Format::of(&head), content: Box::new(Cursor::new(head.clone()).chain(source)), head })
    }

    /// The text without a byte-order mark, with UTF-16 converted.
    pub fn into_utf8(self) -> impl Read {
        let mut decoder = encoding_rs_io::DecodeReaderBytesBuilder::new();
        decoder.encoding(utf16_order(&self.head)).utf8_passthru(true).strip_bom(true).build(self.content)
    }
}

pub fn open(path: &Path) -> Result<Opened> {
    Opened::new(open_file(path)?).map_err(|cause| unreadable(path, &cause))
}
