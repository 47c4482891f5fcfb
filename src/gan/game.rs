//! The DCGAN's operator.

use std::cell::RefCell;
use std::collections::BTreeMap;

use burn::tensor::Tensor;

use super::loss::mean;
use super::{DISCRIMINATOR, GENERATOR, Loss, PLAYERS, PixelRange, SampleBound, latents};
use crate::Stream;
use crate::data::{Batches, SIDE};
use crate::device::transfer::read_scalar;
use crate::eval::Mlp;
use crate::game::{Estimate, Game, Point};
use crate::nn::dcgan::Network;

pub struct GanGame {
    pub networks: [Network; 2],
    pub start: Point,
    pub batches: Batches,
    pub batch: usize,
    pub seed: u64,
    pub loss: Loss,
    /// Whether real and generated images share the discriminator's batch statistics. Apart, those
    /// give away any difference in a batch's mean, and a bound on ink makes one.
    pub joint_batches: bool,
    pub range: PixelRange,
    pub bounds: Vec<SampleBound>,
    /// Judges class shares, if any bound needs it.
    pub classifier: Option<Mlp>,
    /// They stay on the device until someone asks.
    pub latest_losses: RefCell<[Option<Tensor<1>>; 2]>,
}

impl GanGame {
    fn latents(&self, purpose: &str, draw: u64, x: &Point) -> Tensor<4> {
        latents(Stream::new(self.seed, purpose, draw), self.batch, &x[GENERATOR].device())
    }
}

impl Game for GanGame {
    fn start(&self) -> Point {
        self.start.clone()
    }

    /// The other player's weights are constants here, so no gradient is computed for them.
    fn gradient(&self, player: usize, x: &Point, draw: u64) -> Tensor<1> {
        let [discriminator, generator] = &self.networks;
        let z = self.latents(&format!("{} latents", PLAYERS[player]), draw, x);
        let real = || self.range.encode(self.batches.draw(draw).0).reshape([self.batch, 1, SIDE, SIDE]);
        let judge_both = |weights: &[Tensor<1>], fake: Tensor<4>| {
            if !self.joint_batches {
                return [real(), fake].map(|images| discriminator.forward(weights, images));
            }
            let logits = discriminator.forward(weights, Tensor::cat(vec![real().autodiff(), fake.autodiff()], 0));
            [0, self.batch].map(|start| logits.clone().narrow(0, start, self.batch))
        };
        let (loss, gradient) = if player == DISCRIMINATOR {
            let fake = generator.forward(&generator.layout.split(&x[GENERATOR]), z);
            discriminator.layout.differentiate(&x[DISCRIMINATOR], |own| {
                let [of_real, of_fake] = judge_both(own, fake);
                self.loss.discriminator(of_real, of_fake)
            })
        } else {
            let frozen = discriminator.layout.split(&x[DISCRIMINATOR]);
            generator.layout.differentiate(&x[GENERATOR], |own| {
                let fake = generator.forward(own, z);
                let logits = if self.joint_batches {
                    judge_both(&frozen, fake)[1].clone()
                } else {
                    discriminator.forward(&frozen, fake)
                };
                self.loss.generator(logits)
            })
        };
        self.latest_losses.borrow_mut()[player] = Some(loss);
        gradient
    }

    fn player_name(&self, player: usize) -> String {
        PLAYERS[player].to_owned()
    }

    fn estimated_constraints(&self, player: usize) -> usize {
        if player == GENERATOR { self.bounds.iter().map(|bound| bound.sides().count()).sum() } else { 0 }
    }

    fn estimate(&self, player: usize, x: &Point, draw: u64) -> Vec<Estimate> {
        let generator = &self.networks[GENERATOR];
        let estimate = |bound: &SampleBound| {
            let mut value = 0.0;
            let (_, gradient) = generator.layout.differentiate(&x[GENERATOR], |own| {
                let raw = self.range.decode(generator.forward(own, self.latents("bound latents", draw, x)));
                // The value is that of the clamped pixels, but the gradient passes the clamp:
                // a pixel below zero could otherwise never be raised.
                let plain = raw.clone().without_autodiff();
                let pixels = raw + (plain.clone().clamp(0.0, 1.0) - plain);
                let (exact, smooth) = bound.per_sample(pixels, self.classifier.as_ref());
                value = read_scalar(&mean(bound.in_training(exact, smooth.clone().without_autodiff())));
                mean(smooth)
            });
            bound
                .sides()
                .map(|(limit, scale)| Estimate::new((value - limit) * scale, gradient.clone() * scale))
                .collect::<Vec<_>>()
        };
        self.bounds.iter().filter(|_| player == GENERATOR).flat_map(estimate).collect()
    }

    fn diagnostics(&self) -> BTreeMap<String, f64> {
        let losses = self.latest_losses.borrow();
        let named = PLAYERS.iter().zip(losses.iter());
        named.filter_map(|(name, loss)| Some((format!("{name}_loss"), read_scalar(loss.as_ref()?)))).collect()
    }
}
