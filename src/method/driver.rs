//! The one loop that runs every method.

use std::iter::repeat;
use std::ops::ControlFlow;
use std::path::Path;

use burn::tensor::Device;
use itertools::Itertools;

use super::{Method, Problem, State};
use crate::backend::guarded;
use crate::checkpoint::Checkpoint;
use crate::game::{Point, vector};
use crate::{Context, Error, Result, constraint, files};

/// Updates between two looks for divergence. Looking makes a GPU wait.
const CHECK_EVERY: u64 = 50;

/// Watches a run, and may stop it. Closures with the signature of [`Observer::observe`] are observers.
///
/// This one stops as soon as `x`, which starts at 8 and loses a tenth at each update, is below 6:
///
/// ```
/// # use std::sync::Arc;
/// # use acvi::burn::tensor::{Device, Tensor};
/// # use acvi::game::{Game, Point};
/// # struct Bowl;
/// # impl Game for Bowl {
/// #     fn start(&self) -> Point { Point::from_iter([acvi::device::upload(vec![8.0_f64], [1], &Device::flex())]) }
/// #     fn gradient(&self, _: usize, x: &Point, _: u64) -> Tensor<1> { x[0].clone() }
/// # }
/// use std::ops::ControlFlow;
///
/// use acvi::constraint::Unconstrained;
/// use acvi::method::{Driver, MethodName, MethodSpec, Problem, Purpose};
///
/// let problem = Problem::new(Bowl, vec![Arc::new(Unconstrained)])?;
/// let method = MethodSpec::new(MethodName::Gda, Purpose::SmallGames)?.build(&problem)?;
/// let mut driver = Driver::new(problem, method)?;
/// driver.run(100, &mut |driver: &Driver| {
///     Ok(if driver.solution().norm() < 6.0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
/// })?;
/// assert_eq!(driver.state().step, 3);
/// # Ok::<(), acvi::Error>(())
/// ```
pub trait Observer {
    /// Called after each update.
    fn observe(&mut self, driver: &Driver) -> Result<ControlFlow<()>>;
}

impl<F: FnMut(&Driver) -> Result<ControlFlow<()>>> Observer for F {
    fn observe(&mut self, driver: &Driver) -> Result<ControlFlow<()>> {
        self(driver)
    }
}

impl Observer for () {
    fn observe(&mut self, _: &Driver) -> Result<ControlFlow<()>> {
        Ok(ControlFlow::Continue(()))
    }
}

/// A method at work on a problem.
pub struct Driver {
    pub(crate) problem: Problem,
    method: Box<dyn Method>,
    state: State,
}

impl Driver {
    /// Starts at the game's start.
    pub fn new(problem: Problem, method: Box<dyn Method>) -> Result<Self> {
        let mut state = State::new(problem.game().start());
        guarded(&state.x[0].device(), || method.init(&problem, &mut state))?;
        Ok(Self { problem, method, state })
    }

    /// The problem.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// The method's state.
    pub fn state(&self) -> &State {
        &self.state
    }

    /// What the method returns. It may break the constraints; see [`Driver::deliver`].
    pub fn solution(&self) -> Point {
        self.method.solution(&self.state)
    }

    /// Updates until `total` are done in all, or until the observer stops it.
    pub fn run(&mut self, total: u64, observer: &mut dyn Observer) -> Result<()> {
        guarded(&self.device(), || self.run_unguarded(total, observer))
    }

    fn run_unguarded(&mut self, total: u64, observer: &mut dyn Observer) -> Result<()> {
        while self.state.step < total {
            self.step()?;
            if self.state.step.is_multiple_of(CHECK_EVERY) || self.state.step == total {
                self.check_finite()?;
            }
            if observer.observe(self)?.is_break() {
                break;
            }
        }
        Ok(())
    }

    /// The solution, moved to within [`TOLERANCE`](constraint::TOLERANCE) of every constraint as checked in f64, on the CPU.
    pub fn deliver(&self) -> Result<Point> {
        guarded(&self.device(), || constraint::deliver(&self.problem.sets, self.solution()))
    }

    /// Writes everything that changes to `path`, atomically.
    pub fn save(&self, path: &Path) -> Result<()> {
        guarded(&self.device(), || {
            self.check_finite().and_then(|()| files::Output::named(path, &[])?.write(&self.checkpoint().into_bytes()))
        })
    }

    /// Continues from a file that [`Driver::save`] wrote for the same problem and method, on any device.
    pub fn restore(&mut self, path: &Path) -> Result<()> {
        self.adopt(Checkpoint::read(path)?).in_file(path)
    }

    fn device(&self) -> Device {
        self.state.x[0].device()
    }

    pub(crate) fn step(&mut self) -> Result<()> {
        self.method.step(&self.problem, &mut self.state).map_err(|error| match error {
            Error::Diverged(cause) => Error::Diverged(format!("in update {}, {cause}", self.state.step + 1)),
            other => other,
        })?;
        self.state.step += 1;
        Ok(())
    }

    pub(crate) fn in_inner_loop(&self) -> bool {
        self.method.in_inner_loop(&self.state)
    }

    /// A projection can hide a NaN from the iterate, so the whole state is looked at.
    pub(crate) fn check_finite(&self) -> Result<()> {
        let tensors = || self.state.all_points().flat_map(|(name, point)| point.iter().enumerate().zip(repeat(name)));
        let norms = vector::squared_norms(tensors().map(|((_, values), _)| values.clone()).collect());
        let Some((((player, _), name), _)) = tensors().zip(norms).find(|(_, norm)| !norm.is_finite()) else {
            return Ok(());
        };
        let player = self.problem.game().player_name(player);
        let update = self.state.step;
        Err(Error::Diverged(format!("by update {update}, `{name}` of player {player} is not finite")))
    }

    pub(crate) fn checkpoint(&self) -> Checkpoint {
        Checkpoint {
            step: self.state.step,
            draws: self.problem.draws.borrow().clone(),
            points: self.state.all_points().map(|(name, point)| (name.to_owned(), point.clone())).collect(),
            numbers: self.state.numbers.clone(),
            run: serde_json::Value::Null,
        }
    }

    pub(crate) fn adopt(&mut self, mut checkpoint: Checkpoint) -> Result<()> {
        let outline = |name: &str, point: &Point| {
            format!("{name} {:?} {:?}", point.sizes(), point.iter().next().map(|x| x.dtype()))
        };
        let needed = self.state.all_points().map(|(name, point)| outline(name, point)).sorted().collect_vec();
        let stored = checkpoint.points.iter().map(|(name, point)| outline(name, point)).sorted().collect_vec();
        if needed != stored || checkpoint.draws.len() != self.problem.players() {
            let cause =
                format!("it holds {}, but this method and problem need {}", stored.join(", "), needed.join(", "));
            return Err(Error::Input(cause));
        }
        let device = self.device();
        checkpoint.points.values_mut().for_each(|point| *point = point.move_to(&device));
        let x = checkpoint.points.remove("x").unwrap_or_default();
        self.state = State { x, step: checkpoint.step, points: checkpoint.points, numbers: checkpoint.numbers };
        self.problem.draws.replace(checkpoint.draws);
        Ok(())
    }
}
