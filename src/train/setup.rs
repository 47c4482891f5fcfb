//! From a config to a method at work on the GAN.

use std::cell::RefCell;
use std::sync::Arc;

use burn::tensor::{Device, Tensor};

use super::networks::{self, Subject};
use super::real::RealData;
use super::sample_rules::SampleRules;
use super::{Config, Job, initial};
use crate::backend::upload;
use crate::constraint::{self, Feasible, On, Space};
use crate::data::{Batches, Images};
use crate::game::{Parameter, Point};
use crate::gan::{Blueprint, DISCRIMINATOR, GENERATOR, GanGame, PLAYERS, contrast};
use crate::method::{Driver, Problem, ignored};
use crate::nn::Network;
use crate::{Result, Stream};

/// The mean of the delivered samples strays about 1% from the multiplier's aim, so that lies inside the bound.
const MARGIN: f64 = 0.015;

pub(super) struct Setup {
    pub driver: Driver,
    pub blueprint: Blueprint,
}

impl Setup {
    /// For plans and benchmarks, which do not look at the images.
    pub(super) fn standing_in(job: Job, images: &Images) -> Result<Self> {
        let rules = SampleRules::new(job.config, images, job.progress)?;
        Self::new(job, &rules, &RealData::standing_in(images, &job.config.data, &rules))
    }

    /// `progress` hears what the user should read about the settings and the starting weights.
    pub(super) fn new(job: Job, rules: &SampleRules, real: &RealData) -> Result<Self> {
        let Job { config, progress, .. } = job;
        let (game, start) = game(job, rules, real)?;
        let blueprint = game.blueprint.clone();
        check_patterns(config, &blueprint.networks)?;
        let set = |player: usize| feasible_set(config, player, &blueprint.networks[player], &start[player]);
        // The larger network goes first, so that its limits are met before any rows take memory.
        let of_generator = set(GENERATOR)?;
        #[allow(clippy::arc_with_non_send_sync)]
        let problem = Problem::shared(Arc::new(game), vec![set(DISCRIMINATOR)?, of_generator])?;
        let method = config.method.build(&problem)?;
        ignored(&config.chosen_keys.0, &[&config.method]).iter().for_each(|notice| progress.notice(notice));
        Ok(Self { driver: Driver::new(problem, method)?, blueprint })
    }
}

/// The game, and its start on the CPU.
pub(super) fn game(job: Job, rules: &SampleRules, real: &RealData) -> Result<(GanGame, Point)> {
    let Job { config, device, progress } = job;
    let images = &real.images;
    let subject = Subject::of(images, config)?;
    let blueprint = Blueprint {
        class_weights: real.class_weights(&subject.classes),
        sample_set: rules.set.clone(),
        ..networks::blueprint(config, &subject)?
    };
    networks::notices(config, &blueprint).for_each(|notice| progress.notice(&notice));
    let loaded = initial::load(config, &subject, &blueprint.networks, progress)?;
    let start = initial_weights(config.seed, &blueprint.networks, loaded);
    let place = |label: &u8| subject.classes.iter().position(|class| class.label == *label);
    let usual_contrast_weight = || if config.model.joint_batches { 0.0 } else { contrast::usual_weight(images) };
    let game = GanGame {
        critic: blueprint.critic(),
        blueprint,
        start: start.move_to(device),
        batches: Batches::new(images, config.batch, config.seed, device).weighted(real.weights.clone()),
        projects_real: real.projection.is_some(),
        classes: images.labels().unwrap_or_default().iter().filter_map(place).collect(),
        seed: config.seed,
        loss: config.model.loss,
        augmenting: config.data.augmenting(),
        penalty: config.model.penalty,
        penalty_weight: config.model.penalty_weight,
        joint_batches: config.model.joint_batches,
        contrast_weight: config.model.contrast_weight.unwrap_or_else(usual_contrast_weight),
        classifier: rules.classifier.as_ref().map(|classifier| classifier.on(device)),
        bounds: rules.bounds.clone(),
        margin: if config.data.reweight { MARGIN } else { 0.0 },
        latest_losses: RefCell::default(),
    };
    Ok((game, start))
}

/// From the seed, except for the networks that were loaded.
fn initial_weights(seed: u64, networks: &[Network; 2], loaded: [Option<Vec<f32>>; 2]) -> Point {
    let of_player = |(player, (network, loaded)): (&str, (&Network, Option<Vec<f32>>))| {
        let drawn = || network.initial_weights(&mut Stream::new(seed, &format!("{player} weights"), 0));
        upload(loaded.unwrap_or_else(drawn), [network.layout.size()], &Device::flex())
    };
    PLAYERS.into_iter().zip(networks.iter().zip(loaded)).map(of_player).collect()
}

fn check_patterns(config: &Config, networks: &[Network; 2]) -> Result<()> {
    for (position, spec) in config.constraints.iter().enumerate() {
        let mut offered: Vec<Parameter> = Vec::new();
        for (network, player) in networks.iter().zip(PLAYERS) {
            if spec.binds(player, &PLAYERS)? {
                offered.extend_from_slice(network.layout.parameters());
            }
        }
        spec.blame(position, spec.check_patterns(&offered))?;
    }
    Ok(())
}

fn feasible_set(config: &Config, player: usize, network: &Network, start: &Tensor<1>) -> Result<Feasible> {
    let mut specs = Vec::new();
    for (position, spec) in config.constraints.iter().enumerate().filter(|(_, spec)| spec.target() == On::Weights) {
        if spec.binds(PLAYERS[player], &PLAYERS)? {
            specs.push((position, spec, network.layout.parameters()));
        }
    }
    let template =
        || network.initial_weights(&mut Stream::new(config.seed, &format!("{} template", PLAYERS[player]), 0));
    constraint::build(&specs, &Space { player: PLAYERS[player], seed: config.seed, start, template: Some(&template) })
}
