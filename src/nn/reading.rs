//! From a config's values to layers.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use toml::{Table, Value};

use super::layer::BRANCHES;
use super::layers::residual::Residual;
use super::layers::{KINDS, Read, Reader};
use super::pytorch;
use super::spec::{LayerSpec, USUAL_KEYS};
use crate::names::unknown;
use crate::{Context, Result, invalid, settings};

/// A network's layers, in order. Mistakes are told by position.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct LayerSpecs(pub Vec<LayerSpec>);

impl<'de> Deserialize<'de> for LayerSpecs {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        read_all(Vec::deserialize(deserializer)?).map(Self).map_err(serde::de::Error::custom)
    }
}

impl LayerSpec {
    /// A built-in network's layer that needs no keys.
    pub(crate) fn named(kind: &str) -> Self {
        read(kind.into()).expect("a kind that needs no keys")
    }
}

fn read_all(values: Vec<Value>) -> Result<Vec<LayerSpec>> {
    values.into_iter().enumerate().map(|(position, value)| read(value).within(format!("layer {position}"))).collect()
}

/// From a table, or from the name of a layer that needs no keys.
fn read(value: Value) -> Result<LayerSpec> {
    let (name, mut keys) = match value {
        Value::Table(mut table) => (table.remove("kind"), table),
        name => (Some(name), Table::new()),
    };
    let nameless = || invalid!("give its `kind`, such as \"conv\"");
    let name = name.as_ref().and_then(Value::as_str).ok_or_else(nameless)?;
    let kinds = || KINDS.iter().copied().chain([("residual", residual as Reader)]);
    let found = kinds().find(|(kind, _)| pytorch::letters(kind) == pytorch::letters(name));
    let names = Vec::from_iter(kinds().map(|(kind, _)| kind));
    let (kind, read) = found.ok_or_else(|| pytorch::unsupported(name).unwrap_or(unknown("layer", name, &names)))?;
    pytorch::drop_harmless(kind, &mut keys)?;
    let inputs = pytorch::take_inputs(kind, &mut keys);
    let (recipe, mut keys) = read(kind, keys)?;
    keys.extend(inputs.map(|(key, size)| (key.to_owned(), size)));
    Ok(LayerSpec { kind, keys, recipe })
}

/// The one kind whose keys are layers themselves.
fn residual(kind: &str, keys: Table) -> Read {
    #[derive(Default, Serialize, Deserialize)]
    #[serde(default)]
    struct Lists {
        layers: Vec<Value>,
        shortcut: Vec<Value>,
    }
    let (lists, _): (Lists, _) = settings::decode_kind(kind, keys, &USUAL_KEYS, &["kind"])?;
    let layers = read_all(lists.layers).within("in `layers`")?;
    let shortcut = read_all(lists.shortcut).within("in `shortcut`")?;
    let stated = BRANCHES.into_iter().zip([&layers, &shortcut]).filter(|(_, specs)| !specs.is_empty());
    let keys = stated.map(|(key, specs)| (key.into(), Vec::from_iter(specs.iter().map(settings::to_table)).into()));
    let keys = keys.collect();
    Ok((Arc::new(Residual { layers, shortcut }), keys))
}
