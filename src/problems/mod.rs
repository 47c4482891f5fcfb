//! Small games in f64: those of the papers by name, and a user's own from a file.

mod file;
mod matrices;
mod planar;
mod pose;
mod traffic;

use std::path::Path;
use std::sync::Arc;

use serde::Deserialize;
use toml::Table;

use crate::constraint::{self, Constraint};
use crate::game::Regularity;
use crate::method::Catalogue;
use crate::{Result, named_enum, require, settings};

named_enum! {
    /// A game from the papers.
    pub enum GameName as "game" {
        /// min max x₁x₂ on [−0.4, 2.4]².
        Bilinear2d = "bilinear-2d",
        /// A bilinear game with a little curvature, on the non-negative quadrant.
        Cbg = "cbg",
        /// Von Neumann's ratio game.
        Ratio = "ratio",
        /// A non-monotone game with a limit cycle around its solution.
        Forsaken = "forsaken",
        /// A generator that learns a variance.
        ToyGan = "toy-gan",
        /// A game with a segment of equilibria to choose from.
        Selection = "selection",
        /// Forsaken, shifted so that it meets the weak Minty condition.
        ModifiedForsaken = "modified-forsaken",
        /// min max x²y, with a line of stationary points.
        X2y = "x2y",
        /// A high-dimensional bilinear game on two simplices.
        Hbg = "hbg",
        /// The same with a diagonal payoff of chosen conditioning.
        HbgV2 = "hbg-v2",
        /// The same with random matrices, on shifted simplices.
        GHbg = "g-hbg",
        /// The same within a box and random equalities.
        GgHbg = "gg-hbg",
        /// A random matrix game within one ellipsoid.
        MatrixQuadratic = "matrix-quadratic",
        /// A random matrix game on one simplex for both players.
        MatrixSimplex = "matrix-simplex",
        /// Traffic equilibrium on the Nguyen-Dupuis network.
        Traffic = "traffic",
    }
}

impl GameName {
    /// The keys that vary this game.
    pub fn parameters(self) -> &'static [&'static str] {
        match self {
            Self::Forsaken | Self::ToyGan => &["constraint"],
            Self::Hbg => &["size", "eta"],
            Self::HbgV2 => &["size", "conditioning"],
            Self::GHbg | Self::GgHbg => &["size", "eta", "seed"],
            Self::MatrixQuadratic | Self::MatrixSimplex => &["size", "seed"],
            Self::Traffic => &["power"],
            _ => &[],
        }
    }
}

#[derive(Deserialize)]
struct Parameters {
    constraint: Option<planar::Variant>,
    size: Option<usize>,
    eta: Option<f64>,
    conditioning: Option<f64>,
    seed: Option<u64>,
    power: Option<f64>,
}

pub(crate) type Field = Box<dyn Fn(&[f64]) -> Vec<f64>>;

enum Constraints {
    Stated(Vec<Constraint>),
    /// One set on all players together, made in code.
    Joint(Arc<dyn constraint::Set>),
}

/// A game before its sets are built.
pub(crate) struct Definition {
    operator: Field,
    regularity: Regularity,
    preference: Option<Field>,
    sizes: Vec<usize>,
    start: Vec<f64>,
    constraints: Constraints,
    /// The solutions that are known, to measure the error from the nearest.
    pub solutions: Vec<Vec<f64>>,
    /// The best and the worst equilibrium, where they are known.
    pub extremes: Option<[Vec<f64>; 2]>,
    /// `[method]` keys that suit this game: bare for all methods, in a table for one.
    pub settings: Table,
    /// Multiplies by the transpose of the matrix. Only a user's own game has it, to find its units.
    pub transposed: Option<Field>,
    /// The square that a plot shows at least.
    pub view: Option<[f64; 2]>,
}

impl Definition {
    fn new(
        sizes: &[usize],
        start: Vec<f64>,
        regularity: Regularity,
        operator: impl Fn(&[f64]) -> Vec<f64> + 'static,
    ) -> Self {
        Self {
            operator: Box::new(operator),
            regularity,
            preference: None,
            sizes: sizes.to_vec(),
            start,
            constraints: Constraints::Stated(Vec::new()),
            solutions: Vec::new(),
            extremes: None,
            settings: Table::new(),
            transposed: None,
            view: None,
        }
    }

    /// Adds constraints, written as the items of a TOML list.
    fn within(self, constraints: &str) -> Self {
        let list: toml::Value = format!("[{constraints}]").parse().expect("built-in constraints are TOML");
        let mut specs: Vec<Constraint> = list.try_into().expect("built-in constraints are tables");
        let kinds = constraint::builtin::all();
        specs.iter_mut().try_for_each(|spec| spec.resolve(&kinds, false)).expect("built-in constraints are valid");
        Self { constraints: Constraints::Stated(specs), ..self }
    }

    fn tuned(self, settings: &str) -> Self {
        Self { settings: settings.parse().expect("built-in settings are TOML"), ..self }
    }

    /// The named game with `KEY=VALUE` parameters, or else the problem in the file of that name.
    pub fn load(source: &str, assignments: &[String], catalogue: &Catalogue) -> Result<Self> {
        let path = Path::new(source);
        let name: GameName = match source.parse() {
            Ok(name) => name,
            Err(unknown) if !path.exists() && path.extension().is_none() => return Err(unknown),
            Err(_) => {
                require!(assignments.is_empty(), "<game> varies the named games only; edit {source} instead");
                return file::load(path, catalogue);
            }
        };
        let given: Table = assignments.iter().map(|text| settings::assignment(text)).collect::<Result<_>>()?;
        for key in given.keys() {
            require!(
                name.parameters().contains(&&**key),
                "`{name}` has no parameter `{key}`; it has {:?}",
                name.parameters()
            );
        }
        let parameters: Parameters = settings::decode(given)?;
        let variant = parameters.constraint.unwrap_or(planar::Variant::Ball);
        match name {
            GameName::Bilinear2d => Ok(planar::bilinear()),
            GameName::Cbg => Ok(planar::cbg()),
            GameName::Ratio => Ok(planar::ratio()),
            GameName::Forsaken => Ok(planar::forsaken(variant)),
            GameName::ToyGan => Ok(planar::toy_gan(variant)),
            GameName::Selection => Ok(planar::selection()),
            GameName::ModifiedForsaken => Ok(planar::modified_forsaken()),
            GameName::X2y => Ok(planar::x2y()),
            GameName::Hbg => matrices::hbg(&parameters),
            GameName::HbgV2 => matrices::hbg_v2(&parameters),
            GameName::GHbg => matrices::g_hbg(&parameters),
            GameName::GgHbg => matrices::gg_hbg(&parameters),
            GameName::MatrixQuadratic => matrices::matrix_quadratic(&parameters),
            GameName::MatrixSimplex => matrices::matrix_simplex(&parameters),
            GameName::Traffic => traffic::define(parameters.power.unwrap_or(1.0)),
        }
    }

    pub fn start_at(&mut self, start: &[f64]) -> Result<()> {
        require!(
            start.len() == self.start.len(),
            "the start has {} numbers, but the problem has {}",
            start.len(),
            self.start.len()
        );
        require!(start.iter().all(|value| value.is_finite()), "the start must be finite");
        self.start = start.to_vec();
        Ok(())
    }
}
