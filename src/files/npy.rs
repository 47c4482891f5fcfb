//! NumPy's `.npy` arrays.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Cursor, Read};
use std::path::Path;

use burn::tensor::f16;
use npyz::{DType, NpyFile, Order, TypeChar, WriterBuilder};

use super::fill_atomically;
use crate::{Error, Result};

const LONGEST_HEADER: usize = 4096;
const LONGEST_TEXT: usize = 256;

/// An array whose header has been read, so that its size can be judged before any of its values.
pub(crate) struct Array<'a> {
    file: NpyFile<Box<dyn Read + 'a>>,
    pub shape: Vec<usize>,
}

impl<'a> Array<'a> {
    pub(crate) fn open(mut source: impl Read + 'a) -> io::Result<Self> {
        // The parser allocates what the header claims and recurses on its brackets.
        let mut head = vec![0; 12];
        source.read_exact(&mut head)?;
        let length = match head[6] {
            1 => usize::from(u16::from_le_bytes([head[8], head[9]])).saturating_sub(2),
            _ => u32::from_le_bytes([head[8], head[9], head[10], head[11]]) as usize,
        };
        source.by_ref().take(length.min(LONGEST_HEADER) as u64).read_to_end(&mut head)?;
        if length > LONGEST_HEADER || head[10..].iter().filter(|byte| b"([{".contains(byte)).count() > 3 {
            return Err(io::Error::other("this is not a plain array of numbers; save one with numpy.save"));
        }
        let file = NpyFile::new(Box::new(BufReader::new(Cursor::new(head).chain(source))) as Box<dyn Read>)?;
        let shape = file.shape().iter().map(|&size| usize::try_from(size).unwrap_or(usize::MAX)).collect();
        Ok(Self { file, shape })
    }

    /// Bare values of one of NumPy's types, with the first axis fastest.
    pub(super) fn of_columns(number_type: &str, shape: &[usize], values: impl Read + 'a) -> io::Result<Self> {
        let axes: String = shape.iter().map(|size| format!("{size},")).collect();
        let header = format!("{{'descr': '{number_type}', 'fortran_order': True, 'shape': ({axes})}}\n");
        let head = [b"\x93NUMPY\x02\x00", &(header.len() as u32).to_le_bytes()[..], header.as_bytes()].concat();
        Self::open(Cursor::new(head).chain(values))
    }

    pub(crate) fn len(&self) -> usize {
        self.shape.iter().fold(1, |len, size| len.saturating_mul(*size))
    }

    pub(crate) fn holds_bytes(&self) -> bool {
        matches!(self.file.dtype(), DType::Plain(plain) if plain.type_char() == TypeChar::Uint && plain.size_field() == 1)
    }

    pub(crate) fn holds_numbers(&self) -> bool {
        let numeric = [TypeChar::Bool, TypeChar::Int, TypeChar::Uint, TypeChar::Float];
        matches!(self.file.dtype(), DType::Plain(plain) if numeric.contains(&plain.type_char()))
    }

    /// Whether it holds strings that are short enough for names.
    pub(crate) fn holds_text(&self) -> bool {
        let is_text = |kind: TypeChar| matches!(kind, TypeChar::UnicodeStr | TypeChar::ByteStr);
        matches!(self.file.dtype(), DType::Plain(plain) if is_text(plain.type_char()) && plain.size_field() <= LONGEST_TEXT as u64)
    }

    /// All strings in stored order, if there are at most `limit`.
    pub(crate) fn into_texts(self, limit: usize) -> io::Result<Vec<String>> {
        self.check_len(limit)?;
        self.file.data::<String>().map_err(io::Error::other)?.collect()
    }

    fn check_len(&self, limit: usize) -> io::Result<()> {
        let too_many = || io::Error::other(format!("its shape {:?} is over the limit of {limit} numbers", self.shape));
        (self.len() <= limit).then_some(()).ok_or_else(too_many)
    }

    /// Appends the values of an array that [holds bytes](Self::holds_bytes), in stored order.
    pub(crate) fn read_bytes(self, bytes: &mut Vec<u8>) -> io::Result<StoredOrder> {
        let len = self.len();
        let order = self.stored_order();
        let read = self.file.into_inner().take(len as u64).read_to_end(bytes)?;
        if read == len { Ok(order) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
    }

    fn stored_order(&self) -> StoredOrder {
        StoredOrder::new(&self.shape, self.file.order())
    }

    /// Hands over the values in stored order. The result puts anything so ordered into row-major order.
    pub(crate) fn for_each(self, mut take: impl FnMut(f64)) -> io::Result<StoredOrder> {
        let order = self.stored_order();
        macro_rules! try_types {
            ($file:expr, $($type:ty => $convert:expr),+) => {{
                let file = $file;
                $(let file = match file.try_data::<$type>() {
                    Ok(values) => {
                        for value in values {
                            take($convert(value?));
                        }
                        return Ok(order);
                    }
                    Err(file) => file,
                };)+
                file
            }};
        }
        let file = try_types!(self.file,
            u8 => f64::from, f32 => f64::from, f64 => f64::from, f16 => f64::from,
            bool => f64::from, i8 => f64::from, i16 => f64::from, u16 => f64::from, i32 => f64::from,
            u32 => f64::from, i64 => |n| n as f64, u64 => |n| n as f64);
        Err(io::Error::other(format!("its type {} is not read; save it as uint8 or float32", file.dtype().descr())))
    }

    /// All values in row-major order, if there are at most `limit`.
    pub(crate) fn into_values(self, limit: usize) -> io::Result<Vec<f64>> {
        self.check_len(limit)?;
        let mut values = Vec::new();
        Ok(self.for_each(|value| values.push(value))?.to_row_major(values))
    }
}

/// Where each value of an array lies among the stored ones.
#[derive(Clone)]
pub(crate) struct StoredOrder {
    pub shape: Vec<usize>,
    pub strides: Vec<usize>,
}

impl StoredOrder {
    fn new(shape: &[usize], order: Order) -> Self {
        let stride = |axis: usize| {
            let faster = if order == Order::Fortran { &shape[..axis] } else { &shape[axis + 1..] };
            faster.iter().fold(1, |stride: usize, size| stride.saturating_mul(*size))
        };
        Self { shape: shape.to_vec(), strides: (0..shape.len()).map(stride).collect() }
    }

    /// That of the same values, seen with the last axis as the first.
    pub(crate) fn last_axis_first(mut self) -> Self {
        self.shape.rotate_right(1);
        self.strides.rotate_right(1);
        self
    }

    pub(crate) fn to_row_major<T: Copy>(&self, stored: Vec<T>) -> Vec<T> {
        if stored.is_empty() || self.strides == Self::new(&self.shape, Order::C).strides {
            return stored;
        }
        let mut offsets = vec![0];
        for (&size, &stride) in self.shape.iter().zip(&self.strides).skip(1) {
            offsets = offsets.iter().flat_map(|offset| (0..size).map(move |index| offset + index * stride)).collect();
        }
        let mut values = Vec::with_capacity(stored.len());
        for start in (0..self.shape[0]).map(|row| row * self.strides[0]) {
            values.extend(offsets.iter().map(|offset| stored[start + offset]));
        }
        values
    }
}

pub(crate) fn write<T: npyz::AutoSerialize>(path: &Path, values: &[T], shape: &[usize]) -> Result<()> {
    fill_atomically(path, |file| write_parts(file, path, T::default_dtype(), shape, [Ok(values)]))
}

/// Whether this text would be read back as it is.
pub(crate) fn can_hold(text: &str) -> bool {
    text.chars().count() <= LONGEST_TEXT && !text.ends_with('\0')
}

pub(crate) fn write_texts(path: &Path, texts: &[String]) -> Result<()> {
    let longest = texts.iter().map(|text| text.chars().count()).fold(1, usize::max);
    let dtype = DType::Plain(format!("<U{longest}").parse().expect("a type of NumPy"));
    let texts: Vec<&str> = texts.iter().map(String::as_str).collect();
    fill_atomically(path, |file| write_parts(file, path, dtype, &[texts.len()], [Ok(&texts)]))
}

/// Writes an array as its parts come, so that it is never held whole. Errors name `path`.
pub(crate) fn write_parts<T: npyz::Serialize>(
    file: &mut File,
    path: &Path,
    dtype: DType,
    shape: &[usize],
    parts: impl IntoIterator<Item = Result<impl AsRef<[T]>>>,
) -> Result<()> {
    let shape: Vec<u64> = shape.iter().map(|&size| size as u64).collect();
    let options = npyz::WriteOptions::<T>::new().dtype(dtype).shape(&shape);
    let mut writer =
        options.writer(BufWriter::with_capacity(1 << 20, file)).begin_nd().map_err(Error::writing(path))?;
    for part in parts {
        part?.as_ref().iter().try_for_each(|value| writer.push(value)).map_err(Error::writing(path))?;
    }
    writer.finish().map_err(Error::writing(path))
}
