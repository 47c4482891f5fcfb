//! What a method may ask of a problem.

use itertools::Itertools;

use super::Problem;
use super::fixed_point::LARGEST_DIMENSION;
use crate::constraint::Property;
use crate::game::Regularity;

/// Something without which a method is refused, before any work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Need {
    /// Every constraint is a set, and none can only be [estimated](Problem::estimate).
    Projection,
    /// The operator has no noise, which rules out networks.
    NoNoise,
    /// A dense matrix of the problem's dimension can be factored.
    DenseSolves,
    /// There are two players or more, and no constraint joins them.
    SeparatePlayers,
    /// Every player's set has this property.
    Sets(Property),
    /// Every player's set has this property, once its linear equalities are left out.
    Inequalities(Property),
}

impl Need {
    pub(super) fn is_met(self, problem: &Problem) -> bool {
        match self {
            Self::Projection => (0..problem.players()).all(|player| problem.game().estimated_constraints(player) == 0),
            Self::NoNoise => problem.game().regularity() != Regularity::Stochastic,
            Self::DenseSolves => problem.game().start().sizes().iter().sum::<usize>() <= LARGEST_DIMENSION,
            Self::SeparatePlayers => problem.players() >= 2,
            Self::Sets(property) => problem.has(property),
            Self::Inequalities(property) => {
                let [_, inequalities] = problem.split();
                inequalities.iter().all(|set| set.has(property))
            }
        }
    }

    pub(super) fn description(self, problem: &Problem) -> String {
        match self {
            Self::Projection => "constraints that it can project onto, and a bound on an average has no projection \
                (ink has one with `on = \"each-sample\"`)"
                .into(),
            Self::NoNoise => "an operator without noise, which a network trained on batches is not".into(),
            Self::DenseSolves => format!("at most {LARGEST_DIMENSION} dimensions, because it factors a dense matrix"),
            Self::SeparatePlayers => "separate players, but a constraint joins them".into(),
            Self::Sets(property) if problem.lacking(property).next().is_some() => {
                format!("{}, unlike {}", property.description(), problem.lacking(property).unique().join(" and "))
            }
            Self::Sets(property) | Self::Inequalities(property) => property.description().into(),
        }
    }
}
