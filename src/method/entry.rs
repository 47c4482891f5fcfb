//! One method of a catalogue, and how its own keys are read.

use std::any::TypeId;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use toml::{Table, Value};

use super::{Common, Purpose, Recipe};
use crate::{Result, settings};

#[derive(Clone)]
pub(super) struct Entry {
    pub name: &'static str,
    pub recipe_type: TypeId,
    pub keys: Vec<String>,
    /// Takes the method's own keys from a table, and may change the common defaults.
    pub read: fn(&Table, Purpose, &mut Common) -> Result<Checked>,
}

/// Every key of a method beyond the common ones, also those that are unset.
pub(super) type OwnValues = Vec<(String, Option<Value>)>;
type Checked = (Arc<dyn Recipe>, OwnValues);

impl Entry {
    pub(super) fn of<R: Recipe + Default + Serialize + DeserializeOwned + 'static>(name: &'static str) -> Self {
        Self { name, recipe_type: TypeId::of::<R>(), keys: settings::keys_of(&R::default()), read: read::<R> }
    }
}

fn read<R>(given: &Table, purpose: Purpose, common: &mut Common) -> Result<Checked>
where
    R: Recipe + Default + Serialize + DeserializeOwned + 'static,
{
    let defaults = match purpose {
        Purpose::Networks => R::default(),
        Purpose::SmallGames => R::for_small_games(common),
    };
    let keys = settings::keys_of(&defaults);
    let (recipe, table) = if keys.is_empty() {
        (defaults, Table::new())
    } else {
        let mut table = settings::try_to_table(&defaults)?;
        settings::merge(&mut table, given.clone().into_iter().filter(|(key, _)| keys.contains(key)).collect());
        let recipe: R = settings::decode_under("method", table)?;
        recipe.check()?;
        let table = settings::try_to_table(&recipe)?;
        (recipe, table)
    };
    if purpose == Purpose::Networks {
        recipe.fit_to_networks(common);
    }
    Ok((Arc::new(recipe), keys.into_iter().map(|key| (key.clone(), table.get(&key).cloned())).collect()))
}
