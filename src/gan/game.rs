//! The GAN's operator.

use std::cell::RefCell;
use std::collections::BTreeMap;

use burn::tensor::Tensor;

use super::loss::mean;
use super::{Blueprint, DISCRIMINATOR, GENERATOR, Loss, PLAYERS, SampleBound};
use crate::Stream;
use crate::backend::{read_scalar, upload};
use crate::data::Batches;
use crate::eval::Judge;
use crate::game::{Estimate, Game, Point};
use crate::kernels::Judging;
use crate::nn::Network;

pub(crate) struct GanGame {
    pub blueprint: Blueprint,
    /// The blueprint's.
    pub critic: Network,
    pub start: Point,
    pub batches: Batches,
    /// Whether the real images are projected as the generator's are.
    pub projects_real: bool,
    /// The place of each real image's class among the blueprint's, if it has any.
    pub classes: Vec<usize>,
    pub seed: u64,
    pub loss: Loss,
    /// Whether real and generated images share the discriminator's batch statistics. Apart, those
    /// give away any difference in a batch's mean, and a bound on ink makes one.
    pub joint_batches: bool,
    pub bounds: Vec<SampleBound>,
    /// How far inside those training aims, as a share of each limit.
    pub margin: f64,
    /// Judges class shares, if any bound needs it.
    pub classifier: Option<Judge>,
    /// They stay on the device until someone asks.
    pub latest_losses: RefCell<[Option<Tensor<1>>; 2]>,
}

/// What one step draws.
struct Batch {
    /// Which real images.
    chosen: Vec<usize>,
    /// Their classes as one-hot vectors, if it is conditional. The generated images are asked to have the same.
    classes: Option<Tensor<4>>,
    /// The generator's.
    inputs: Tensor<4>,
}

impl GanGame {
    fn draw(&self, purpose: &str, draw: u64, x: &Point) -> Batch {
        let chosen = self.batches.chosen(draw);
        let classes: Vec<usize> = chosen.iter().filter_map(|image| self.classes.get(*image).copied()).collect();
        let inputs = self.blueprint.inputs(Stream::new(self.seed, purpose, draw), chosen.len(), &classes);
        let device = x[GENERATOR].device();
        let one_hot = classes.iter().flat_map(|class| self.blueprint.one_hot(*class)).collect();
        let shape = [classes.len(), self.blueprint.classes.len(), 1, 1];
        let classes = (!classes.is_empty()).then(|| upload(one_hot, shape, &device));
        Batch { inputs: self.blueprint.upload_inputs(inputs, &device), chosen, classes }
    }

    fn real(&self, batch: &Batch) -> Tensor<4> {
        let images = self.batches.images(&batch.chosen, self.blueprint.range.to_pixels());
        if self.projects_real { self.blueprint.constrain(images) } else { images }
    }

    fn generate(&self, weights: &[Tensor<1>], batch: &Batch) -> Tensor<4> {
        self.blueprint.constrain(self.blueprint.generator().forward(weights, batch.inputs.clone()))
    }

    fn estimated_bounds(&self, player: usize) -> impl Iterator<Item = &SampleBound> {
        self.bounds.iter().filter(move |bound| player == GENERATOR && bound.is_estimated())
    }

    fn judging(&self, player: usize, batch: &Batch) -> Judging {
        let (penalty, [real_sign, fake_sign]) = self.loss.terms(player);
        Judging {
            real: (player == DISCRIMINATOR || self.joint_batches).then(|| self.real(batch)),
            shares_statistics: self.joint_batches,
            own_classes: batch.classes.clone(),
            penalty,
            real_sign,
            fake_sign,
        }
    }
}

impl Game for GanGame {
    fn start(&self) -> Point {
        self.start.clone()
    }

    /// The other player's weights are constants here, so no gradient is computed for them.
    fn gradient(&self, player: usize, x: &Point, draw: u64) -> Tensor<1> {
        let batch = self.draw(&format!("{} latents", PLAYERS[player]), draw, x);
        // An upload ends a GPU's batch of launches, so all come first.
        let judging = self.judging(player, &batch);
        let of_generator = self.blueprint.generator().cut_for(&x[GENERATOR]);
        let of_critic = self.critic.cut_for(&x[DISCRIMINATOR]);
        let (loss, gradient) = if player == DISCRIMINATOR {
            let fake = self.generate(&of_generator.split(&x[GENERATOR]), &batch);
            of_critic.differentiate(&x[DISCRIMINATOR], |own| self.critic.judge(own, fake, judging))
        } else {
            let frozen = of_critic.split(&x[DISCRIMINATOR]);
            of_generator
                .differentiate(&x[GENERATOR], |own| self.critic.judge(&frozen, self.generate(own, &batch), judging))
        };
        self.latest_losses.borrow_mut()[player] = Some(loss);
        gradient
    }

    fn player_name(&self, player: usize) -> String {
        PLAYERS[player].to_owned()
    }

    fn estimated_constraints(&self, player: usize) -> usize {
        self.estimated_bounds(player).map(|bound| bound.sides().count()).sum()
    }

    fn estimate(&self, player: usize, x: &Point, draw: u64) -> Vec<Estimate> {
        let layout = self.blueprint.generator().cut_for(&x[GENERATOR]);
        let estimate = |bound: &SampleBound| {
            let mut value = 0.0;
            let (_, gradient) = layout.differentiate(&x[GENERATOR], |own| {
                let raw = self.blueprint.range.decode(self.generate(own, &self.draw("bound latents", draw, x)));
                // The value is that of the clamped pixels, but the gradient passes the clamp:
                // a pixel below zero could otherwise never be raised.
                let plain = raw.clone().without_autodiff();
                let pixels = raw + (plain.clone().clamp(0.0, 1.0) - plain);
                let (exact, smooth) = bound.per_sample(pixels, self.classifier.as_ref());
                value = read_scalar(&mean(bound.in_training(exact, smooth.clone().without_autodiff())));
                mean(smooth)
            });
            let of_side = |(limit, scale)| Estimate::new((value - limit) * scale, gradient.clone() * scale);
            bound.aims(self.margin).map(of_side).collect::<Vec<_>>()
        };
        self.estimated_bounds(player).flat_map(estimate).collect()
    }

    fn diagnostics(&self) -> BTreeMap<String, f64> {
        let losses = self.latest_losses.borrow();
        let named = PLAYERS.iter().zip(losses.iter());
        named.filter_map(|(name, loss)| Some((format!("{name}_loss"), read_scalar(loss.as_ref()?)))).collect()
    }
}
