//! What a method tells the catalogue about itself.

use std::panic::RefUnwindSafe;

use smart_default::SmartDefault;
use toml::Table;

use super::{Common, Method, Need, Problem};
use crate::{Result, named_enum};

/// A method's own settings, and how to build it from them.
///
/// Derive `Default`, `Serialize` and `Deserialize` on a struct, and enter it with
/// [`Catalogue::with_method`](super::Catalogue::with_method). Each field that is serialised becomes
/// a key of `[method]`, which can be set, tuned and stored like any other. Only
/// [`Recipe::build`] must be written; `examples/register_method.rs` is a whole program.
///
/// ```
/// use acvi::method::{Common, Method, MethodName, Problem, Recipe, State};
/// use acvi::solve::{Request, solve};
/// use acvi::{Catalogue, Result};
///
/// /// `x ← Π(keep·x − lr·F(x))`.
/// #[derive(serde::Serialize, serde::Deserialize)]
/// struct Settings {
///     keep: f64,
/// }
/// # impl Default for Settings { fn default() -> Self { Self { keep: 0.5 } } }
///
/// impl Recipe for Settings {
///     fn build(&self, common: &Common, _: &Problem) -> Result<Box<dyn Method>> {
///         Ok(Box::new(Decayed { keep: self.keep, lr: common.lr }))
///     }
/// }
/// # struct Decayed { keep: f64, lr: f64 }
/// # impl Method for Decayed {
/// #     fn init(&self, _: &Problem, _: &mut State) -> Result<()> { Ok(()) }
/// #     fn step(&self, problem: &Problem, state: &mut State) -> Result<()> {
/// #         let field = problem.operator(&state.x);
/// #         state.x = problem.project(state.x.map(|x| x * self.keep).add_scaled(-self.lr, &field))?;
/// #         Ok(())
/// #     }
/// # }
///
/// let mut request = Request::default();
/// request.catalogue = Catalogue::default().with_method::<Settings>("decayed");
/// request.problem = "bilinear-2d".into();
/// request.methods = vec![MethodName::Other("decayed")];
/// request.settings = vec!["keep=0.25".into(), "lr=0.125".into()];
/// request.steps = Some(1);
/// // At (2, 2), the operator is (2, −2).
/// assert_eq!(solve(&request, &())?[0].x, [0.25, 0.75]);
/// # Ok::<(), acvi::Error>(())
/// ```
pub trait Recipe: Send + Sync + RefUnwindSafe {
    /// The method. Its [needs](Recipe::needs) are met, and `average` is taken care of afterwards.
    fn build(&self, common: &Common, problem: &Problem) -> Result<Box<dyn Method>>;

    /// Refuses bad settings with an [`Error::Input`](crate::Error::Input), before any work.
    fn check(&self) -> Result<()> {
        Ok(())
    }

    /// What a problem must offer. By default, only that its constraints can be projected onto.
    fn needs(&self, _common: &Common) -> Vec<Need> {
        vec![Need::Projection]
    }

    /// Operator calls in one update. A study divides its budget by this, and fails a run that overspends.
    fn calls_an_update(&self, _common: &Common) -> u64 {
        1
    }

    /// Whether a common or own key has any say. A user who sets one that has none is told so.
    fn uses(&self, common: &Common, key: &str) -> bool {
        common.uses(key)
    }

    /// Changes the defaults of the common keys to those that train networks best under these settings.
    fn fit_to_networks(&self, _common: &mut Common) {}

    /// The defaults under `solve`, where they differ from those for networks. It may change the common ones.
    fn for_small_games(_common: &mut Common) -> Self
    where
        Self: Default,
    {
        Self::default()
    }

    /// How `solve` runs, judges and advises on the method.
    fn solve_hints(&self, _common: &Common) -> SolveHints {
        SolveHints::default()
    }

    /// The values of the keys that have a unit, for a user's own small game. Those that were given stay.
    fn scaled_to(&self, _common: &Common, units: &GameUnits) -> Vec<(&'static str, f64)> {
        vec![("lr", units.cautious_step())]
    }
}

named_enum! {
    /// Which equilibrium to look for.
    pub enum Preference as "preference" {
        /// The one of least outer objective.
        Best = "best",
        /// The one of greatest outer objective.
        Worst = "worst",
    }
}

/// How `solve` runs a method, and what it advises when that is slow.
#[derive(SmartDefault)]
#[non_exhaustive]
pub struct SolveHints {
    /// Whether it returns the uniform average, where the operator has no noise.
    pub averages: bool,
    /// Which equilibrium it goes on to once it has reached one. Such a method keeps its own average.
    pub selects: Option<Preference>,
    /// The steps to take, unless told.
    #[default(10_000)]
    pub steps: u64,
    /// Whether its last iterate fails where the field rotates.
    pub circles: bool,
    /// The key to retune first, with its value, if that is not `lr`.
    pub tuned_by: Option<(&'static str, f64)>,
    /// The method to try when this one is slow.
    #[default("p-acvi")]
    pub alternative: &'static str,
}

/// The sizes of a small game, in its own units.
#[non_exhaustive]
pub struct GameUnits<'a> {
    /// The operator's largest slope.
    pub steepest: f64,
    /// Its smallest that matters.
    pub gentlest: f64,
    /// The `β` that suits exact ACVI.
    pub penalty: f64,
    /// A typical size of a point.
    pub length: f64,
    /// The mean total of a player's coordinates, if all are on simplices.
    pub mass: Option<f64>,
    /// The keys that the user set.
    pub(crate) given: &'a Table,
}

impl GameUnits<'_> {
    /// For a method that looks at the operator once a step.
    pub fn cautious_step(&self) -> f64 {
        0.15 / self.steepest
    }

    /// For a method that corrects its step by the last one, or adds a term to the operator.
    pub fn moderate_step(&self) -> f64 {
        0.3 / self.steepest
    }

    /// For extragradient, which is stable up to one over the steepest slope.
    pub fn bold_step(&self) -> f64 {
        0.7 / self.steepest
    }
}
