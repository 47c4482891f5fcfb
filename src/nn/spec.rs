//! A layer as a config states it.

use std::sync::Arc;

use serde::{Serialize, Serializer};
use toml::Table;

use super::layer::{Extent, LayerRecipe};
use super::pytorch;
use crate::{Result, require_key, settings};

/// JSON lists these for any kind. A new key need not be among them.
pub(super) const USUAL_KEYS: [&str; 8] =
    ["outputs", "kernel", "stride", "padding", "output_padding", "bias", "slope", "shape"];

#[derive(Clone, derive_more::Debug, derive_more::PartialEq, Serialize)]
pub(crate) struct LayerSpec {
    pub kind: &'static str,
    #[serde(flatten, serialize_with = "with_usual_keys")]
    pub(super) keys: Table,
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

    /// Fails if it states another size than that of its input.
    pub(super) fn check_input(&self, input: Extent) -> Result<()> {
        let Some((key, stated)) = pytorch::take_inputs(self.kind, &mut self.keys.clone()) else { return Ok(()) };
        let is_right = stated.as_integer() == Some(input.channels() as i64);
        require_key!(key, is_right, "is {stated}, but the layer gets {input}; remove it, or change what comes before");
        Ok(())
    }
}
