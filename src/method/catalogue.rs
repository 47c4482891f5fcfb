//! The methods and kinds of sets that can be named.

use std::fmt;
use std::sync::{Arc, LazyLock};

use serde::Serialize;
use serde::de::DeserializeOwned;
use toml::{Table, Value};

use super::{Common, MethodName, Purpose, Recipe, families};
use crate::constraint::{OwnKinds, SetRecipe};
use crate::names::{normalise, unknown};
use crate::{Error, Result, settings};

/// The methods and kinds of sets that configs, studies and problem files may name.
///
/// The default holds the built-in ones. Add yours, and hand it to [`cli::run`](crate::cli::run).
/// A name that is taken or cannot be typed is an error when the catalogue is first used.
#[derive(Clone)]
pub struct Catalogue {
    methods: Arc<Vec<Entry>>,
    pub(crate) sets: OwnKinds,
    /// The first mistake made in filling it.
    fault: Option<String>,
    /// Whether a name that it lacks is kept as it is. A stored run may be another program's.
    pub(crate) is_lenient: bool,
}

#[derive(Clone)]
pub struct Entry {
    pub name: MethodName,
    pub keys: Vec<String>,
    /// Takes the method's own keys from a table, and may change the common defaults.
    pub read: fn(&Table, Purpose, &mut Common) -> Result<Own>,
}

/// A method's own settings.
pub struct Own {
    pub recipe: Arc<dyn Recipe>,
    /// Every key, also those that are unset.
    pub values: Vec<(String, Option<Value>)>,
}

impl Default for Catalogue {
    fn default() -> Self {
        static BUILT_IN: LazyLock<Catalogue> = LazyLock::new(|| {
            let empty =
                Catalogue { methods: Arc::default(), sets: OwnKinds::default(), fault: None, is_lenient: false };
            families::register(empty)
        });
        BUILT_IN.clone()
    }
}

impl Catalogue {
    /// Adds a method whose own settings are the fields of `R`.
    #[must_use]
    pub fn with_method<R>(mut self, name: &'static str) -> Self
    where
        R: Recipe + Default + Serialize + DeserializeOwned + 'static,
    {
        let keys = settings::keys_of(&R::default());
        self.check_entry("method", name, self.find(name).is_some());
        if let Some(key) = keys.iter().find(|key| Common::KEYS.contains(&key.as_str())) {
            self.fault.get_or_insert(format!(
                "the method `{name}` has a setting `{key}`, which all methods share; read it from `Common`, or rename it"
            ));
        }
        let name = name.parse().unwrap_or(MethodName::Other(name));
        Arc::make_mut(&mut self.methods).push(Entry { name, keys, read: read::<R> });
        self
    }

    /// Adds a kind of constraint on weights or coordinates, whose own keys are the fields of `R`.
    #[must_use]
    pub fn with_set<R>(mut self, kind: &'static str) -> Self
    where
        R: SetRecipe + Serialize + DeserializeOwned + 'static,
    {
        self.check_entry("constraint kind", kind, self.sets.names().contains(&kind));
        self.sets.add::<R>(kind);
        self
    }

    /// Every method, in the order of entry.
    pub fn methods(&self) -> Vec<MethodName> {
        self.methods.iter().map(|entry| entry.name).collect()
    }

    /// The method that a user means by `text`.
    pub fn method(&self, text: &str) -> Result<MethodName> {
        let names = || self.methods.iter().map(|entry| entry.name.name()).collect::<Vec<_>>();
        self.find(text).map(|entry| entry.name).ok_or_else(|| unknown("method", text, &names()))
    }

    /// The same catalogue, for reading what was stored.
    pub(crate) fn lenient(&self) -> Self {
        Self { is_lenient: true, ..self.clone() }
    }

    pub(crate) fn check(&self) -> Result<()> {
        self.fault.as_ref().map_or(Ok(()), |fault| Err(Error::Input(format!("in this program's catalogue, {fault}"))))
    }

    pub(super) fn entries(&self) -> &[Entry] {
        &self.methods
    }

    pub(super) fn find(&self, text: &str) -> Option<&Entry> {
        let wanted = normalise(text);
        self.methods.iter().find(|entry| entry.name.name() == wanted)
    }

    fn check_entry(&mut self, what: &str, name: &str, is_taken: bool) {
        let is_plain = |letter: char| letter.is_ascii_lowercase() || letter.is_ascii_digit() || "-+".contains(letter);
        if is_taken {
            self.fault.get_or_insert(format!("the {what} `{name}` stands twice; choose another name"));
        } else if name.is_empty() || !name.chars().all(is_plain) {
            self.fault.get_or_insert(format!("the {what} `{name}` needs a name of small letters, digits and hyphens"));
        }
    }
}

impl fmt::Debug for Catalogue {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Catalogue").field("methods", &self.methods()).field("sets", &self.sets.names()).finish()
    }
}

fn read<R>(given: &Table, purpose: Purpose, common: &mut Common) -> Result<Own>
where
    R: Recipe + Default + Serialize + DeserializeOwned + 'static,
{
    let defaults = match purpose {
        Purpose::Networks => R::default(),
        Purpose::SmallGames => R::for_small_games(common),
    };
    let keys = settings::keys_of(&defaults);
    if keys.is_empty() {
        return Ok(Own { recipe: Arc::new(defaults), values: Vec::new() });
    }
    let (mut table, mut own) = (settings::try_to_table(&defaults)?, given.clone());
    own.retain(|key, _| keys.iter().any(|known| known == key));
    settings::merge(&mut table, own);
    let recipe: R = settings::decode_under("method", table)?;
    recipe.check()?;
    let table = settings::try_to_table(&recipe)?;
    let values = keys.into_iter().map(|key| (key.clone(), table.get(&key).cloned())).collect();
    Ok(Own { recipe: Arc::new(recipe), values })
}
