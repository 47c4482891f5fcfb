//! A layer as a config states it.

use std::sync::Arc;

use serde::{Deserialize, Serialize, Serializer};
use toml::{Table, Value};

use super::layer::{Extent, LayerRecipe};
use super::layers::{KINDS, USUAL_KEYS};
use super::pytorch;
use crate::names::unknown;
use crate::{Context, Result, invalid, require_key, settings};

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
        let (name, mut keys) = match value {
            Value::Table(mut table) => (table.remove("kind"), table),
            name => (Some(name), Table::new()),
        };
        let nameless = || invalid!("give its `kind`, such as \"conv\"");
        let name = name.as_ref().and_then(Value::as_str).ok_or_else(nameless)?;
        let found = KINDS.iter().find(|(kind, _)| pytorch::letters(kind) == pytorch::letters(name));
        let kinds = Vec::from_iter(KINDS.iter().map(|(kind, _)| kind));
        let (kind, read) = found.ok_or_else(|| pytorch::unsupported(name).unwrap_or(unknown("layer", name, &kinds)))?;
        pytorch::drop_harmless(kind, &mut keys)?;
        let inputs = pytorch::take_inputs(kind, &mut keys);
        let (recipe, mut keys) = read(kind, keys)?;
        keys.extend(inputs.map(|(key, size)| (key.to_owned(), size)));
        Ok(Self { kind, keys, recipe })
    }

    /// Fails if it states another size than that of its input.
    pub(super) fn check_input(&self, input: Extent) -> Result<()> {
        let Some((key, stated)) = pytorch::take_inputs(self.kind, &mut self.keys.clone()) else { return Ok(()) };
        let is_right = stated.as_integer() == Some(input.channels() as i64);
        require_key!(key, is_right, "is {stated}, but the layer gets {input}; remove it, or change what comes before");
        Ok(())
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
