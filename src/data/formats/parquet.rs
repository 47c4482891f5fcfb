//! Pictures and labels in Parquet files, as Hugging Face keeps its data sets.

use std::io;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::{picture, pictures};
use crate::data::{Images, labels, names, pixels};
use crate::error::quoted;
use crate::files::parquet::{Column, Kind, Table};
use crate::{Error, Progress, Result, files};

pub fn holds_pictures(path: &Path) -> bool {
    Table::open(path).is_ok_and(|table| table.columns.iter().any(|column| column.kind == Kind::Bytes))
}

/// Reads the shards of one data set, in order. `source` is what messages call them.
pub fn load(source: &Path, shards: &[PathBuf], progress: &dyn Progress) -> Result<Images> {
    let (mut decoded, mut classes) = (Vec::new(), Vec::new());
    for (position, path) in shards.iter().enumerate() {
        let table = Table::open(path)?;
        pixels::within_limit(decoded.len().saturating_add(table.rows)).map_err(|cause| Error::file(source, cause))?;
        let (of_pictures, of_labels) =
            choose_columns(path, &table.columns, if position == 0 { progress } else { &() })?;
        let decode = |cell: &Option<&[u8]>| picture::decode(cell.ok_or_else(|| io::Error::other("it is missing"))?);
        let unreadable = |cause: io::Error| files::unreadable(path, &cause);
        table
            .for_each_batch(of_pictures, |cells| decoded.par_extend(cells.par_iter().map(decode)))
            .map_err(unreadable)?;
        let of_shard = of_labels.map_or_else(|| Ok(vec![None; table.rows]), |column| table.texts(column));
        classes.extend(of_shard.map_err(unreadable)?);
    }
    let (pixels, kept) = pictures::gather(source, decoded, |row| format!("row {}", row + 1), progress)?;
    // Hugging Face gives the label −1 to an image that has none.
    let classes: Vec<String> =
        kept.iter().filter_map(|&row| classes[row].take()).filter(|class| !class.starts_with('-')).collect();
    let labels = match classes.len() {
        0 => None,
        count if count == kept.len() => labels::or_none(labels::from_names(&classes), source, progress),
        _ => labels::or_none(Err(io::Error::other("some rows have no label")), source, progress),
    };
    Images::new(source, pixels, labels)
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
            "none holds PNG or JPEG bytes; save the pixels with numpy.save, as [N, 28, 28]"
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
