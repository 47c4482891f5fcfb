//! A `[method]` table, read against a catalogue.

use std::any::{TypeId, type_name};
use std::sync::Arc;

use itertools::Itertools;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use toml::{Table, Value};

use super::averaged::{Averaged, Weighting};
use super::entry::{Entry, OwnValues};
use super::{Catalogue, Common, GameUnits, Method, MethodName, Need, Problem, Purpose, Recipe, SolveHints, StepRule};
use crate::names::normalise;
use crate::{Context, Error, Result, invalid, quoted, require_key, settings};

/// The method of a config that names none.
const USUAL: &str = "pi-acvi";

/// One method with values for all its keys. This is the `[method]` table.
///
/// ```
/// use acvi::method::builtin::acvi::Settings;
/// use acvi::method::{MethodName, MethodSpec, Purpose};
///
/// let mut spec = MethodSpec::new(MethodName::PiAcvi, Purpose::Networks)?;
/// spec.common.lr = 2e-3;
/// spec.edit(|own: &mut Settings| own.beta = 0.5)?;
/// assert!(spec.edit(|own: &mut Settings| own.inner_steps = 0).is_err());
/// # Ok::<(), acvi::Error>(())
/// ```
#[derive(Clone, derive_more::Debug, derive_more::PartialEq)]
pub struct MethodSpec {
    /// The keys that all methods share. They are checked when the method is built.
    pub common: Common,
    own: OwnValues,
    #[debug(skip)]
    #[partial_eq(skip)]
    recipe: Arc<dyn Recipe>,
    #[partial_eq(skip)]
    purpose: Purpose,
    #[debug(skip)]
    #[partial_eq(skip)]
    pub(crate) catalogue: Catalogue,
}

/// Stands for the method of a run that another program stored.
struct Lacking;

impl Recipe for Lacking {
    fn build(&self, common: &Common, _: &Problem) -> Result<Box<dyn Method>> {
        Err(invalid!("this program lacks the method `{}`", common.name))
    }
}

impl MethodSpec {
    /// A built-in method with its defaults.
    pub fn new(name: MethodName, purpose: Purpose) -> Result<Self> {
        Self::new_in(&Catalogue::default(), name, purpose)
    }

    /// The same for any method of this catalogue.
    pub fn new_in(catalogue: &Catalogue, name: MethodName, purpose: Purpose) -> Result<Self> {
        Self::read(name.name(), Table::new(), purpose, catalogue)
    }

    /// Changes the method's own keys through its [`Recipe`], and checks them. After an error, nothing has changed.
    pub fn edit<R: Recipe + Serialize + DeserializeOwned + 'static>(
        &mut self,
        change: impl FnOnce(&mut R),
    ) -> Result<()> {
        let entry = self.catalogue.find(self.name()).filter(|entry| entry.recipe_type == TypeId::of::<R>());
        let keys = &entry.ok_or_else(|| invalid!("`{}` has no `{}`", self.name(), type_name::<R>()))?.keys;
        let (own, mut table): (Table, Table) =
            settings::try_to_table(self)?.into_iter().partition(|(key, _)| keys.contains(key));
        let mut recipe: R = settings::decode_under("method", own)?;
        change(&mut recipe);
        table.extend(settings::try_to_table(&recipe)?);
        let edited = Self::read(self.name(), table.clone(), self.purpose, &self.catalogue)?;
        for key in keys.iter().filter(|key| !table.contains_key(*key)) {
            let stays_unset = edited.own_value(key).is_none();
            require_key!(&format!("method.{key}"), stays_unset, "has a default here, so give it a value");
        }
        *self = edited;
        Ok(())
    }

    /// The `[method]` table of a run, whose further defaults were tuned on the DCGAN.
    pub(crate) fn of_run(mut table: Table, catalogue: &Catalogue) -> Result<Self> {
        settings::lay_over(&mut table, toml::toml! { lr = 4e-3 schedule = "cosine" average = "exponential" });
        let name = table.get("name").map_or(Some(USUAL), Value::as_str).map(str::to_owned);
        let name = name.ok_or_else(|| Error::key("method.name", "must be a name in quotes"))?;
        Self::read(&name, table, Purpose::Networks, catalogue)
    }

    /// `given` is laid over the defaults. It may hold the keys of any method in the catalogue.
    pub(crate) fn read(name: &str, mut given: Table, purpose: Purpose, catalogue: &Catalogue) -> Result<Self> {
        catalogue.check()?;
        given.remove("name");
        let mut common = Common::new(&normalise(name), purpose);
        let (shared, rest): (Table, Table) = given.into_iter().partition(|(key, _)| Common::has_key(key));
        let (recipe, own): (Arc<dyn Recipe>, _) = match catalogue.find(name) {
            Some(entry) => {
                check_keys(&rest, entry, catalogue)?;
                let (recipe, own) = (entry.read)(&rest, purpose, &mut common)?;
                (recipe, if Self::shares_keys(name) { shared_values(&rest, purpose, catalogue)? } else { own })
            }
            None if catalogue.is_lenient => {
                (Arc::new(Lacking), rest.into_iter().map(|(key, value)| (key, Some(value))).collect())
            }
            None => return Err(catalogue.method(name).expect_err("it was not found")).within("`method.name`"),
        };
        let mut table = settings::to_table(&common);
        settings::merge(&mut table, shared);
        let common: Common = settings::decode_under("method", table)?;
        common.check()?;
        Ok(Self { common, own, recipe, purpose, catalogue: catalogue.clone() })
    }

    /// The methods of [`MethodName::ALL`] agree on what each of their keys means. To any other, a
    /// preset's `beta` may mean something else.
    pub(crate) fn shares_keys(name: &str) -> bool {
        name.parse::<MethodName>().is_ok()
    }

    /// The method's name.
    pub fn name(&self) -> &str {
        &self.common.name
    }

    pub(crate) fn is_lacking(&self) -> bool {
        self.catalogue.find(self.name()).is_none()
    }

    /// The method for this problem. One that cannot serve it is refused, naming those that can.
    pub fn build(&self, problem: &Problem) -> Result<Box<dyn Method>> {
        self.checked()?.build_checked(problem)
    }

    /// After any change to the common keys.
    pub(crate) fn checked(&self) -> Result<Self> {
        self.with([])
    }

    fn build_checked(&self, problem: &Problem) -> Result<Box<dyn Method>> {
        if let Some(need) = self.unmet_need(problem) {
            let cause = format!("`{}` needs {}", self.name(), need.description(problem));
            let fits = |name: &MethodName| {
                Self::new_in(&self.catalogue, *name, Purpose::SmallGames)
                    .is_ok_and(|usual| usual.unmet_need(problem).is_none())
            };
            let fitting = self.catalogue.methods().into_iter().filter(fits).join(", ");
            return Err(Error::Input(format!("{cause}; the methods that fit are {fitting}"))).under_key("method.name");
        }
        // A misspelt player is an error even under a method that takes no steps.
        self.common.stepper(problem)?;
        let inner = self.recipe.build(&self.common, problem)?;
        Ok(match self.weighting(problem).filter(|_| self.solve_hints().selects.is_none()) {
            Some(weighting) => Box::new(Averaged { inner, weighting }),
            None => inner,
        })
    }

    /// The average that was asked for, or else the method's own, if there is one.
    pub(crate) fn weighting(&self, problem: &Problem) -> Option<Weighting> {
        Weighting::of(&self.common, self.solve_hints().averages, problem)
    }

    pub(crate) fn solve_hints(&self) -> SolveHints {
        self.recipe.solve_hints(&self.common)
    }

    pub(crate) fn calls_an_update(&self) -> u64 {
        self.recipe.calls_an_update(&self.common).max(1)
    }

    /// Whether a key, which may be dotted, has any say under these settings.
    pub(crate) fn uses(&self, key: &str) -> bool {
        let key = key.split('.').next().unwrap_or(key);
        let is_own = self.catalogue.find(self.name()).is_some_and(|entry| entry.keys.iter().any(|own| own == key));
        let lacks_metric = key == "metric_floor" && !self.uses("metric");
        key == "name" || (!lacks_metric && (is_own || Common::has_key(key)) && self.recipe.uses(&self.common, key))
    }

    /// The same with other values for some keys.
    pub(crate) fn with(&self, changes: impl IntoIterator<Item = (String, Value)>) -> Result<Self> {
        let mut table = settings::try_to_table(self)?;
        table.extend(changes);
        Self::read(self.name(), table, self.purpose, &self.catalogue)
    }

    /// The same with the keys that have a unit fitted to a game, except those that were given.
    pub(crate) fn scaled_to(&self, units: &GameUnits) -> Result<Self> {
        // Adam's step does not have the operator's unit.
        let keeps_lr = self.common.stepper == StepRule::Adam && self.uses("stepper");
        let is_open = |key: &str| !(units.given.contains_key(key) || (key == "lr" && keeps_lr));
        let open = self.recipe.scaled_to(&self.common, units).into_iter().filter(|(key, _)| is_open(key));
        self.with(open.map(|(key, value)| (key.to_owned(), value.into())))
    }

    /// The value of one of the keys beyond the common ones.
    pub(crate) fn own_value(&self, key: &str) -> Option<&Value> {
        self.own.iter().find(|(own, _)| own == key)?.1.as_ref()
    }

    fn unmet_need(&self, problem: &Problem) -> Option<Need> {
        self.recipe.needs(&self.common).into_iter().find(|need| !need.is_met(problem))
    }
}

/// A key of another method is let through, so that one config can serve several.
fn check_keys(given: &Table, entry: &Entry, catalogue: &Catalogue) -> Result<()> {
    let of_methods = [entry].into_iter().chain(&*catalogue.methods).flat_map(|entry| &entry.keys).map(String::as_str);
    let known = Common::keys().iter().copied().chain(of_methods).unique().collect_vec();
    given.keys().try_for_each(|key| settings::check_key("method", key, &known))
}

/// Configs and JSON list the keys of all the methods that share them, whichever of those is chosen.
fn shared_values(given: &Table, purpose: Purpose, catalogue: &Catalogue) -> Result<OwnValues> {
    let sharing = catalogue.methods.iter().filter(|entry| MethodSpec::shares_keys(entry.name));
    let mut values = Vec::new();
    for entry in sharing.unique_by(|entry| entry.recipe_type) {
        values.extend((entry.read)(given, purpose, &mut Common::new("", purpose))?.1);
    }
    Ok(values.into_iter().unique_by(|(key, _)| key.clone()).collect())
}

/// A notice of those `keys` that none of the `specs` reads, if there are any.
pub(crate) fn ignored<'a>(keys: impl IntoIterator<Item = &'a String>, specs: &[&MethodSpec]) -> Option<String> {
    let idle = keys.into_iter().filter(|key| !specs.iter().any(|spec| spec.uses(key))).sorted().dedup().collect_vec();
    let names = quoted(specs.iter().map(|spec| spec.name()).dedup());
    let verb = if idle.len() == 1 { "has" } else { "have" };
    let shown = idle.iter().map(|key| format!("`{key}`")).join(", ");
    (!idle.is_empty()).then(|| format!("{shown} {verb} no effect: ignored by {names} with these settings"))
}

/// That of a config which names none.
impl Default for MethodSpec {
    fn default() -> Self {
        Self::of_run(Table::new(), &Catalogue::default()).expect("the defaults are valid")
    }
}

impl Serialize for MethodSpec {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        settings::Extended { known: &self.common, more: &self.own }.serialize(to)
    }
}

impl<'de> Deserialize<'de> for MethodSpec {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Self::of_run(settings::table_without_nulls(from)?, &Catalogue::default()).map_err(serde::de::Error::custom)
    }
}
