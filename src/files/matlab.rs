//! The numeric arrays of a `.mat` file, as MATLAB 5 to 7 and SciPy write them.
//!
//! The crate `matfile` unpacks every variable before its size can be judged.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use flate2::read::ZlibDecoder;

use super::npy::Array;

const HEADER: usize = 128;
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
/// From `double` to `uint64`. The others are cells, structs, text and the like.
const NUMERIC_CLASSES: std::ops::RangeInclusive<u32> = 6..=15;
const IS_LOGICAL: u32 = 1 << 9;
const IS_COMPLEX: u32 = 1 << 11;
/// Of the flags, the axes or the name of a variable.
const LONGEST_FIELD: u32 = 256;
const MOST_VARIABLES: usize = 4096;

pub(super) struct Variable {
    pub name: String,
    offset: u64,
}

/// A variable up to its values.
struct Opened {
    name: String,
    flags: u32,
    shape: Vec<usize>,
    rest: Box<dyn Read>,
}

/// What stands before each piece of data.
struct Tag {
    kind: u32,
    length: u32,
    /// With the padding. Up to four bytes may share eight with their tag.
    room: u64,
}

pub(super) fn list(path: &Path) -> io::Result<Vec<Variable>> {
    let mut file = File::open(path)?;
    let mut header = [0; HEADER];
    file.read_exact(&mut header)?;
    if !header.ends_with(&[0, 1, b'I', b'M']) {
        return Err(io::Error::other("it is of MATLAB's version 7.3, or big-endian; save it again with `-v7`"));
    }
    let length = file.metadata()?.len();
    let mut variables = Vec::new();
    let mut offset = HEADER as u64;
    while offset < length {
        if variables.len() == MOST_VARIABLES {
            return Err(io::Error::other(format!("it has over {MOST_VARIABLES} variables; save the images alone")));
        }
        variables.push(Variable { name: open(path, offset)?.name, offset });
        file.seek(SeekFrom::Start(offset))?;
        offset += 8 + u64::from(Tag::read(&mut file)?.length);
    }
    if offset > length { Err(io::ErrorKind::UnexpectedEof.into()) } else { Ok(variables) }
}

impl Variable {
    pub(super) fn read<T>(&self, path: &Path, body: impl FnOnce(Array) -> io::Result<T>) -> io::Result<T> {
        let Opened { flags, mut shape, mut rest, .. } = open(path, self.offset)?;
        let unfit = || io::Error::other("this is not a plain array of numbers; save one");
        if !NUMERIC_CLASSES.contains(&(flags & 0xff)) || flags & IS_COMPLEX != 0 {
            return Err(unfit());
        }
        let tag = Tag::read(&mut rest)?;
        let number_type = match tag.kind {
            2 if flags & IS_LOGICAL != 0 => "|b1",
            1..=7 => ["|i1", "|u1", "<i2", "<u2", "<i4", "<u4", "<f4"][tag.kind as usize - 1],
            9 => "<f8",
            12 => "<i8",
            13 => "<u8",
            _ => return Err(unfit()),
        };
        // MATLAB has no vectors.
        if let [1, length] = shape[..] {
            shape = vec![length];
        }
        let result = body(Array::of_columns(number_type, &shape, rest.by_ref().take(tag.length.into()))?)?;
        // Past the padding lies the checksum.
        io::copy(&mut rest.take(16), &mut io::sink()).map(|_| result)
    }
}

fn open(path: &Path, offset: u64) -> io::Result<Opened> {
    let mut file = BufReader::new(File::open(path)?);
    file.seek(SeekFrom::Start(offset))?;
    let mut tag = Tag::read(&mut file)?;
    let mut rest: Box<dyn Read> = Box::new(file.take(tag.length.into()));
    if tag.kind == COMPRESSED {
        rest = Box::new(ZlibDecoder::new(rest));
        tag = Tag::read(&mut rest)?;
    }
    if tag.kind != MATRIX {
        return Err(io::Error::new(io::ErrorKind::InvalidData, "a variable is no array"));
    }
    let words = |bytes: Vec<u8>| bytes.as_chunks().0.iter().copied().map(u32::from_le_bytes).collect::<Vec<_>>();
    let flags = words(field(&mut rest)?).first().copied().unwrap_or(0);
    let shape = words(field(&mut rest)?).into_iter().map(|size| size as usize).collect();
    let name = String::from_utf8_lossy(&field(&mut rest)?).into_owned();
    Ok(Opened { name, flags, shape, rest })
}

fn field(source: &mut impl Read) -> io::Result<Vec<u8>> {
    let Tag { length, room, .. } = Tag::read(source)?;
    if length > LONGEST_FIELD {
        return Err(io::Error::new(io::ErrorKind::InvalidData, "a variable's header is too long"));
    }
    let mut bytes = vec![0; room as usize];
    source.read_exact(&mut bytes)?;
    bytes.truncate(length as usize);
    Ok(bytes)
}

impl Tag {
    fn read(source: &mut impl Read) -> io::Result<Self> {
        let mut word = || {
            let mut bytes = [0; 4];
            source.read_exact(&mut bytes).map(|()| u32::from_le_bytes(bytes))
        };
        let first = word()?;
        if first >> 16 > 0 {
            return Ok(Self { kind: first & 0xffff, length: first >> 16, room: 4 });
        }
        let length = word()?;
        Ok(Self { kind: first, length, room: u64::from(length).next_multiple_of(8) })
    }
}
