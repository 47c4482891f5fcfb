//! NumPy's `.npy` arrays and `.npz` archives.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};
use std::path::Path;

use burn::tensor::f16;
use npyz::{DType, NpyFile, Order, TypeChar, WriterBuilder};
use zip::ZipArchive;

use super::{open_file, unreadable, write_atomically};
use crate::{Error, Result, listed};

const LONGEST_HEADER: usize = 4096;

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
        matches!(self.file.dtype(), DType::Plain(plain) if is_text(plain.type_char()) && plain.size_field() <= 256)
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
        StoredOrder((self.file.order() == Order::Fortran).then(|| self.shape.clone()))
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

/// The shape, if the values were stored first axis fastest.
pub(crate) struct StoredOrder(Option<Vec<usize>>);

impl StoredOrder {
    pub(crate) fn to_row_major<T: Copy>(&self, stored: Vec<T>) -> Vec<T> {
        let Some([rows, rest @ ..]) = self.0.as_deref().filter(|_| !stored.is_empty()) else { return stored };
        let mut offsets = vec![0];
        let mut stride = *rows;
        for size in rest {
            offsets = offsets.iter().flat_map(|offset| (0..*size).map(move |index| offset + index * stride)).collect();
            stride *= size;
        }
        let mut values = Vec::with_capacity(stored.len());
        (0..*rows).for_each(|row| values.extend(offsets.iter().map(|offset| stored[row + offset])));
        values
    }
}

pub(crate) struct Archive<'a> {
    pub path: &'a Path,
    zip: ZipArchive<BufReader<File>>,
    /// Without their `.npy`.
    pub names: Vec<String>,
}

impl<'a> Archive<'a> {
    pub(crate) fn open(path: &'a Path) -> Result<Self> {
        let zip = ZipArchive::new(BufReader::new(open_file(path)?)).map_err(|cause| unreadable(path, &cause.into()))?;
        let names: Vec<String> =
            zip.file_names().filter_map(|name| Some(name.ok()?.strip_suffix(".npy")?.to_owned())).collect();
        if names.is_empty() {
            let held: Vec<String> = zip.file_names().flatten().map(|name| name.to_string()).collect();
            return Err(Error::file(path, without_arrays(&held)));
        }
        Ok(Self { path, zip, names })
    }

    /// Reads one array, and then to the end of its entry, where the checksum is tested.
    pub(crate) fn read<T>(&mut self, name: &str, body: impl FnOnce(Array) -> io::Result<T>) -> Result<T> {
        let read = |zip: &mut ZipArchive<_>| {
            let mut entry = zip.by_name(&format!("{name}.npy"))?;
            let result = body(Array::open(&mut entry)?)?;
            entry.read(&mut [0]).map(|_| result)
        };
        read(&mut self.zip).map_err(|cause| unreadable(&self.path.join(name), &cause))
    }
}

/// What a zip archive holds in place of arrays, and what to do about it.
fn without_arrays(held: &[String]) -> String {
    let has = |ending: &str| held.iter().any(|name| name.ends_with(ending));
    let advice = match () {
        () if held.is_empty() => return "this zip archive is empty; copy or download it again".into(),
        () if has("/data.pkl") => "it is a PyTorch file, so load it there and save the tensors with numpy.savez",
        () if has("[Content_Types].xml") || has("content.xml") => "it is a spreadsheet, so save it as CSV",
        () => "unpack it, and give the path of what comes out",
    };
    format!("this zip archive holds no NumPy arrays, but {}; {advice}", listed(held))
}

pub(crate) fn write<T: npyz::AutoSerialize + Copy>(path: &Path, values: &[T], shape: &[usize]) -> Result<()> {
    let shape: Vec<u64> = shape.iter().map(|&size| size as u64).collect();
    let mut bytes = Vec::new();
    let options = npyz::WriteOptions::new().default_dtype().shape(&shape).writer(&mut bytes);
    let encoded = options.begin_nd().and_then(|mut writer| writer.extend(values.iter().copied()).and(writer.finish()));
    encoded.map_err(Error::writing(path))?;
    write_atomically(path, &bytes)
}
