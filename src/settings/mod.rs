//! TOML settings: reading, layering, `KEY=VALUE` overrides, and errors that name the key.

mod decoding;
mod limits;

mod open;

use std::path::{Path, PathBuf};

use itertools::Itertools;
use serde::Serialize;
use toml::{Table, Value};

use crate::names::{normalise, unknown};
use crate::{Context, Result, files, invalid, require};
pub(crate) use decoding::{check_key, decode, decode_kind, decode_under, one_or_list, one_or_many};
pub(crate) use limits::{at_least_one, fraction, positive, positive_if_set, within};

pub(crate) use open::{Extended, keys_of, table_without_nulls, try_to_table, with_nulls};

/// Embeds TOML files of a folder of the package, as pairs of name and text.
macro_rules! presets {
    ($folder:literal: $($name:literal),+) => {
        &[$(($name, include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/", $folder, "/", $name, ".toml")))),+]
    };
}
pub(crate) use presets;

/// Parses TOML text, with the line of any mistake.
pub(crate) fn parse(text: &str) -> Result<Table> {
    let table: Table = text.parse().map_err(|error: toml::de::Error| {
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or("");
        let line = before.matches('\n').count() + 1;
        let shown: String = text.lines().nth(line - 1).unwrap_or("").trim().chars().take(60).collect();
        let hint = if shown.contains('\\') { "; put paths with backslashes in 'single quotes'" } else { "" };
        invalid!("line {line} (`{shown}`) is not TOML: {}{hint}", error.message().trim().replace('\n', "; "))
    })?;
    let garbled = table.to_string().contains(char::REPLACEMENT_CHARACTER);
    require!(!garbled, "a value has letters of an unknown encoding; save the file as UTF-8");
    Ok(table)
}

pub(crate) fn read(path: &Path) -> Result<Table> {
    parse(&files::read_text(path)?).in_file(path)
}

/// Reads the preset or file called `name`, with the folder that its relative paths start from.
pub(crate) fn preset_or_file(what: &str, name: &str, presets: &[(&str, &str)]) -> Result<(Table, PathBuf)> {
    let path = Path::new(name);
    match presets.iter().find(|(preset, _)| *preset == normalise(name)) {
        Some((_, text)) if !path.is_file() => Ok((parse(text)?, PathBuf::new())),
        _ if path.exists() || path.extension().is_some() => Ok((read(path)?, files::folder_of(path).to_owned())),
        _ => Err(unknown(what, name, &presets.iter().map(|(name, _)| name).collect_vec())),
    }
}

pub(crate) fn to_table(settings: &impl Serialize) -> Table {
    Table::try_from(settings).expect("settings are plain TOML values")
}

/// Lays `top` over `base`, table by table.
pub(crate) fn merge(base: &mut Table, top: Table) {
    for (key, value) in top {
        match (base.get_mut(&key), value) {
            (Some(Value::Table(below)), Value::Table(above)) => merge(below, above),
            (_, value) => drop(base.insert(key, value)),
        }
    }
}

/// Gives `top` whatever it lacks of `base`.
pub(crate) fn lay_over(top: &mut Table, mut base: Table) {
    merge(&mut base, std::mem::take(top));
    *top = base;
}

/// The value of a dotted key.
pub(crate) fn get<'a>(table: &'a Table, key: &str) -> Option<&'a Value> {
    let mut parts = key.split('.');
    let first = table.get(parts.next()?)?;
    parts.try_fold(first, |value, part| value.get(part))
}

/// Every value under its dotted key. Lists of tables are entered by position.
pub(crate) fn flatten(table: Table) -> Vec<(String, Value)> {
    let entries = |(key, value): (String, Value)| {
        let below: Table = match value {
            Value::Table(table) => table,
            Value::Array(list) if list.first().is_some_and(Value::is_table) => {
                (0..).map(|at: usize| at.to_string()).zip(list).collect()
            }
            value => return vec![(key, value)],
        };
        flatten(below).into_iter().map(|(inner, value)| (format!("{key}.{inner}"), value)).collect()
    };
    table.into_iter().flat_map(entries).collect()
}

/// Splits `KEY=VALUE`. A value that is not TOML is text, so names and paths need no quotes.
pub(crate) fn assignment(text: &str) -> Result<(String, Value)> {
    let (key, value) = text.split_once('=').ok_or_else(|| invalid!("`{text}` should be KEY=VALUE"))?;
    let value = value.trim();
    let as_toml = |text: &str| text.parse::<Value>().ok().filter(|value| !value.is_datetime());
    let with_plain_backslashes = || as_toml(&value.replace('\\', r"\\"));
    let parsed = as_toml(value).filter(|_| !quotes_windows_path(value)).or_else(with_plain_backslashes);
    let number = || value.parse().ok().map(Value::Float);
    Ok((key.trim().to_owned(), parsed.or_else(number).unwrap_or_else(|| value.into())))
}

/// Whether TOML would take the backslashes of a path such as "C:\temp\new" for escapes.
fn quotes_windows_path(text: &str) -> bool {
    let starts_path = |start: &[u8]| matches!(start, [b'"', drive, b':', b'\\', next] if drive.is_ascii_alphabetic() && *next != b'\\');
    text.as_bytes().windows(5).any(starts_path)
}

/// Sets a dotted key, where `constraints.0.count` and `constraints[0].count` reach into a list.
pub(crate) fn set(table: &mut Table, key: &str, value: Value) -> Result<()> {
    let mut root = Value::Table(std::mem::take(table));
    let mut parts = key.split(['.', '[', ']']).filter(|part| !part.is_empty());
    let place = parts.try_fold(&mut root, |place, part| match place {
        Value::Table(table) => Ok(table.entry(part).or_insert_with(|| Table::new().into())),
        Value::Array(list) => match part.parse::<usize>() {
            Ok(index) if index <= list.len() => {
                list.extend((index == list.len()).then(|| Table::new().into()));
                Ok(&mut list[index])
            }
            _ => Err(invalid!("`{key}`: expected a position from 0 to {} before `{part}`", list.len())),
        },
        _ => Err(invalid!("`{key}`: there is no table to hold `{part}`")),
    })?;
    *place = value;
    let Value::Table(changed) = root else { return Err(invalid!("a setting needs a key before `=`")) };
    *table = changed;
    Ok(())
}
