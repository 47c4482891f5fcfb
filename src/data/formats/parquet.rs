//! Pictures and labels in Parquet files, as Hugging Face keeps its data sets.

use std::io;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::pictures::{self, Collection};
use crate::data::{Images, Reader, labels, names};
use crate::files::parquet::{Column, Kind, Table};
use crate::{Error, Result, files, quoted};

pub(crate) fn holds_pictures(path: &Path) -> bool {
    Table::open(path).is_ok_and(|table| table.columns.iter().any(|column| column.kind == Kind::Bytes))
}

struct Shards<'a> {
    paths: &'a [PathBuf],
    rows: usize,
}

/// Reads the shards of one data set, in order. `source` is what messages call them.
pub(in crate::data) fn load(source: &Path, paths: &[PathBuf], reader: &Reader) -> Result<Images> {
    let mut rows = 0_usize;
    for path in paths {
        reader.tree.check_on_disk(path)?;
        rows = rows.saturating_add(Table::open(path)?.rows);
    }
    let (stack, kept) = pictures::read(&Shards { paths, rows }, source, reader)?;
    let mut classes = Vec::new();
    let mut class_names = Vec::new();
    for (position, path) in paths.iter().enumerate() {
        let table = Table::open(path)?;
        let progress = if position == 0 { reader.progress } else { &() };
        let of_labels = label_column(path, &table.columns, &Reader { progress, ..*reader })?;
        let of_shard = of_labels.map_or_else(|| Ok(vec![None; table.rows]), |column| table.texts(column));
        classes.extend(of_shard.map_err(|cause| files::unreadable(path, &cause))?);
        class_names = of_labels.and_then(|column| listed_names(&table, column)).unwrap_or(class_names);
    }
    // Hugging Face gives the label −1 to an image that has none.
    let classes: Vec<String> =
        kept.iter().filter_map(|&row| classes[row].take()).filter(|class| !class.starts_with('-')).collect();
    let labels = match classes.len() {
        0 => None,
        count if count == kept.len() => labels::or_none(labels::from_names(&classes), source, reader.progress),
        _ => labels::or_none(Err(io::Error::other("some rows have no label")), source, reader.progress),
    };
    Images::new(source, stack, labels.map(|labels| labels.named(class_names)))
}

impl Collection for Shards<'_> {
    fn count(&self) -> usize {
        self.rows
    }

    fn name(&self, row: usize) -> String {
        format!("row {}", row + 1)
    }

    fn visit<T: Send>(
        &self,
        work: impl Fn(&[u8]) -> io::Result<T> + Sync,
        mut take: impl FnMut(usize, io::Result<T>),
    ) -> Result<()> {
        let of_cell = |cell: &Option<&[u8]>| work(cell.ok_or_else(|| io::Error::other("it is missing"))?);
        let mut rows = 0..;
        for path in self.paths {
            let table = Table::open(path)?;
            let of_batch = |cells: &[Option<&[u8]>]| {
                let results: Vec<_> = cells.par_iter().map(of_cell).collect();
                results.into_iter().zip(&mut rows).for_each(|(result, row)| take(row, result));
            };
            let read = table.for_each_batch(picture_column(path, &table.columns)?, of_batch);
            read.map_err(|cause| files::unreadable(path, &cause))?;
        }
        Ok(())
    }
}

/// The names that Hugging Face notes for a column of classes.
fn listed_names(table: &Table, column: &Column) -> Option<Vec<String>> {
    let notes: serde_json::Value = serde_json::from_str(table.note("huggingface")?).ok()?;
    serde_json::from_value(notes["info"]["features"][&column.name]["names"].clone()).ok()
}

fn picture_column<'a>(path: &Path, columns: &'a [Column]) -> Result<&'a Column> {
    let of_bytes = || columns.iter().filter(|column| column.kind == Kind::Bytes);
    let only = of_bytes().next().filter(|_| of_bytes().count() == 1);
    only.or_else(|| of_bytes().find(|column| ["image", "img"].contains(&column.field()))).ok_or_else(|| {
        let advice = if of_bytes().next().is_some() {
            "several could be the pictures; name the one you mean `image`"
        } else {
            "none holds PNG or JPEG bytes; save the pixels with numpy.save, as [N, H, W]"
        };
        let held = quoted(columns.iter().map(|column| &column.name));
        Error::file(path, format!("its columns are {held}, and {advice}"))
    })
}

fn label_column<'a>(path: &Path, columns: &'a [Column], reader: &Reader) -> Result<Option<&'a Column>> {
    let pictures = picture_column(path, columns)?;
    let others = || columns.iter().filter(|column| column.field() != pictures.field());
    let could_be = || others().filter(|column| matches!(column.kind, Kind::Integer | Kind::Text));
    let chosen = reader.labels.chosen_among(could_be().map(|column| &*column.name));
    let labels = match chosen.map_err(|cause| Error::file(path, cause))? {
        Some(position) => could_be().nth(position),
        None => {
            could_be().filter(|column| names::means_labels(&column.name)).min_by_key(|column| column.name != "label")
        }
    };
    let unused =
        quoted(others().map(|column| &column.name).filter(|name| labels.is_none_or(|used| used.name != **name)));
    if !unused.is_empty() {
        let used = labels.map_or_else(String::new, |used| format!("took `{}` for the labels, and ", used.name));
        reader.tell(path, format!("{used}passed over the columns {unused}"));
    }
    Ok(labels)
}
