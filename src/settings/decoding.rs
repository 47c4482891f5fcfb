//! From a table to typed settings, with errors that carry the key.

use itertools::Itertools;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use toml::{Table, Value};

use super::open::{keys_of, try_to_table};
use crate::names::check_known;
use crate::{Error, Result, invalid};

pub(crate) fn decode<T: DeserializeOwned>(table: Table) -> Result<T> {
    decode_under("", table)
}

/// As [`decode`], for a table that lies under the key `outer`.
pub(crate) fn decode_under<T: DeserializeOwned>(outer: &str, table: Table) -> Result<T> {
    let mut value = Value::Table(table);
    accept_whole_floats(&mut value);
    let error = match serde_path_to_error::deserialize(value) {
        Ok(settings) => return Ok(settings),
        Err(error) => error,
    };
    let path = error.path().iter().map(|part| part.to_string().replace(['[', ']'], ""));
    let key = std::iter::once(outer.to_owned()).chain(path).filter(|part| !part.is_empty()).join(".");
    let cause = error.inner().message();
    // Serde tells the names of a struct's fields only in its messages.
    let names = cause.split('`').skip(1).step_by(2).collect_vec();
    match names[..] {
        [given, ref known @ ..] if cause.starts_with("unknown field") => {
            check_key(key.strip_suffix(given).unwrap_or(&key).trim_end_matches('.'), given, known)?;
        }
        [missing] if cause.starts_with("missing field") => {
            return Err(Error::key(format!("{key}.{missing}").trim_start_matches('.'), "is missing"));
        }
        _ => {}
    }
    let in_words =
        |cause: String, name| cause.replace(&format!("expected {name}"), "expected a whole number, 0 or more");
    let cause = ["u64", "usize", "u32"].into_iter().fold(cause.replace("f64", "a number"), in_words);
    Err(if key.is_empty() {
        Error::Input(cause)
    } else {
        Error::Key { message: format!("`{key}`: {cause}"), key }.if_detailed()
    })
}

/// Types the keys of one kind of constraint or layer, and writes them out again with their defaults. `usual`
/// are keys that only other kinds may have, and `shared` those that all have.
pub(crate) fn decode_kind<R: Serialize + DeserializeOwned>(
    kind: &str,
    table: Table,
    usual: &[&str],
    shared: &[&str],
) -> Result<(R, Table)> {
    let decoded = decode::<R>(table.clone());
    // A mistyped key is told before the one that it leaves missing.
    let declared = serde_aux::serde_introspection::serde_introspect::<R>();
    let own = decoded.as_ref().map_or_else(|_| declared.iter().map(|key| key.to_string()).collect(), keys_of);
    let is_known = |key: &String| declared.contains(&&**key) || own.contains(key);
    if let Some(key) = table.keys().find(|key| !is_known(key) && (decoded.is_ok() || !declared.is_empty())) {
        let of_any_kind = own.iter().map(String::as_str).chain(usual.iter().chain(shared).copied());
        check_key("", key, &of_any_kind.unique().collect_vec())?;
        let advice = if own.is_empty() { "remove it".into() } else { format!("its keys are {}", own.join(", ")) };
        return Err(Error::key(key, format!("does not apply to {kind}; {advice}")));
    }
    if let Some(key) = own.iter().find(|key| shared.contains(&key.as_str())) {
        return Err(invalid!("its recipe has a field `{key}`, which all kinds share; rename it"));
    }
    let recipe = decoded?;
    let keys = try_to_table(&recipe)?;
    Ok((recipe, keys))
}

/// Fails, suggesting another, unless the key is one that this table may have.
pub(crate) fn check_key(table: &str, key: &str, known: &[impl AsRef<str>]) -> Result<()> {
    let place = if table.is_empty() { String::new() } else { format!("in [{table}], ") };
    check_known("key", key, known)
        .map_err(|error| Error::Unknown { name: key.into(), message: format!("{place}{error}") }.if_detailed())
}

/// People write `updates = 1e4`. Keys that want a float take the integer just as well.
fn accept_whole_floats(value: &mut Value) {
    match value {
        Value::Float(number) if number.fract() == 0.0 && number.abs() < 1e15 => *value = Value::Integer(*number as i64),
        Value::Array(list) => list.iter_mut().for_each(accept_whole_floats),
        Value::Table(table) => table.iter_mut().for_each(|(_, value)| accept_whole_floats(value)),
        _ => {}
    }
}

/// Lets a key hold one value, a list of them, or in JSON null.
pub(crate) fn one_or_many<'de, D: Deserializer<'de>, T: DeserializeOwned>(from: D) -> Result<Vec<T>, D::Error> {
    let list = match Option::deserialize(from)? {
        Some(Value::Array(list)) => list,
        at_most_one => Vec::from_iter(at_most_one),
    };
    let item =
        |value: Value| value.try_into().map_err(|error: toml::de::Error| serde::de::Error::custom(error.message()));
    list.into_iter().map(item).collect()
}

/// Writes a list of one as that one value, and an empty one as an unset key.
pub(crate) fn one_or_list<S: Serializer, T: Serialize>(list: &[T], to: S) -> Result<S::Ok, S::Error> {
    match list {
        [] => to.serialize_none(),
        [only] => only.serialize(to),
        _ => list.serialize(to),
    }
}
