//! Telling what a file is from its first bytes.

use std::io::{self, BufReader, Cursor, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use flate2::bufread::MultiGzDecoder;
use image::ImageFormat;

use super::{open_file, read_bytes, unreadable};
use crate::{Error, Result, require_file};

const HEAD: u64 = 512;
const LARGEST_TEXT: u64 = 16 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Idx,
    /// One number for each image, or a few, as in QMNIST.
    IdxLabels,
    Npy,
    Zip,
    Safetensors,
    Pickle,
    Matlab,
    Picture,
    Parquet,
    Tar,
    /// With the name of the packer.
    Packed(&'static str),
    Text,
    Html,
    LfsPointer,
    Empty,
    Unknown,
}

impl Format {
    pub(super) fn of(head: &[u8]) -> Self {
        let text = utf16_order(head).unwrap_or(encoding_rs::UTF_8).decode(head).0.trim_start().to_lowercase();
        match head {
            [] => Self::Empty,
            [0, 0, 0x08..=0x0e, 1, ..] | [0, 0, 0x08..=0x0e, 2, _, _, _, _, 0, 0, 0, 1..=27, ..] => Self::IdxLabels,
            [0, 0, 0x08..=0x0e, 2..=4, ..] => Self::Idx,
            [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Self::Npy,
            [b'P', b'K', 3 | 5, 4 | 6, ..] => Self::Zip,
            [_, _, _, _, 0, 0, 0, 0, b'{', ..] => Self::Safetensors,
            [0x80, 2..=5, ..] => Self::Pickle,
            [0x1f, 0x8b, 8, ..] => Self::Packed("gzip"),
            [b'P', b'A', b'R', b'1', 0..0x20, ..] => Self::Parquet,
            [0xfd, b'7', b'z', b'X', b'Z', ..] => Self::Packed("xz"),
            [b'B', b'Z', b'h', _, 0x31, 0x41, ..] => Self::Packed("bzip2"),
            [0x28, 0xb5, 0x2f, 0xfd, ..] => Self::Packed("zstd"),
            [b'7', b'z', 0xbc, 0xaf, ..] => Self::Packed("7z"),
            [b'R', b'a', b'r', b'!', 0x1a, ..] => Self::Packed("rar"),
            _ if head.get(257..262) == Some(b"ustar") && head.contains(&0) => Self::Tar,
            _ if head.starts_with(b"MATLAB ") && matches!(head.get(126..128), Some(b"IM" | b"MI")) => Self::Matlab,
            _ if picture_format(head).is_some() => Self::Picture,
            _ if text.starts_with("version https://git-lfs") => Self::LfsPointer,
            _ if text.starts_with('<') => Self::Html,
            _ if text.chars().all(|letter| !letter.is_ascii_control() || letter.is_ascii_whitespace()) => Self::Text,
            _ => Self::Unknown,
        }
    }
}

/// The marks of some formats are so short that a table's header could begin with them, and TGA has none.
pub(crate) fn picture_format(head: &[u8]) -> Option<ImageFormat> {
    match head {
        [0x89, b'P', b'N', b'G', ..] => Some(ImageFormat::Png),
        [b'B', b'M', _, _, _, _, _, _, _, _, _, _, _, 0, ..] => Some(ImageFormat::Bmp),
        [b'P', b'1'..=b'7', rest @ ..] if rest.first().is_some_and(u8::is_ascii_whitespace) => {
            matches!(rest.trim_ascii_start().first()?, b'0'..=b'9' | b'#' | b'W' | b'H').then_some(ImageFormat::Pnm)
        }
        [_, 0, 2 | 3 | 10 | 11, 0, 0, 0, 0, ..] | [_, 1, 1 | 9, _, _, _, _, 15 | 16 | 24 | 32, ..] => {
            matches!(head.get(16)?, 8 | 15 | 16 | 24 | 32).then_some(ImageFormat::Tga)
        }
        [0, 0, 1, 0, 1..=u8::MAX, 0, ..] => Some(ImageFormat::Ico),
        [b'D', b'D', b'S', b' ', 124, ..] => Some(ImageFormat::Dds),
        _ => {
            let has_short_mark = [ImageFormat::Bmp, ImageFormat::Pnm, ImageFormat::Ico, ImageFormat::Dds];
            image::guess_format(head).ok().filter(|format| !has_short_mark.contains(format))
        }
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
pub(crate) struct Opened {
    pub format: Format,
    pub head: Vec<u8>,
    pub content: Box<dyn Read>,
}

impl Opened {
    pub(crate) fn new(source: impl Read + 'static) -> io::Result<Self> {
        let mut opened = Self::peek(Box::new(source))?;
        // Servers sometimes gzip a `.gz` again.
        for _ in 0..2 {
            if opened.format == Format::Packed("gzip") {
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

    /// The error for this file where `wanted` was expected.
    pub(crate) fn unexpected(self, path: &Path, wanted: &str) -> Error {
        const UNPACK: &str = "unpack it, and give the path of what comes out";
        let found = match self.format {
            Format::Html => "an HTML page, probably the error page of a failed download; download it again",
            Format::LfsPointer => "a Git LFS pointer; run `git lfs pull` to get the real file",
            Format::Empty => "an empty file; copy or download it again",
            Format::IdxLabels => "an IDX file of labels",
            Format::Idx => "an IDX file",
            Format::Npy => "a NumPy array",
            Format::Zip => "a zip archive",
            Format::Tar => &format!("a tar archive; {UNPACK}"),
            Format::Packed(name) => &format!("packed with {name}; {UNPACK}"),
            Format::Safetensors => "a safetensors file",
            Format::Pickle => "a Python pickle",
            Format::Matlab => "a MATLAB file",
            Format::Picture => "a picture",
            Format::Parquet => "a Parquet file",
            Format::Text => "text",
            Format::Unknown => "a file of unknown format",
        };
        Error::file(path, format!("expected {wanted}, but this is {found}"))
    }

    /// The text without a byte-order mark, with UTF-16 converted.
    pub(crate) fn into_utf8(self) -> impl Read {
        let mut decoder = encoding_rs_io::DecodeReaderBytesBuilder::new();
        decoder.encoding(utf16_order(&self.head)).utf8_passthru(true).strip_bom(true).build(self.content)
    }
}

pub(crate) fn open(path: &Path) -> Result<Opened> {
    let opened = match super::built_in::content(path) {
        Some(content) => Opened::new(io::Cursor::new(content)),
        None => Opened::new(open_file(path)?),
    };
    opened.map_err(|cause| unreadable(path, &cause))
}

/// A small text file in UTF-8 or UTF-16, with any line ends. Other bytes become U+FFFD.
pub(crate) fn read_text(path: &Path) -> Result<String> {
    let opened =
        Opened::new(io::Cursor::new(read_bytes(path, LARGEST_TEXT)?)).map_err(|cause| unreadable(path, &cause))?;
    if !matches!(opened.format, Format::Text | Format::Empty) {
        return Err(opened.unexpected(path, "a TOML file"));
    }
    let mut bytes = Vec::new();
    opened.into_utf8().take(LARGEST_TEXT + 1).read_to_end(&mut bytes).map_err(|cause| unreadable(path, &cause))?;
    require_file!(path, bytes.len() as u64 <= LARGEST_TEXT, "it unpacks to more than the limit of 16 MiB");
    Ok(String::from_utf8_lossy(&bytes).replace("\r\n", "\n").replace('\r', "\n"))
}
