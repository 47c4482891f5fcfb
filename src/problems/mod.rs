//! Small games in f64: those of the papers by name, and a user's own from a file.

mod definition;
mod file;
mod matrices;
mod planar;
mod pose;
mod traffic;

use std::path::Path;

use toml::Table;

use crate::method::Catalogue;
use crate::{Result, named_enum, require, settings};
use definition::Constraints;
pub(crate) use definition::{Definition, Field};
use matrices::Parameters;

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

impl Definition {
    /// The named game with `KEY=VALUE` parameters, or else the problem in the file of that name.
    pub(crate) fn load(source: &str, assignments: &[String], catalogue: &Catalogue) -> Result<Self> {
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
        let known = name.parameters();
        for key in given.keys() {
            require!(known.contains(&&**key), "`{name}` has no parameter `{key}`; it has {known:?}");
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
}
