//! Kinds of constraint that a program adds to the built-in ones.

use std::fmt;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use toml::Table;

use super::{Kind, Set};
use crate::game::Layout;
use crate::names::{normalise, unknown};
use crate::{Error, Result, require_key, settings};

/// A set's own settings, and how to build it from them.
///
/// Derive `Serialize` and `Deserialize` on a struct with braces, and enter it with
/// [`Catalogue::with_set`](crate::Catalogue::with_set). Its fields become keys of
/// `[[constraints]]`, beside `player`, `parameters` and `each`. `examples/register_set.rs` is a whole program.
pub trait SetRecipe: Send + Sync + RefUnwindSafe {
    /// The set for a flat vector that holds the selected tensors, one after the other.
    fn build(&self, selected: &Layout) -> Result<Arc<dyn Set>>;
}

type Reader = fn(&mut OwnSet) -> Result<()>;

#[derive(Clone, Default)]
pub struct OwnKinds(Vec<(&'static str, Reader)>);

/// The part of a `[[constraints]]` table that belongs to such a kind.
#[derive(Clone)]
pub struct OwnSet {
    pub kind: String,
    pub settings: Table,
    /// `None` until the kind has been found in a catalogue.
    recipe: Option<Arc<dyn SetRecipe>>,
}

impl OwnKinds {
    pub fn add<R: SetRecipe + Serialize + DeserializeOwned + 'static>(&mut self, kind: &'static str) {
        self.0.push((kind, read::<R>));
    }

    /// The built-in kinds, then the added ones.
    pub fn names(&self) -> Vec<&'static str> {
        Kind::ALL.iter().map(|kind| kind.name()).chain(self.0.iter().map(|(kind, _)| *kind)).collect()
    }

    /// Types the set's keys and fills in their defaults. If `is_lenient`, an unknown kind stays as it is.
    pub fn resolve(&self, set: &mut OwnSet, is_lenient: bool) -> Result<()> {
        match self.0.iter().find(|(kind, _)| *kind == set.kind) {
            Some((_, read)) => read(set),
            None if is_lenient => Ok(()),
            None => Err(unknown("constraint kind", &set.kind, &self.names())),
        }
    }
}

fn read<R: SetRecipe + Serialize + DeserializeOwned + 'static>(set: &mut OwnSet) -> Result<()> {
    let recipe: R = settings::decode(set.settings.clone())?;
    let (keys, resolved) = (settings::keys_of(&recipe), settings::try_to_table(&recipe)?);
    for key in set.settings.keys() {
        require_key!(key, keys.contains(key), "does not apply; its keys are {}", keys.join(", "));
    }
    if let Some(key) = keys.iter().find(|key| super::SetSpec::COMMON_KEYS.contains(&key.as_str())) {
        return Err(Error::Input(format!("its recipe has a field `{key}`, which all constraints share; rename it")));
    }
    set.settings = resolved;
    set.recipe = Some(Arc::new(recipe));
    Ok(())
}

impl OwnSet {
    pub fn new(kind: &str, settings: Table) -> Self {
        Self { kind: normalise(kind), settings, recipe: None }
    }

    pub fn is_lacking(&self) -> bool {
        self.recipe.is_none()
    }

    pub fn build(&self, selected: &Layout) -> Result<Arc<dyn Set>> {
        let lacking = || Error::Input(format!("this program lacks the constraint kind `{}`", self.kind));
        self.recipe.as_ref().ok_or_else(lacking)?.build(selected)
    }
}

impl PartialEq for OwnSet {
    fn eq(&self, other: &Self) -> bool {
        self.kind == other.kind && self.settings == other.settings
    }
}

impl fmt::Debug for OwnSet {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple(&self.kind).field(&self.settings).finish()
    }
}
