//! Any Burn modules as the players of a game.

use burn::module::{Module, ModuleMapper, ModuleVisitor, Param, ParamId};
use burn::tensor::Tensor;

use super::{Game, Layout, Point};
use crate::{Result, Stream, require};

/// A module whose trainable parameters are seen as one flat vector.
///
/// Buffers, such as batch norm's running statistics, are not part of the vector and so are not
/// saved. Burn's own random generator, which dropout uses, cannot be saved either.
#[derive(Clone)]
pub struct FlatModule<M> {
    module: M,
    trainable: Vec<ParamId>,
    layout: Layout,
    start: Tensor<1>,
}

#[derive(Default)]
struct Survey {
    path: Vec<String>,
    trainable: Vec<ParamId>,
    layout: Layout,
    values: Vec<Tensor<1>>,
}

impl ModuleVisitor for Survey {
    fn enter_module(&mut self, name: &str, _: &str) {
        self.path.push(name.to_owned());
    }

    fn exit_module(&mut self, _: &str, _: &str) {
        self.path.pop();
    }

    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        // A shared parameter is visited once for each use.
        if param.val().is_require_grad() && !self.trainable.contains(&param.id) {
            self.trainable.push(param.id);
            self.layout.push(self.path.join("."), &param.dims());
            self.values.push(param.val().without_autodiff().flatten(0, D - 1));
        }
    }
}

struct Substitution<'a> {
    trainable: &'a [ParamId],
    values: &'a [Tensor<1>],
}

impl ModuleMapper for Substitution<'_> {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        match self.trainable.iter().position(|id| *id == param.id) {
            Some(index) => Param::initialized(param.id, self.values[index].clone().autodiff().reshape(param.dims())),
            None => param,
        }
    }
}

impl<M: Module> FlatModule<M> {
    /// The module's present weights become the start.
    pub fn new(module: M) -> Result<Self> {
        let module = module.train();
        let mut survey = Survey::default();
        module.visit(&mut survey);
        require!(!survey.values.is_empty(), "the module has no trainable parameter");
        Ok(Self { module, trainable: survey.trainable, layout: survey.layout, start: Tensor::cat(survey.values, 0) })
    }

    /// Where each parameter lies in the flat vector, under its path in the module.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// The weights that the module came with.
    pub fn start(&self) -> Tensor<1> {
        self.start.clone()
    }

    /// The module with these weights, in training mode. No gradient is computed for them.
    pub fn with_weights(&self, flat: &Tensor<1>) -> M {
        self.with_parameters(&self.layout.split(flat))
    }

    /// The gradient of `loss` at these weights.
    pub fn gradient(&self, flat: &Tensor<1>, loss: impl FnOnce(&M) -> Tensor<1>) -> Tensor<1> {
        self.layout.differentiate(flat, |parameters| loss(&self.with_parameters(parameters))).1
    }

    fn with_parameters(&self, values: &[Tensor<1>]) -> M {
        self.module.clone().map(&mut Substitution { trainable: &self.trainable, values })
    }
}

type Loss<A, B> = Box<dyn Fn(&A, &B, &mut Stream) -> Tensor<1>>;

/// Two modules, each minimising a loss of both.
///
/// A loss must draw its batch and its noise from the stream that it is given; resuming is then exact.
pub struct ModuleGame<A, B> {
    first: FlatModule<A>,
    second: FlatModule<B>,
    losses: [Loss<A, B>; 2],
    seed: u64,
}

impl<A: Module, B: Module> ModuleGame<A, B> {
    /// Under alternating updates the first player moves first.
    pub fn new(
        seed: u64,
        first: FlatModule<A>,
        second: FlatModule<B>,
        first_loss: impl Fn(&A, &B, &mut Stream) -> Tensor<1> + 'static,
        second_loss: impl Fn(&A, &B, &mut Stream) -> Tensor<1> + 'static,
    ) -> Self {
        Self { first, second, losses: [Box::new(first_loss), Box::new(second_loss)], seed }
    }
}

impl<A: Module, B: Module> Game for ModuleGame<A, B> {
    fn start(&self) -> Point {
        Point::from_iter([self.first.start(), self.second.start()])
    }

    fn gradient(&self, player: usize, x: &Point, draw: u64) -> Tensor<1> {
        let loss = &self.losses[player];
        let stream = &mut Stream::new(self.seed, &format!("loss {player}"), draw);
        match player {
            0 => self.first.gradient(&x[0], |first| loss(first, &self.second.with_weights(&x[1]), stream)),
            _ => self.second.gradient(&x[1], |second| loss(&self.first.with_weights(&x[0]), second, stream)),
        }
    }
}
