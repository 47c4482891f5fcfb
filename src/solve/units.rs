//! The units of a user's own game, so that the same game in other units is solved the same way.

use toml::Table;

use super::slopes::{self, Slopes};
use crate::constraint::Property;
use crate::game::Point;
use crate::method::{GameUnits, Problem, Scale};
use crate::problems::Field;
use crate::{Result, require};

/// The residual's step is at most this many times the steepest slope's. More would demand digits that f64 lacks.
const MOST_STRETCH: f64 = 1e6;
/// No step is longer than this many times the set, for the same reason.
const MOST_OVERSHOOT: f64 = 1e8;
/// The residual of a linear program notices costs that differ by a millionth of this share.
const FINEST_COST: f64 = 1e-4;

pub(super) struct Units {
    /// In units of `F` over `x`, as is `penalty`.
    slopes: Slopes,
    /// The `β` that suits exact ACVI.
    penalty: f64,
    /// A typical size of `x`.
    length: f64,
    /// The mean total of a player's coordinates, if all are on simplices.
    mass: Option<f64>,
}

impl Units {
    /// `transposed` multiplies by the transpose of the affine operator's matrix.
    pub(super) fn of(problem: &Problem, transposed: &Field) -> Result<Self> {
        let start = problem.project(problem.game().start())?;
        let field = problem.game().operator(&start, 0);
        require!(field.norm().is_finite(), "its numbers are too large to square; divide them by a common factor");
        let [equalities, inequalities] = problem.split();
        let force = slopes::tangent(&equalities, &field)?;
        let measured = slopes::measure(problem, &equalities, transposed)?;
        let reached = match &measured {
            Some(slopes) => problem.project(start.add_scaled(-slopes.steepest.recip(), &force)).ok(),
            None => problem.minimise_linear(&force),
        };
        let or_one = |value: f64| if value > 0.0 { value } else { 1.0 };
        let length = or_one(reached.map_or(0.0, |reached| reached.norm()).max(start.norm()));
        // The slope whose step crosses the set, and the least slope whose step keeps enough digits.
        let crossing = force.norm() / length;
        let floor = field.norm() / length / MOST_OVERSHOOT;
        let (slopes, penalty) = match measured {
            Some(Slopes { steepest, gentlest }) => {
                // ADMM is fastest between the extremes. Without a wall to meet, a gentler penalty is only better.
                let has_walls = !inequalities.iter().all(|set| set.has(Property::WholeSpace));
                let stiffest = if has_walls { steepest.max(crossing) } else { gentlest };
                let penalty = (gentlest.max(floor) * stiffest).sqrt();
                let gentlest = gentlest.max(steepest / MOST_STRETCH).max(floor);
                (Slopes { steepest: steepest.max(floor), gentlest }, penalty)
            }
            None => {
                let steepest = or_one(crossing.max(floor / FINEST_COST));
                (Slopes { steepest, gentlest: steepest * FINEST_COST }, steepest)
            }
        };
        let total = || or_one(start.to_vec().iter().map(|x| x.abs()).sum::<f64>() / start.players() as f64);
        Ok(Self { slopes, penalty, length, mass: problem.has(Property::Entropy).then(total) })
    }

    /// With a step of one over the gentlest slope, the residual is about the distance from a solution.
    pub(super) fn scale(&self) -> Scale {
        Scale { step: self.slopes.gentlest.recip(), length: self.length }
    }

    /// What the residual at `x` is divided by. Sizes from 1 to 1,000 get an absolute tolerance,
    /// unless a long step would then ask for more than twelve digits.
    pub(super) fn yardstick(&self, x: &Point) -> f64 {
        let size = x.norm().max(self.length);
        let stretch = self.slopes.steepest / self.slopes.gentlest;
        size.min(1.0).max(size / 1000.0).max(size * stretch / MOST_STRETCH)
    }

    /// What a method needs in order to fit those of its keys that were not `given` to the game.
    pub(super) fn for_method<'a>(&self, given: &'a Table) -> GameUnits<'a> {
        let Slopes { steepest, gentlest } = self.slopes;
        GameUnits { steepest, gentlest, penalty: self.penalty, length: self.length, mass: self.mass, given }
    }
}
