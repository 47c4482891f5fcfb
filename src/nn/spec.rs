//! A layer as a config states it.

use std::sync::Arc;

use serde::{Deserialize, Serialize, Serializer};
use toml::{Table, Value};

use super::layer::LayerRecipe;
use super::layers::{KINDS, USUAL_KEYS};
use crate::names::{normalise, unknown};
use crate::{Context, Result, invalid, settings};

#[derive(Clone, derive_more::Debug, derive_more::PartialEq, Serialize)]
pub(crate) struct LayerSpec {
    pub kind: &'static str,
    #[serde(flatten, serialize_with = "with_usual_keys")]
    keys: Table,
    #[serde(skip)]
    #[debug(skip)]
    #[partial_eq(skip)]
    pub(super) recipe: Arc<dyn LayerRecipe>,
}

fn with_usual_keys<S: Serializer>(keys: &Table, to: S) -> Result<S::Ok, S::Error> {
    settings::with_nulls(keys, &USUAL_KEYS, to)
}

impl LayerSpec {
    pub(crate) fn new(kind: &'static str, recipe: impl LayerRecipe + Serialize + 'static) -> Self {
        Self { kind, keys: settings::to_table(&recipe), recipe: Arc::new(recipe) }
    }

    /// A built-in network's layer that needs no keys.
    pub(crate) fn named(kind: &str) -> Self {
        Self::read(kind.into()).expect("a kind that needs no keys")
    }

    /// From a table, or from the name of a layer that needs no keys.
    fn read(value: Value) -> Result<Self> {
        let (name, keys) = match value {
            Value::Table(mut table) => (table.remove("kind"), table),
            name => (Some(name), Table::new()),
        };
        let nameless = || invalid!("give its `kind`, such as \"conv\"");
        let name = name.as_ref().and_then(Value::as_str).ok_or_else(nameless)?;
        // PyTorch's names serve too, such as `ConvTranspose2d` and `Unflatten`.
        let letters = |name: &str| normalise(name).replace('-', "");
        let wanted = letters(name).replace("unflatten", "reshape").replace("norm1d", "norm");
        let found = KINDS.iter().find(|(kind, _)| letters(kind) == wanted.trim_end_matches("2d"));
        let (kind, read) =
            found.ok_or_else(|| unknown("layer", name, &Vec::from_iter(KINDS.iter().map(|(kind, _)| kind))))?;
        let (recipe, keys) = read(kind, keys)?;
        Ok(Self { kind, keys, recipe })
    }
}

/// A network's layers, in order. Mistakes are told by position.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct LayerSpecs(pub Vec<LayerSpec>);

impl<'de> Deserialize<'de> for LayerSpecs {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let read = |(position, value)| LayerSpec::read(value).within(format!("layer {position}"));
        let specs: Result<_> = Vec::<Value>::deserialize(deserializer)?.into_iter().enumerate().map(read).collect();
        specs.map(Self).map_err(serde::de::Error::custom)
    }
}
