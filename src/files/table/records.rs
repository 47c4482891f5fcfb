//! A table of text from CSV, JSON, JSON Lines or Parquet.

use std::io;
use std::path::Path;

use itertools::Itertools;
use serde_json::{Map, Value};

use super::cells::{self, Rows};
use crate::files::archive::MOST_FILES;
use crate::files::parquet::{Kind, Table};
use crate::files::{Format, Tree};

pub(crate) enum Records {
    /// With any header among them.
    Rows(Rows),
    /// `{"labels": null}`, as StyleGAN's tool writes it.
    NoLabels,
    /// JSON that is no table.
    Other,
}

pub(crate) fn read(path: &Path, tree: Tree) -> io::Result<Records> {
    let opened = tree.open(path).map_err(io::Error::other)?;
    if opened.format == Format::Parquet {
        let table = tree.check_on_disk(path).and_then(|()| Table::open(path)).map_err(io::Error::other)?;
        return of_parquet(&table).map(Records::Rows);
    }
    let text = cells::text(opened)?;
    if !(text.trim_start().starts_with(['{', '[']) && crate::files::name_of(path).to_lowercase().contains(".json")) {
        return cells::rows(&text).map(Records::Rows);
    }
    let values = serde_json::Deserializer::from_str(&text).into_iter().collect::<Result<Vec<Value>, _>>();
    let values = values.map_err(|cause| io::Error::other(format!("it is not whole JSON ({cause})")))?;
    Ok(match &values[..] {
        [Value::Object(only)] => match only.get("labels") {
            Some(Value::Null) => Records::NoLabels,
            Some(Value::Array(items)) => of_items(items),
            _ => of_pairs(only),
        },
        [Value::Array(items)] => of_items(items),
        lines => of_items(lines),
    })
}

/// Pairs of a name and a label, or objects.
fn of_items(items: &[Value]) -> Records {
    let keys = items.first().and_then(Value::as_object).map(|first| first.keys().cloned().collect_vec());
    let row = |item: &Value| match (&keys, item.as_array().map(Vec::as_slice)) {
        (Some(keys), _) => Some(keys.iter().map(|key| cell(&item[key])).collect()),
        (None, Some([name, label])) => Some(vec![cell(name), cell(label)]),
        _ => None,
    };
    let rows: Option<Rows> =
        [Some(keys.clone().unwrap_or_else(usual_header))].into_iter().chain(items.iter().map(row)).collect();
    rows.map_or(Records::Other, Records::Rows)
}

fn of_pairs(labels: &Map<String, Value>) -> Records {
    if labels.values().any(|label| label.is_array() || label.is_object()) {
        return Records::Other;
    }
    let rows = labels.iter().map(|(name, label)| vec![name.clone(), cell(label)]);
    Records::Rows([usual_header()].into_iter().chain(rows).collect())
}

fn usual_header() -> Vec<String> {
    vec!["file".into(), "label".into()]
}

/// A one-hot list is its position.
fn cell(value: &Value) -> String {
    let hot = |list: &Vec<Value>| {
        let (position, only) =
            list.iter().enumerate().filter(|(_, entry)| entry.as_f64() != Some(0.0)).exactly_one().ok()?;
        (list.len() > 1 && only.as_f64() == Some(1.0)).then(|| position.to_string())
    };
    match value {
        Value::String(text) => text.trim().into(),
        other => other.as_array().and_then(hot).unwrap_or_else(|| other.to_string()),
    }
}

fn of_parquet(table: &Table) -> io::Result<Rows> {
    if table.rows > MOST_FILES {
        return Err(io::Error::other(format!("it has more than the limit of {MOST_FILES} rows")));
    }
    let mut rows = vec![Vec::new(); table.rows + 1];
    for column in table.columns.iter().filter(|column| matches!(column.kind, Kind::Integer | Kind::Text)) {
        let cells =
            [column.name.clone()].into_iter().chain(table.texts(column)?.into_iter().map(Option::unwrap_or_default));
        rows.iter_mut().zip(cells).for_each(|(row, cell)| row.push(cell));
    }
    Ok(rows)
}
