//! The members of a tar archive, plain or compressed.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use tar::{Entries, EntryType};

use super::member::{Member, Members, Storage, check_count, check_ratio, member_path};
use crate::files::Format;

const BLOCK: u64 = 512;
/// Of a member, with its long name and its attributes.
const LONGEST_HEADERS: u64 = 1 << 20;
/// Twice what `xz -9` needs.
const LARGEST_DICTIONARY_KIB: u32 = 128 << 10;
/// A member up to this size can be opened again without starting over.
const LARGEST_REMEMBERED: u64 = 1 << 20;

pub(super) fn is_tar(path: &Path) -> bool {
    let mut head = [0; BLOCK as usize];
    let read = Unpacking::new(path).and_then(|mut content| content.read_exact(&mut head));
    read.is_ok() && Format::of(&head) == Format::Tar
}

pub(super) fn list(path: &Path) -> io::Result<(Members, Option<Stream>)> {
    let content = Unpacking::new(path)?;
    let is_compressed = content.is_compressed;
    let (members, end, length) = if is_compressed {
        let allowed = Cell::new(LONGEST_HEADERS);
        let mut archive = tar::Archive::new(Fenced { content, allowed: &allowed });
        let (members, end) = members_among(path, archive.entries()?, |end| allowed.set(end + LONGEST_HEADERS))?;
        // The checksum comes last.
        let mut rest = archive.into_inner().content;
        io::copy(&mut rest, &mut io::sink())?;
        (members, end, rest.position)
    } else {
        let (members, end) = members_among(path, tar::Archive::new(File::open(path)?).entries_with_seek()?, drop)?;
        (members, end, path.metadata()?.len())
    };
    // Without its closing block, an archive may have been cut between two members.
    if end + BLOCK > length {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok((members, is_compressed.then(|| Stream::new(path))))
}

/// The members, and where the last one ends. `reach` hears where each does.
fn members_among(path: &Path, entries: Entries<impl Read>, reach: impl Fn(u64)) -> io::Result<(Members, u64)> {
    let length = path.metadata()?.len();
    let mut members = Members::new();
    let mut links = Vec::new();
    let mut end = 0;
    for (count, entry) in (1..).zip(entries) {
        let entry = entry.map_err(as_damage)?;
        let offset = entry.raw_file_position();
        let kind = entry.header().entry_type();
        let stored = if kind.is_gnu_sparse() { entry.header().entry_size()? } else { entry.size() };
        end = offset.saturating_add(stored);
        check_count(count)?;
        check_ratio(end, length)?;
        reach(end);
        let name = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
        let target = String::from_utf8_lossy(&entry.link_name_bytes().unwrap_or_default()).into_owned();
        let storage = match kind {
            EntryType::Regular | EntryType::Continuous => Storage::Tar,
            EntryType::GNUSparse => Storage::Unreadable("it is a sparse file"),
            EntryType::Link | EntryType::Symlink => {
                let target = if kind == EntryType::Link { target } else { format!("{name}/../{target}") };
                links.push((member_path(path, &name), member_path(path, &target)));
                Storage::Unreadable("it is a link to no file in the archive")
            }
            _ => continue,
        };
        members.insert(member_path(path, &name), Member { offset, size: entry.size(), storage });
    }
    for (link, target) in links {
        members.extend(members.get(&target).map(|member| (link, *member)));
    }
    Ok((members, end))
}

/// The library gives its own errors the kind that here means a finished message.
fn as_damage(error: io::Error) -> io::Error {
    if error.kind() == io::ErrorKind::Other { io::Error::new(io::ErrorKind::InvalidData, error) } else { error }
}

/// Keeps the library from reading a name of any length into memory.
struct Fenced<'a> {
    content: Unpacking,
    allowed: &'a Cell<u64>,
}

impl Read for Fenced<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.content.position > self.allowed.get() {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "a member's name is far too long"));
        }
        self.content.read(buffer)
    }
}

/// A file's content, which fails as soon as it grows too fast.
struct Unpacking {
    content: Box<dyn Read + Send>,
    is_compressed: bool,
    position: u64,
    consumed: Arc<AtomicU64>,
}

struct Counted(File, Arc<AtomicU64>);

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        self.1.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}

impl Unpacking {
    fn new(path: &Path) -> io::Result<Self> {
        let consumed = Arc::<AtomicU64>::default();
        let mut file = BufReader::with_capacity(1 << 16, Counted(File::open(path)?, consumed.clone()));
        let head = file.fill_buf()?;
        let format = Format::of(&head[..head.len().min(BLOCK as usize)]);
        let content: Box<dyn Read + Send> = match format {
            Format::Packed("gzip") => Box::new(flate2::bufread::MultiGzDecoder::new(file)),
            Format::Packed("bzip2") => Box::new(bzip2::bufread::MultiBzDecoder::new(file)),
            Format::Packed("xz") => Box::new(lzma_rust2::XzReader::new_mem_limit(file, true, LARGEST_DICTIONARY_KIB)),
            _ => Box::new(file),
        };
        Ok(Self { content, is_compressed: format != Format::Tar, position: 0, consumed })
    }
}

impl Read for Unpacking {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.content.read(buffer)?;
        self.position += count as u64;
        check_ratio(self.position, self.consumed.load(Ordering::Relaxed)).map(|()| count)
    }
}

/// One pass through a compressed archive, which all its members share.
#[derive(Clone)]
pub(super) struct Stream(Arc<Mutex<Pass>>);

struct Pass {
    path: PathBuf,
    content: Option<Unpacking>,
    /// The latest small member, by its offset.
    remembered: Option<(u64, Arc<[u8]>)>,
}

impl Stream {
    fn new(path: &Path) -> Self {
        Self(Arc::new(Mutex::new(Pass { path: path.to_owned(), content: None, remembered: None })))
    }

    pub(super) fn content(&self, member: &Member) -> io::Result<Box<dyn Read>> {
        let mut content = Onward { stream: self.clone(), position: member.offset }.take(member.size);
        if member.size > LARGEST_REMEMBERED {
            return Ok(Box::new(content));
        }
        if let Some((_, bytes)) = self.0.lock().remembered.clone().filter(|(offset, _)| *offset == member.offset) {
            return Ok(Box::new(Cursor::new(bytes)));
        }
        let mut bytes = vec![0; member.size as usize];
        content.read_exact(&mut bytes)?;
        let bytes = Arc::<[u8]>::from(bytes);
        self.0.lock().remembered = Some((member.offset, bytes.clone()));
        Ok(Box::new(Cursor::new(bytes)))
    }
}

/// The unpacked archive from some position on.
struct Onward {
    stream: Stream,
    position: u64,
}

impl Read for Onward {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut pass = self.stream.0.lock();
        let behind = pass.content.take().filter(|content| content.position <= self.position);
        let content = behind.map_or_else(|| Unpacking::new(&pass.path), Ok)?;
        let content = pass.content.insert(content);
        let gap = self.position - content.position;
        io::copy(&mut content.by_ref().take(gap), &mut io::sink())?;
        let count = content.read(buffer)?;
        self.position += count as u64;
        Ok(count)
    }
}
