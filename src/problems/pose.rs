//! From a small game's definition to the problem that a method sees.

use std::sync::Arc;

use burn::tensor::{Device, Tensor};

use super::{Constraints, Definition, Field};
use crate::Result;
use crate::backend::upload;
use crate::constraint::{self, Constraint, Feasible, Space};
use crate::game::{Game, Layout, Point, Regularity};
use crate::method::Problem;

/// The `player` of a constraint on all players' coordinates together.
const JOINT: &str = "joint";

impl Definition {
    /// Builds the sets. The result makes a fresh problem each time, with its calls counted from zero.
    pub(crate) fn into_problems(self) -> Result<impl Fn() -> Result<Problem>> {
        let is_joint = |spec: &Constraint| spec.player_name() == JOINT;
        let joint = match &self.constraints {
            Constraints::Stated(specs) => specs.iter().any(is_joint),
            Constraints::Joint(_) => true,
        };
        let names: Vec<String> = (1..=self.sizes.len()).map(|number| number.to_string()).collect();
        let members: Vec<usize> = (0..self.sizes.len()).collect();
        let mut start = Vec::new();
        let mut sets = Vec::new();
        let mut taken = 0;
        for group in members.chunks(if joint { members.len() } else { 1 }) {
            let mut layout = Layout::default();
            group.iter().for_each(|&member| layout.push(names[member].clone(), &[self.sizes[member]]));
            let own = upload(self.start[taken..][..layout.size()].to_vec(), [layout.size()], &Device::flex());
            taken += layout.size();
            sets.push(match &self.constraints {
                Constraints::Joint(set) => Feasible::unlabelled(set.clone()),
                Constraints::Stated(specs) => {
                    let mut placed = Vec::new();
                    for (position, spec) in specs.iter().enumerate() {
                        for held in layout.parameters().chunks(if is_joint(spec) { group.len() } else { 1 }) {
                            if is_joint(spec) || spec.blame(position, spec.binds(&held[0].name, &names))? {
                                placed.push((position, spec, held));
                            }
                        }
                    }
                    let player = if joint { "the players".to_owned() } else { format!("player {}", names[group[0]]) };
                    constraint::build(&placed, &Space { player: &player, seed: 0, start: &own, template: None })?
                }
            });
            start.push(own);
        }
        #[allow(clippy::arc_with_non_send_sync)]
        let game: Arc<dyn Game> = Arc::new(SmallGame {
            start: start.into_iter().collect(),
            operator: self.operator,
            regularity: self.regularity,
            preference: self.preference,
        });
        Ok(move || Problem::shared(game.clone(), sets.clone()))
    }
}

struct SmallGame {
    start: Point,
    operator: Field,
    regularity: Regularity,
    preference: Option<Field>,
}

impl Game for SmallGame {
    fn start(&self) -> Point {
        self.start.clone()
    }

    fn gradient(&self, player: usize, x: &Point, draw: u64) -> Tensor<1> {
        self.operator(x, draw)[player].clone()
    }

    fn operator(&self, x: &Point, _: u64) -> Point {
        x.with_values(&(self.operator)(&x.to_vec()))
    }

    fn regularity(&self) -> Regularity {
        self.regularity
    }

    /// An affine operator shows its matrix on the unit vectors.
    fn jacobian(&self, x: &Point) -> Option<Vec<f64>> {
        let mut probe = vec![0.0; x.sizes().iter().sum()];
        let offset = (self.operator)(&probe);
        let n = probe.len();
        let column = |index: usize| {
            probe[index] = 1.0;
            let image = (self.operator)(&probe);
            probe[index] = 0.0;
            image.into_iter().zip(&offset).map(|(image, offset)| image - offset)
        };
        (self.regularity == Regularity::Affine).then(|| (0..n).flat_map(column).collect())
    }

    fn preference(&self, x: &Point) -> Option<Point> {
        self.preference.as_ref().map(|gradient| x.with_values(&gradient(&x.to_vec())))
    }
}
