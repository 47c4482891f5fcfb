//! The members of a zip archive.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::Path;

use flate2::CrcReader;
use flate2::read::DeflateDecoder;
use zip::{CompressionMethod, ZipArchive};

use super::member::{Member, Members, Packing, Storage, check_count, check_ratio, member_path, section};

/// The records that end an archive, with the longest comment.
const LONGEST_END: u64 = 66 << 10;

/// The library lists every member before it tells their number, so that is looked up first.
pub(in crate::files) fn open(path: &Path) -> io::Result<ZipArchive<BufReader<File>>> {
    let length = path.metadata()?.len();
    let mut end = Vec::new();
    section(path, length.saturating_sub(LONGEST_END), LONGEST_END)?.read_to_end(&mut end)?;
    // Only zip64's record can count beyond 65,535. Its locator follows it.
    let record = end.array_windows::<60>().rfind(|at| at.starts_with(b"PK\x06\x06") && at.ends_with(b"PK\x06\x07"));
    if let Some(count) = record.and_then(|record| record[32..].first_chunk()) {
        check_count(u64::from_le_bytes(*count))?;
    }
    Ok(ZipArchive::new(BufReader::new(File::open(path)?))?)
}

pub(super) fn list(path: &Path) -> io::Result<Members> {
    let length = path.metadata()?.len();
    let mut zip = open(path)?;
    let mut members = Members::new();
    let mut unpacked = 0_u64;
    for index in 0..zip.len() {
        let file = zip.by_index_raw(index)?;
        unpacked = unpacked.saturating_add(file.size());
        check_ratio(unpacked, length)?;
        // macOS writes UTF-8 without saying so.
        let name = str::from_utf8(file.name_raw()).map_or_else(|_| file.name(), |name| Ok(name.into()))?;
        let packing = |is_deflated| Packing { is_deflated, size: file.compressed_size(), checksum: file.crc32() };
        let storage = match file.compression() {
            _ if name.ends_with(['/', '\\']) => continue,
            _ if file.encrypted() => Storage::Unreadable("it has a password"),
            _ if file.is_symlink() => Storage::Unreadable("it is a link"),
            CompressionMethod::Stored => Storage::Zip(packing(false)),
            CompressionMethod::Deflated => Storage::Zip(packing(true)),
            _ => Storage::Unreadable("it is packed with another method than deflate"),
        };
        let offset = file.data_start().ok_or(io::ErrorKind::UnexpectedEof)?;
        members.insert(member_path(path, &name), Member { offset, size: file.size(), storage });
    }
    Ok(members)
}

pub(super) fn content(path: &Path, member: &Member, packing: Packing) -> io::Result<Box<dyn Read>> {
    let packed = section(path, member.offset, packing.size)?;
    let unpacked: Box<dyn Read> =
        if packing.is_deflated { Box::new(DeflateDecoder::new(packed)) } else { Box::new(packed) };
    Ok(Box::new(Checked { content: CrcReader::new(unpacked), left: member.size, checksum: packing.checksum }))
}

/// Stops at the promised size, and tests the checksum with the last byte.
struct Checked {
    content: CrcReader<Box<dyn Read>>,
    left: u64,
    checksum: u32,
}

impl Read for Checked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.content.by_ref().take(self.left).read(buffer)?;
        self.left -= count as u64;
        let has_ended = self.left == 0 || (count == 0 && !buffer.is_empty());
        if has_ended && (self.left > 0 || self.content.crc().sum() != self.checksum) {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "its size or checksum is not the stated one"));
        }
        Ok(count)
    }
}
