//! What a kind of constraint tells the catalogue about itself.

use std::any::TypeId;
use std::panic::RefUnwindSafe;
use std::path::PathBuf;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use toml::Table;

use super::Set;
use crate::game::Layout;
use crate::{Error, Result, invalid, named_enum, settings};

/// The keys that every constraint has.
pub(super) const COMMON_KEYS: [&str; 6] = ["name", "player", "kind", "on", "parameters", "each"];
/// JSON lists these for any kind. A new key need not be among them.
pub(super) const USUAL_KEYS: [&str; 14] = [
    "count",
    "rows",
    "projection",
    "radius",
    "p",
    "min",
    "max",
    "total",
    "file",
    "a",
    "b",
    "matrix",
    "center",
    "class",
];

/// A set's own settings, and how to build it from them.
///
/// Derive `Serialize` and `Deserialize` on a struct with braces, and enter it with
/// [`Catalogue::with_set`](crate::Catalogue::with_set). Its fields become keys of
/// `[[constraints]]`, beside `player`, `parameters` and `each`. `examples/register_set.rs` is a whole program.
///
/// ```
/// use std::sync::Arc;
///
/// use acvi::constraint::{L2Ball, Set, SetRecipe};
/// use acvi::game::Layout;
/// use acvi::train::{Config, plan};
///
/// /// A bound on the root mean square of the weights.
/// #[derive(serde::Serialize, serde::Deserialize)]
/// struct Rms {
///     most: f64,
/// }
///
/// impl SetRecipe for Rms {
///     fn build(&self, selected: &Layout) -> acvi::Result<Arc<dyn Set>> {
///         Ok(Arc::new(L2Ball::new(self.most * (selected.size() as f64).sqrt())?))
///     }
/// }
///
/// let catalogue = acvi::Catalogue::default().with_set::<Rms>("rms");
/// let mut config = Config::load_with(&catalogue, "quickstart", &[])?;
/// config.constraints.clear();
/// config.constrain(Rms { most: 0.1 })?;
/// assert!(plan(&config)?.config.to_toml().contains("kind = \"rms\"\nmost = 0.1"));
/// # Ok::<(), acvi::Error>(())
/// ```
pub trait SetRecipe: Send + Sync + RefUnwindSafe {
    /// The set for a flat vector that holds the selected tensors, one after the other. Write either this or
    /// [`SetRecipe::build_at`].
    fn build(&self, _selected: &Layout) -> Result<Arc<dyn Set>> {
        Err(invalid!("this kind needs a network"))
    }

    /// The same for a set that is drawn at random.
    fn build_at(&self, site: &Site) -> Result<Arc<dyn Set>> {
        self.build(site.selected)
    }

    /// Refuses bad settings when the config is read.
    fn check(&self) -> Result<()> {
        Ok(())
    }

    /// Whether each selected matrix or convolution gets a set of its own, and other tensors none.
    fn is_for_each_matrix(&self) -> bool {
        false
    }
}

/// Where a set is to be built.
#[non_exhaustive]
pub struct Site<'a> {
    /// The tensors that it covers.
    pub selected: &'a Layout,
    /// The run's seed.
    pub seed: u64,
    /// What tells this set's [`Stream`](crate::Stream) from all others.
    pub purpose: &'a str,
    /// The selected initial weights of another network of this shape, if the player is a network.
    pub(crate) template: &'a dyn Fn() -> Option<Vec<f64>>,
}

named_enum! {
    /// What a constraint holds for.
    pub enum On as "value of `on`" {
        /// A player's weights or coordinates.
        Weights = "weights",
        /// Every image that the generator makes.
        EachSample = "each-sample",
        /// The mean over those images.
        Average = "average",
    }
}

/// A kind that can constrain what a generator makes.
pub(crate) trait SampleRecipe {
    /// What it can be on. The first is the default.
    const TARGETS: &[On] = &[On::Weights, On::EachSample];

    /// For images of so many numbers, in [0, 1].
    fn rule(&self, size: usize) -> Result<SampleRule>;
}

/// What is asked of the samples.
pub(crate) enum SampleRule {
    /// The least and the greatest value of each pixel.
    Limits([Vec<f64>; 2]),
    /// `A·x ≤ b`, or `=`, from any file that errors should name.
    Rows {
        a: Vec<f64>,
        b: Vec<f64>,
        is_equality: bool,
        file: Option<PathBuf>,
    },
    Ball(f64),
    /// The least and the greatest mean pixel, under any mask.
    Ink(Option<PathBuf>, [Option<f64>; 2]),
    /// The same for the share of a class.
    ClassShare(usize, [Option<f64>; 2]),
}

/// A recipe, and all its keys.
type Checked = (Box<dyn SetRecipe>, Table);

/// One kind of constraint in a catalogue.
#[derive(Clone, Copy)]
pub(crate) struct Kind {
    pub name: &'static str,
    pub recipe_type: TypeId,
    pub targets: &'static [On],
    /// Types and checks its keys, and fills in their defaults.
    pub read: fn(&str, Table) -> Result<Checked>,
    pub rule: fn(Table, usize) -> Result<SampleRule>,
}

impl Kind {
    pub(crate) fn of<R: SetRecipe + Serialize + DeserializeOwned + 'static>(name: &'static str) -> Self {
        let read = |name: &str, keys| {
            let (recipe, keys) = settings::decode_kind::<R>(name, keys, &USUAL_KEYS, &COMMON_KEYS)?;
            recipe.check().map(|()| (Box::new(recipe) as Box<dyn SetRecipe>, keys))
        };
        let rule = |_, _| Err(Error::key("on", "does not go with this kind"));
        Self { name, recipe_type: TypeId::of::<R>(), targets: &[On::Weights], read, rule }
    }

    pub(crate) fn of_samples<R: SetRecipe + SampleRecipe + Serialize + DeserializeOwned + 'static>(
        name: &'static str,
    ) -> Self {
        Self { targets: R::TARGETS, rule: |keys, size| settings::decode::<R>(keys)?.rule(size), ..Self::of::<R>(name) }
    }
}
