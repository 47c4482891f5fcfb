//! Columns of Parquet files.

use std::cell::Cell;
use std::fs::File;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Once;

use parquet::basic::{ConvertedType, Encoding, Type};
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::{ByteArrayType, DataType, Int32Type, Int64Type};
use parquet::errors::{ParquetError, Result as ParquetResult};
use parquet::file::reader::{FileReader, SerializedFileReader};

use super::{open, open_file, unreadable};
use crate::Result;
use crate::error::silence_panics;

/// Rows that are in memory at a time, beside one page.
const BATCH: usize = 1024;
const LARGEST_CHUNK: i64 = 2 << 30;
const LONGEST_TEXT: usize = 256;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Bytes,
    Text,
    Integer,
    Other,
}

pub(crate) struct Column {
    /// With the names of the structures around it, as in `image.bytes`.
    pub name: String,
    pub kind: Kind,
    index: usize,
}

impl Column {
    /// The outermost name.
    pub(crate) fn field(&self) -> &str {
        self.name.split('.').next().unwrap_or_default()
    }
}

pub(crate) struct Table {
    reader: SerializedFileReader<File>,
    pub columns: Vec<Column>,
    pub rows: usize,
}

impl Table {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let opened = open(path)?;
        if opened.format != super::Format::Parquet {
            return Err(opened.unexpected(path, "a Parquet file"));
        }
        let file = open_file(path)?;
        let reader = contained(|| SerializedFileReader::new(file)).map_err(|cause| unreadable(path, &cause))?;
        let described = reader.metadata().file_metadata().schema_descr().columns().iter().enumerate();
        let columns = described.map(|(index, column)| {
            let kind = match column.physical_type() {
                _ if column.max_rep_level() > 0 => Kind::Other,
                Type::BYTE_ARRAY if column.converted_type() == ConvertedType::NONE => Kind::Bytes,
                Type::BYTE_ARRAY => Kind::Text,
                Type::INT32 | Type::INT64 => Kind::Integer,
                _ => Kind::Other,
            };
            Column { name: column.path().string(), kind, index }
        });
        let counts = reader.metadata().row_groups().iter().map(|group| group.num_rows().max(0) as usize);
        Ok(Self { columns: columns.collect(), rows: counts.fold(0, usize::saturating_add), reader })
    }

    /// What the file's writer noted under a key.
    pub(crate) fn note(&self, key: &str) -> Option<&str> {
        let notes = self.reader.metadata().file_metadata().key_value_metadata()?;
        notes.iter().find(|note| note.key == key)?.value.as_deref()
    }

    /// Hands over the cells of a column of bytes, some rows at a time. An empty cell is `None`.
    pub(crate) fn for_each_batch(&self, column: &Column, mut take: impl FnMut(&[Option<&[u8]>])) -> io::Result<()> {
        self.read::<ByteArrayType>(column, |cells| {
            take(&cells.iter().map(|cell| cell.map(|bytes| bytes.data())).collect::<Vec<_>>());
        })
    }

    /// The cells of a column of integers or of short texts.
    pub(crate) fn texts(&self, column: &Column) -> io::Result<Vec<Option<String>>> {
        fn shown<T>(cells: &[Option<&T>], show: impl Fn(&T) -> String) -> Vec<Option<String>> {
            cells.iter().map(|cell| cell.map(&show)).collect()
        }
        let start_of = |bytes: &[u8]| String::from_utf8_lossy(&bytes[..bytes.len().min(LONGEST_TEXT)]).into_owned();
        let mut texts = Vec::new();
        match self.reader.metadata().file_metadata().schema_descr().column(column.index).physical_type() {
            Type::INT32 => self.read::<Int32Type>(column, |cells| texts.extend(shown(cells, i32::to_string))),
            Type::INT64 => self.read::<Int64Type>(column, |cells| texts.extend(shown(cells, i64::to_string))),
            _ => self.for_each_batch(column, |cells| texts.extend(cells.iter().map(|cell| cell.map(start_of)))),
        }?;
        Ok(texts)
    }

    /// Gives exactly `self.rows` cells, or fails.
    fn read<T: DataType>(&self, column: &Column, mut take: impl FnMut(&[Option<&T::T>])) -> io::Result<()> {
        let description = self.reader.metadata().file_metadata().schema_descr().column(column.index);
        for (index, group) in self.reader.metadata().row_groups().iter().enumerate() {
            if group.columns().get(column.index).is_some_and(|chunk| chunk.uncompressed_size() > LARGEST_CHUNK) {
                return Err(io::Error::other("a row group is over the limit of 2 GiB; save it in smaller groups"));
            }
            let pages = contained(|| self.reader.get_row_group(index)?.get_column_page_reader(column.index))?;
            let mut reader = ColumnReaderImpl::<T>::new(description.clone(), Box::new(CheckedPages(pages)));
            let mut left = group.num_rows().max(0) as usize;
            while left > 0 {
                let mut levels = Vec::new();
                let mut values = Vec::new();
                let (rows, ..) =
                    contained(|| reader.read_records(left.min(BATCH), Some(&mut levels), None, &mut values))?;
                if rows == 0 {
                    return Err(io::ErrorKind::UnexpectedEof.into());
                }
                // A column that cannot be empty stores no levels.
                let is_filled = |row: usize| levels.get(row).is_none_or(|level| *level == description.max_def_level());
                let mut values = values.iter();
                take(&(0..rows).map(|row| is_filled(row).then(|| values.next()).flatten()).collect::<Vec<_>>());
                left -= rows;
            }
        }
        Ok(())
    }
}

/// Refuses pages for which the decoder would allocate whatever count they claim.
struct CheckedPages(Box<dyn PageReader>);

impl PageReader for CheckedPages {
    fn get_next_page(&mut self) -> ParquetResult<Option<Page>> {
        let page = self.0.get_next_page()?;
        match &page {
            Some(Page::DictionaryPage { buf, num_values, .. }) if *num_values as usize > buf.len() / 4 => {
                Err(ParquetError::General("a dictionary is shorter than its header says".into()))
            }
            // Their counts lie within the data, where they cannot be checked first.
            Some(page) if matches!(page.encoding(), Encoding::DELTA_LENGTH_BYTE_ARRAY | Encoding::DELTA_BYTE_ARRAY) => {
                Err(ParquetError::NYI("delta encodings of bytes".into()))
            }
            _ => Ok(page),
        }
    }

    fn peek_next_page(&mut self) -> ParquetResult<Option<PageMetadata>> {
        self.0.peek_next_page()
    }

    fn skip_next_page(&mut self) -> ParquetResult<()> {
        self.0.skip_next_page()
    }
}

impl Iterator for CheckedPages {
    type Item = ParquetResult<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}

/// The library panics on some damaged files. That becomes an error, and prints nothing.
fn contained<T>(work: impl FnOnce() -> ParquetResult<T>) -> io::Result<T> {
    thread_local! {
        static PARSING: Cell<bool> = const { Cell::new(false) };
    }
    static HOOK: Once = Once::new();
    HOOK.call_once(|| silence_panics(|_| PARSING.get()));
    PARSING.set(true);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    PARSING.set(false);
    match outcome {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(cause)) if cause.to_string().contains("Disabled feature") => {
            Err(io::Error::other("its compression is not read; save it with snappy or zstd"))
        }
        Ok(Err(ParquetError::NYI(what))) => {
            Err(io::Error::other(format!("it uses what is not read ({what}); save it again with pyarrow's defaults")))
        }
        Ok(Err(cause)) => Err(io::Error::new(io::ErrorKind::InvalidData, cause)),
        Err(_) => Err(io::Error::new(io::ErrorKind::InvalidData, "its parts do not fit together")),
    }
}
