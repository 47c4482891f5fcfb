//! The methods and kinds of sets that can be named.

use std::sync::{Arc, LazyLock};

use itertools::Itertools;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::entry::Entry;
use super::{Common, MethodName, Recipe, builtin};
use crate::constraint::{self, Kind, SetRecipe};
use crate::names::{normalise, unknown};
use crate::{Result, invalid};

/// The methods and kinds of sets that configs, studies and problem files may name.
///
/// The default holds the built-in ones. Add yours, and hand it to [`cli::run`](crate::cli::run).
/// A name that is taken or cannot be typed is an error when the catalogue is first used.
///
/// ```
/// use acvi::Catalogue;
/// use acvi::method::MethodName;
///
/// assert_eq!(Catalogue::default().method("PI_ACVI")?, MethodName::PiAcvi);
/// # Ok::<(), acvi::Error>(())
/// ```
#[derive(Clone, derive_more::Debug)]
pub struct Catalogue {
    #[debug("{:?}", self.methods())]
    pub(super) methods: Arc<Vec<Entry>>,
    #[debug(skip)]
    pub(crate) sets: Vec<Kind>,
    /// The first mistake made in filling it.
    fault: Option<String>,
    /// Whether a name that it lacks is kept as it is. A stored run may be another program's.
    pub(crate) is_lenient: bool,
}

impl Default for Catalogue {
    fn default() -> Self {
        static METHODS: LazyLock<Arc<Vec<Entry>>> = LazyLock::new(|| builtin::all().into());
        Self { methods: METHODS.clone(), sets: constraint::builtin::all(), fault: None, is_lenient: false }
    }
}

impl Catalogue {
    /// Adds a method whose own settings are the fields of `R`.
    #[must_use]
    pub fn with_method<R>(mut self, name: &'static str) -> Self
    where
        R: Recipe + Default + Serialize + DeserializeOwned + 'static,
    {
        let entry = Entry::of::<R>(name);
        self.check_entry("method", name, self.find(name).is_some());
        if let Some(key) = entry.keys.iter().find(|key| Common::has_key(key)) {
            self.fault.get_or_insert(format!(
                "the method `{name}` has a setting `{key}`, which all methods share; read it from `Common`, or rename it"
            ));
        }
        Arc::make_mut(&mut self.methods).push(entry);
        self
    }

    /// Adds a kind of constraint on weights or coordinates, whose own keys are the fields of `R`.
    #[must_use]
    pub fn with_set<R>(mut self, kind: &'static str) -> Self
    where
        R: SetRecipe + Serialize + DeserializeOwned + 'static,
    {
        self.check_entry("constraint kind", kind, self.sets.iter().any(|taken| taken.name == kind));
        self.sets.push(Kind::of::<R>(kind));
        self
    }

    /// Every method, in the order of entry.
    pub fn methods(&self) -> Vec<MethodName> {
        self.methods.iter().map(|entry| MethodName::of(entry.name)).collect()
    }

    /// The method that a user means by `text`.
    pub fn method(&self, text: &str) -> Result<MethodName> {
        let unknown = || unknown("method", text, &self.methods.iter().map(|entry| entry.name).collect_vec());
        self.find(text).map(|entry| MethodName::of(entry.name)).ok_or_else(unknown)
    }

    /// The same catalogue, for reading what was stored.
    pub(crate) fn lenient(&self) -> Self {
        Self { is_lenient: true, ..self.clone() }
    }

    pub(crate) fn check(&self) -> Result<()> {
        self.fault.as_ref().map_or(Ok(()), |fault| Err(invalid!("in this program's catalogue, {fault}")))
    }

    pub(super) fn find(&self, text: &str) -> Option<&Entry> {
        let wanted = normalise(text);
        self.methods.iter().find(|entry| entry.name == wanted)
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
