//! What a method sees.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::time::{Duration, Instant};

use burn::tensor::{Device, Tensor};
use nalgebra::{DMatrix, DVector};

use crate::constraint::{self, Feasible, Property, Set, Unconstrained};
use crate::game::{Estimate, Game, Point};
use crate::{Result, require};

/// A game with a feasible set for each player. It counts the operator calls.
///
/// A constraint that ties several players together is posed by making them one player.
pub struct Problem {
    game: Arc<dyn Game>,
    pub(crate) sets: Vec<Arc<dyn Set>>,
    /// The stated constraints that they are made of, by label.
    parts: Vec<(String, Arc<dyn Set>)>,
    pub(super) draws: RefCell<Vec<u64>>,
    pub(crate) timings: Cell<Timings>,
    /// Set to start timing. Each timed part then waits for the device, which a GPU otherwise never does.
    pub(crate) timed_device: Option<Device>,
    pub(crate) scale: Scale,
}

/// The units in which a point is judged.
#[derive(Clone, Copy)]
pub(crate) struct Scale {
    /// The step of the natural residual.
    pub step: f64,
    /// A typical size of a point.
    pub length: f64,
}

/// Time spent inside the game and inside the sets.
#[derive(Clone, Copy, Default)]
pub(crate) struct Timings {
    pub operator: Duration,
    pub sets: Duration,
}

impl Problem {
    /// `sets` holds one set for each player, in order.
    pub fn new(game: impl Game + 'static, sets: Vec<Arc<dyn Set>>) -> Result<Self> {
        Self::shared(Arc::new(game), sets.into_iter().map(Feasible::unlabelled).collect())
    }

    pub(crate) fn shared(game: Arc<dyn Game>, feasible: Vec<Feasible>) -> Result<Self> {
        let parts = feasible.iter().flat_map(|own| own.parts.clone()).collect();
        let sets: Vec<_> = feasible.into_iter().map(|own| own.set).collect();
        let players = game.start().players();
        let has_a_set_each = players > 0 && sets.len() == players;
        require!(has_a_set_each, "the game has {players} players, but {} sets were given", sets.len());
        let draws = RefCell::new(vec![0; players]);
        let scale = Scale { step: 1.0, length: 1.0 };
        Ok(Self { game, sets, parts, draws, timings: Cell::default(), timed_device: None, scale })
    }

    /// The game itself. Calls made on it directly are not counted.
    pub fn game(&self) -> &dyn Game {
        &*self.game
    }

    /// The number of players.
    pub fn players(&self) -> usize {
        self.sets.len()
    }

    /// One player's set.
    pub fn set(&self, player: usize) -> &Arc<dyn Set> {
        &self.sets[player]
    }

    /// One player's gradient, on that player's next batch.
    pub fn gradient(&self, player: usize, x: &Point) -> Tensor<1> {
        let draw = self.draws.borrow()[player];
        self.draws.borrow_mut()[player] += 1;
        self.timed(|timings| &mut timings.operator, || self.game.gradient(player, x, draw))
    }

    /// All the players' gradients at one point.
    pub fn operator(&self, x: &Point) -> Point {
        let draw = self.operator_calls();
        self.draws.borrow_mut().fill(draw + 1);
        self.timed(|timings| &mut timings.operator, || self.game.operator(x, draw))
    }

    /// One player's estimated constraints, on the batch that goes with its latest gradient.
    pub fn estimate(&self, player: usize, x: &Point) -> Vec<Estimate> {
        let draw = self.draws.borrow()[player];
        self.as_set_work(|| self.game.estimate(player, x, draw))
    }

    /// Calls so far. One gradient of each player makes one call.
    pub fn operator_calls(&self) -> u64 {
        self.draws.borrow().iter().copied().max().unwrap_or(0)
    }

    /// Each player's nearest feasible point.
    pub fn project(&self, x: Point) -> Result<Point> {
        x.into_iter().enumerate().map(|(player, x)| self.with_set(player, |set| set.project(x))).collect()
    }

    /// The largest violation of any player.
    pub fn violation(&self, x: &Point) -> f64 {
        constraint::violation(&self.sets, x)
    }

    /// The natural residual `‖x − Π(x − step·field)‖`.
    pub(crate) fn residual(&self, x: &Point, field: &Point, step: f64) -> Result<f64> {
        Ok(x.distance(&self.project(x.add_scaled(-step, field))?))
    }

    /// A feasible point with the least `⟨direction, ·⟩`, if the sets can find one.
    pub(crate) fn minimise_linear(&self, direction: &Point) -> Option<Point> {
        let of_player = |(set, own): (&Arc<dyn Set>, &Tensor<1>)| set.minimise_linear(own.clone()).ok();
        self.has(Property::LinearMinimiser).then(|| self.sets.iter().zip(direction.iter()).map(of_player).collect())?
    }

    /// Each player's equalities, and each player's other constraints.
    pub(crate) fn split(&self) -> [Vec<Arc<dyn Set>>; 2] {
        let parts = |set: &Arc<dyn Set>| set.split().unwrap_or_else(|| [Arc::new(Unconstrained), set.clone()]);
        let (equalities, rest) = self.sets.iter().map(|set| parts(set).into()).unzip();
        [equalities, rest]
    }

    pub(crate) fn has(&self, property: Property) -> bool {
        self.sets.iter().all(|set| set.has(property))
    }

    /// The labels of the stated constraints that lack a property.
    pub(super) fn lacking(&self, property: Property) -> impl Iterator<Item = &String> {
        self.parts.iter().filter(move |(_, set)| !set.has(property)).map(|(label, _)| label)
    }

    pub(super) fn with_set<T>(&self, player: usize, work: impl FnOnce(&dyn Set) -> T) -> T {
        self.as_set_work(|| work(&*self.sets[player]))
    }

    pub(super) fn as_set_work<T>(&self, work: impl FnOnce() -> T) -> T {
        self.timed(|timings| &mut timings.sets, work)
    }

    /// The operator's Jacobian: the game's own, or finite differences that count as calls.
    pub(super) fn jacobian(&self, x: &Point) -> Result<DMatrix<f64>> {
        let n = x.sizes().iter().sum();
        match self.game.jacobian(x) {
            Some(values) => {
                require!(values.len() == n * n, "the game's Jacobian must have {n}×{n} entries, not {}", values.len());
                Ok(DMatrix::from_vec(n, n, values))
            }
            None => finite_differences(x, |x| Ok(self.operator(x))),
        }
    }

    fn timed<T>(&self, part: fn(&mut Timings) -> &mut Duration, work: impl FnOnce() -> T) -> T {
        let Some(device) = &self.timed_device else { return work() };
        // A lost device shows at the next read-back.
        let _ = device.sync();
        let start = Instant::now();
        let result = work();
        let _ = device.sync();
        let mut timings = self.timings.get();
        *part(&mut timings) += start.elapsed();
        self.timings.set(timings);
        result
    }
}

/// The Jacobian of `field` by central differences.
pub(super) fn finite_differences(x: &Point, field: impl Fn(&Point) -> Result<Point>) -> Result<DMatrix<f64>> {
    let values = x.to_vec();
    let column = |index: usize| {
        let nudge = 1e-5 * (1.0 + values[index].abs());
        let at = |offset: f64| {
            let mut moved = values.clone();
            moved[index] += offset;
            field(&x.with_values(&moved)).map(|value| DVector::from_vec(value.to_vec()))
        };
        Ok((at(nudge)? - at(-nudge)?) / (2.0 * nudge))
    };
    Ok(DMatrix::from_columns(&(0..values.len()).map(column).collect::<Result<Vec<_>>>()?))
}
