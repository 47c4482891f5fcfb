//! From a config to a method at work on the GAN.

use std::cell::RefCell;
use std::sync::Arc;

use burn::tensor::{Device, Tensor};

use super::{Config, initial};
use crate::constraint::{self, Set, Space};
use crate::data::{Batches, Images};
use crate::device::upload;
use crate::error::require;
use crate::eval::Classifier;
use crate::game::{Parameter, Point};
use crate::gan::{self, DISCRIMINATOR, GENERATOR, GanGame, PLAYERS, SampleBound};
use crate::method::{Driver, Problem, ignored};
use crate::nn::dcgan::Network;
use crate::{Result, Stream};

pub struct Setup {
    pub driver: Driver,
    pub bounds: Vec<SampleBound>,
    /// What the user should read about the settings and the starting weights.
    pub notices: Vec<String>,
}

impl Setup {
    pub fn new(config: &Config, images: &Images, device: &Device) -> Result<Self> {
        let networks = gan::networks(config.model.width);
        let loaded = config.model.init.as_ref().map(|path| initial::load(path, config.model.width)).transpose()?;
        let initial::Loaded { weights, mut notices } = loaded.unwrap_or_default();
        notices.extend(ignored(&config.chosen_keys.0, &[&config.method]));
        let start = initial_weights(config.seed, &networks, weights);
        check_patterns(config, &networks)?;
        let set = |player: usize| feasible_set(config, player, &networks[player], &start[player]);
        // The larger network goes first, so that its limits are met before any rows take memory.
        let of_generator = set(GENERATOR)?;
        let sets = vec![set(DISCRIMINATOR)?, of_generator];
        let classifier =
            || Classifier::choose(config.eval.classifier.as_deref(), images).map(|classifier| classifier.on(device));
        let bounds = sample_bounds(config, || Ok(classifier()?.classes()))?;
        let game = GanGame {
            networks,
            start: start.move_to(device),
            batches: Batches::new(images, config.batch, config.seed, device),
            batch: config.batch,
            seed: config.seed,
            loss: config.model.loss,
            joint_batches: config.model.joint_batches,
            range: config.data.range,
            classifier: bounds.iter().any(|bound| bound.class().is_some()).then(classifier).transpose()?,
            bounds: bounds.clone(),
            latest_losses: RefCell::default(),
        };
        let problem = Problem::new(game, sets)?;
        let method = config.method.build(&problem)?;
        Ok(Self { driver: Driver::new(problem, method)?, bounds, notices })
    }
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
            if spec.binds(player, &PLAYERS.map(String::from))? {
                offered.extend_from_slice(network.layout.parameters());
            }
        }
        spec.check_patterns(&offered).map_err(|error| error.within(spec.label(position)))?;
    }
    Ok(())
}

fn feasible_set(config: &Config, player: usize, network: &Network, start: &Tensor<1>) -> Result<Arc<dyn Set>> {
    let mut specs = Vec::new();
    for (position, spec) in config.constraints.iter().enumerate().filter(|(_, spec)| !spec.kind.bounds_samples()) {
        if spec.binds(PLAYERS[player], &PLAYERS.map(String::from))? {
            specs.push((position, spec, network.layout.parameters()));
        }
    }
    let template =
        || network.initial_weights(&mut Stream::new(config.seed, &format!("{} template", PLAYERS[player]), 0));
    constraint::build(&specs, &Space { player: PLAYERS[player], seed: config.seed, start, template: Some(&template) })
}

fn sample_bounds(config: &Config, classes: impl Fn() -> Result<usize>) -> Result<Vec<SampleBound>> {
    let mut bounds = Vec::new();
    for (position, spec) in config.constraints.iter().enumerate().filter(|(_, spec)| spec.kind.bounds_samples()) {
        let bound = || {
            require!(
                spec.binds(PLAYERS[GENERATOR], &PLAYERS.map(String::from))?,
                "only the generator makes samples; remove `player`"
            );
            require!(
                spec.parameters.is_empty() && spec.each.is_none(),
                "it bounds samples, so `parameters` and `each` do not apply"
            );
            SampleBound::new(spec, position, &classes)
        };
        bounds.push(bound().map_err(|error| error.within(spec.label(position)))?);
    }
    SampleBound::check_together(&bounds).map(|()| bounds)
}
