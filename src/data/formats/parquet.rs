//! Pictures and labels in Parquet files, as Hugging Face keeps its data sets.

use std::io;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::gallery::{Gallery, native_shape};
use super::picture;
use crate::data::{Images, Sizing, labels, limits, names};
use crate::files::parquet::{Column, Kind, Table};
use crate::{Error, Progress, Result, files, quoted};

pub(crate) fn holds_pictures(path: &Path) -> bool {
    Table::open(path).is_ok_and(|table| table.columns.iter().any(|column| column.kind == Kind::Bytes))
}

/// Reads the shards of one data set, in order. `source` is what messages call them.
pub(crate) fn load(source: &Path, shards: &[PathBuf], sizing: Sizing, progress: &dyn Progress) -> Result<Images> {
    let mut classes = Vec::new();
    let mut class_names = Vec::new();
    let rows =
        shards.iter().try_fold(0_usize, |rows, path| Table::open(path).map(|table| rows.saturating_add(table.rows)))?;
    limits::check_count(rows).map_err(|cause| Error::file(source, cause))?;
    let stored = || {
        let mut shapes = Vec::new();
        let mut measure =
            |cells: &[Option<&[u8]>]| shapes.par_extend(cells.par_iter().filter_map(|cell| picture::measure((*cell)?)));
        shards.iter().try_for_each(|path| for_each_batch(path, &mut measure)).map(|()| native_shape(shapes))
    };
    let mut gallery = Gallery::new(source, rows, sizing, stored)?;
    let sizing = gallery.sizing();
    let decode = |cell: &Option<&[u8]>| picture::decode(cell.ok_or_else(|| io::Error::other("it is missing"))?, sizing);
    for (position, path) in shards.iter().enumerate() {
        let table = Table::open(path)?;
        let (_, of_labels) = choose_columns(path, &table.columns, if position == 0 { progress } else { &() })?;
        for_each_batch(path, |cells| gallery.add(cells.par_iter().map(decode).collect()))?;
        let of_shard = of_labels.map_or_else(|| Ok(vec![None; table.rows]), |column| table.texts(column));
        classes.extend(of_shard.map_err(|cause| files::unreadable(path, &cause))?);
        class_names = of_labels.and_then(|column| listed_names(&table, column)).unwrap_or(class_names);
    }
    let (stack, kept) = gallery.finish(|row| format!("row {}", row + 1), progress)?;
    // Hugging Face gives the label −1 to an image that has none.
    let classes: Vec<String> =
        kept.iter().filter_map(|&row| classes[row].take()).filter(|class| !class.starts_with('-')).collect();
    let labels = match classes.len() {
        0 => None,
        count if count == kept.len() => labels::or_none(labels::from_names(&classes), source, progress),
        _ => labels::or_none(Err(io::Error::other("some rows have no label")), source, progress),
    };
    Images::new(source, stack, labels.map(|labels| labels.named(class_names)))
}

/// Hands over a shard's pictures, some rows at a time.
fn for_each_batch(path: &Path, take: impl FnMut(&[Option<&[u8]>])) -> Result<()> {
    let table = Table::open(path)?;
    let (of_pictures, _) = choose_columns(path, &table.columns, &())?;
    table.for_each_batch(of_pictures, take).map_err(|cause| files::unreadable(path, &cause))
}

/// The names that Hugging Face notes for a column of classes.
fn listed_names(table: &Table, column: &Column) -> Option<Vec<String>> {
    let notes: serde_json::Value = serde_json::from_str(table.note("huggingface")?).ok()?;
    serde_json::from_value(notes["info"]["features"][&column.name]["names"].clone()).ok()
}

/// The column of pictures and that of labels.
fn choose_columns<'a>(
    path: &Path,
    columns: &'a [Column],
    progress: &dyn Progress,
) -> Result<(&'a Column, Option<&'a Column>)> {
    let of_bytes = || columns.iter().filter(|column| column.kind == Kind::Bytes);
    let only = of_bytes().next().filter(|_| of_bytes().count() == 1);
    let Some(pictures) = only.or_else(|| of_bytes().find(|column| ["image", "img"].contains(&column.field()))) else {
        let advice = if of_bytes().next().is_some() {
            "several could be the pictures; name the one you mean `image`"
        } else {
            "none holds PNG or JPEG bytes; save the pixels with numpy.save, as [N, H, W]"
        };
        let held = quoted(columns.iter().map(|column| &column.name));
        return Err(Error::file(path, format!("its columns are {held}, and {advice}")));
    };
    let mut others: Vec<&Column> = columns.iter().filter(|column| column.field() != pictures.field()).collect();
    let could_be = others.iter().filter(|column| matches!(column.kind, Kind::Integer | Kind::Text));
    let labels =
        could_be.filter(|column| names::means_labels(&column.name)).min_by_key(|column| column.name != "label");
    let labels = labels.copied();
    others.retain(|column| labels.is_none_or(|labels| labels.name != column.name));
    if !others.is_empty() {
        let unused = quoted(others.iter().map(|column| &column.name));
        progress.notice(&format!("{}: passed over the columns {unused}", path.display()));
    }
    Ok((pictures, labels))
}
