//! The GAN's operator.

use std::cell::RefCell;
use std::collections::BTreeMap;

use burn::tensor::Tensor;

use super::loss::mean;
use super::slope_penalty::Critic;
use super::{Augmenting, Blueprint, DISCRIMINATOR, GENERATOR, Loss, PLAYERS, SampleBound, SlopePenalty, contrast};
use crate::Stream;
use crate::backend::{read_scalar, upload};
use crate::data::Batches;
use crate::eval::Judge;
use crate::game::{Estimate, Game, Point};
use crate::kernels::{Blend, Chain, Change, Judging, layers};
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
    pub augmenting: Augmenting,
    pub penalty: SlopePenalty,
    pub penalty_weight: f64,
    /// Whether real and generated images share the discriminator's batch statistics. Apart, those
    /// give away any difference in a batch's mean, and a bound on ink makes one.
    pub joint_batches: bool,
    /// That of [`contrast::mismatch`] in the generator's loss.
    pub contrast_weight: f64,
    pub bounds: Vec<SampleBound>,
    /// How far inside those training aims, as a share of each limit.
    pub margin: f64,
    /// Judges class shares, if any bound needs it.
    pub classifier: Option<Judge>,
    /// By name. They stay on the device until someone asks.
    pub latest_losses: RefCell<BTreeMap<&'static str, Tensor<1>>>,
}

/// What one step draws.
struct Batch {
    /// Which real images.
    chosen: Vec<usize>,
    /// Their classes as one-hot vectors, if it is conditional. The generated images are asked to have the same.
    classes: Option<Tensor<4>>,
    /// The generator's.
    inputs: Tensor<4>,
    /// The networks, with this step's dropout.
    generator: Chain,
    critic: Chain,
}

impl GanGame {
    fn stream(&self, purpose: &str, what: &str, draw: u64) -> Stream {
        Stream::new(self.seed, &format!("{purpose} {what}"), draw)
    }

    fn draw(&self, purpose: &str, draw: u64, x: &Point) -> Batch {
        let chosen = self.batches.chosen(draw);
        let classes: Vec<usize> = chosen.iter().filter_map(|image| self.classes.get(*image).copied()).collect();
        let inputs = self.blueprint.inputs(self.stream(purpose, "latents", draw), chosen.len(), &classes);
        let device = x[GENERATOR].device();
        let one_hot = classes.iter().flat_map(|class| self.blueprint.one_hot(*class)).collect();
        let shape = [classes.len(), self.blueprint.classes.len(), 1, 1];
        let classes = (!classes.is_empty()).then(|| upload(one_hot, shape, &device));
        let mut dropout = self.stream(purpose, "dropout", draw);
        let generator = self.blueprint.generator().chain.dropping(&mut dropout);
        let critic = self.critic.chain.dropping(&mut dropout);
        Batch { inputs: self.blueprint.upload_inputs(inputs, &device), chosen, classes, generator, critic }
    }

    /// What augments a player's real batch, and what its generated one.
    fn augmentations(&self, player: usize, draw: u64, batch: &Batch) -> [impl Fn(Tensor<4>) -> Tensor<4>; 2] {
        let Blueprint { shape, range, .. } = self.blueprint;
        let mut stream = self.stream(PLAYERS[player], "augmentation", draw);
        [(); 2].map(|()| {
            let changes = self.augmenting.draw(&mut stream, batch.chosen.len(), shape, range);
            let table = changes.map(|changes| Change::table(&changes, &batch.inputs.device()));
            move |images: Tensor<4>| match &table {
                Some(table) => layers(&images).augment(images, table.clone()),
                None => images,
            }
        })
    }

    fn real(&self, batch: &Batch) -> Tensor<4> {
        let images = self.batches.images(&batch.chosen, self.blueprint.range.to_pixels());
        if self.projects_real { self.blueprint.constrain(images) } else { images }
    }

    fn generate(&self, weights: &[Tensor<1>], batch: &Batch) -> Tensor<4> {
        self.blueprint.constrain(layers(&batch.inputs).run(&batch.generator, weights, batch.inputs.clone()))
    }

    fn estimated_bounds(&self, player: usize) -> impl Iterator<Item = &SampleBound> {
        self.bounds.iter().filter(move |bound| player == GENERATOR && bound.is_estimated())
    }

    /// The critic's loss for this player.
    fn judge(
        &self,
        player: usize,
        weights: &[Tensor<1>],
        batch: &Batch,
        real: Option<Tensor<4>>,
        fake: Tensor<4>,
    ) -> Tensor<1> {
        let (penalty, [real_sign, fake_sign]) = self.loss.terms(player);
        let own_classes = batch.classes.clone();
        let judging =
            Judging { real, shares_statistics: self.joint_batches, own_classes, penalty, real_sign, fake_sign };
        layers(&fake).judge(&batch.critic, weights, fake, judging)
    }

    /// Adds that of any penalty to the discriminator's gradient. The images are as it saw them.
    fn penalised(
        &self,
        gradient: Tensor<1>,
        x: &Point,
        batch: &Batch,
        [real, fake]: [Tensor<4>; 2],
        draw: u64,
    ) -> Tensor<1> {
        let images = match self.penalty {
            SlopePenalty::None => return gradient,
            SlopePenalty::R1 => real,
            SlopePenalty::WganGp => {
                let mut stream = self.stream("penalty", "mixing", draw);
                let shares = batch.chosen.iter().map(|_| stream.uniform(0.0, 1.0) as f32).collect();
                let shares = upload(shares, [batch.chosen.len(), 1, 1, 1], &real.device());
                (real - fake.clone()) * shares + fake
            }
        };
        let own_classes = batch.classes.clone();
        let critic =
            Critic { chain: &batch.critic, layout: &self.critic.layout, weights: &x[DISCRIMINATOR], own_classes };
        let (value, of_penalty) = critic.penalty(self.penalty, images);
        self.latest_losses.borrow_mut().insert("penalty", value * self.penalty_weight);
        Blend::AddScaled(self.penalty_weight).of(gradient, of_penalty)
    }
}

impl Game for GanGame {
    fn start(&self) -> Point {
        self.start.clone()
    }

    /// The other player's weights are constants here, so no gradient is computed for them.
    fn gradient(&self, player: usize, x: &Point, draw: u64) -> Tensor<1> {
        // An upload ends a GPU's batch of launches, so all come first.
        let batch = self.draw(PLAYERS[player], draw, x);
        let [augment_real, augment_fake] = self.augmentations(player, draw, &batch);
        let real = || augment_real(self.real(&batch));
        let of_generator = self.blueprint.generator().cut_for(&x[GENERATOR]);
        let of_critic = self.critic.cut_for(&x[DISCRIMINATOR]);
        let (loss, gradient) = if player == DISCRIMINATOR {
            let real = real();
            let fake = augment_fake(self.generate(&of_generator.split(&x[GENERATOR]), &batch));
            let loss = |own: &[Tensor<1>]| self.judge(player, own, &batch, Some(real.clone()), fake.clone());
            let (loss, gradient) = of_critic.differentiate(&x[DISCRIMINATOR], loss);
            (loss, self.penalised(gradient, x, &batch, [real, fake], draw))
        } else {
            let real = self.joint_batches.then(real);
            let frozen = of_critic.split(&x[DISCRIMINATOR]);
            of_generator.differentiate(&x[GENERATOR], |own| {
                let fake = self.generate(own, &batch);
                let mismatch =
                    (self.contrast_weight > 0.0).then(|| contrast::mismatch(self.real(&batch), fake.clone()));
                let loss = self.judge(player, &frozen, &batch, real, augment_fake(fake));
                mismatch.into_iter().fold(loss, |loss, mismatch| loss + mismatch * self.contrast_weight)
            })
        };
        self.latest_losses.borrow_mut().insert(PLAYERS[player], loss);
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
            // The bound is on delivered samples, which have no dropout.
            let batch = Batch { generator: self.blueprint.generator().chain.clone(), ..self.draw("bound", draw, x) };
            let mut value = 0.0;
            let (_, gradient) = layout.differentiate(&x[GENERATOR], |own| {
                let raw = self.blueprint.range.decode(self.generate(own, &batch));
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
        self.latest_losses.borrow().iter().map(|(name, loss)| (format!("{name}_loss"), read_scalar(loss))).collect()
    }
}
