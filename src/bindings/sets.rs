//! Stated constraints as sets, outside any run or game.

use std::sync::Arc;

use burn::tensor::{Device, Tensor};
use itertools::Itertools;
use serde::Deserialize;

use crate::backend::upload;
use crate::constraint::{self, Constraint, On, Set, Space, builtin};
use crate::data::Shape;
use crate::game::Layout;
use crate::gan::SampleSet;
use crate::train::{Config, sample_set};
use crate::{Progress, Result, invalid, require, settings};

/// Reads a TOML list of tables.
pub(super) fn parse(list: &str) -> Result<Vec<Constraint>> {
    #[derive(Deserialize)]
    struct Stated {
        constraints: Vec<Constraint>,
    }
    let (key, value) = settings::assignment(&format!("constraints={list}"))?;
    let Stated { constraints } = settings::decode(toml::Table::from_iter([(key, value)]))?;
    constraint::check_count(&constraints).map(|()| constraints)
}

/// The set for these named tensors, one after the other. Seeded rows are those of a small game's first player.
pub fn weight_set(constraints: &str, tensors: &[(String, Vec<usize>)], seed: u64) -> Result<Arc<dyn Set>> {
    let mut layout = Layout::default();
    tensors.iter().for_each(|(name, shape)| layout.push(name.clone(), shape));
    require!(layout.size() > 0, "there are no numbers to constrain");
    let prepare = |spec: &mut Constraint| {
        spec.resolve(&builtin::all(), false)?;
        require!(spec.player.is_none(), "there is only one player here; remove `player`");
        require!(spec.target() == On::Weights, "it bounds a generator's samples, and these are weights");
        spec.check_patterns(layout.parameters())
    };
    let mut specs = parse(constraints)?;
    for (position, spec) in specs.iter_mut().enumerate() {
        let prepared = prepare(spec);
        spec.blame(position, prepared)?;
    }
    let placed = specs.iter().enumerate().map(|(position, spec)| (position, spec, layout.parameters())).collect_vec();
    let start = upload(vec![0.0_f64; layout.size()], [layout.size()], &Device::flex());
    constraint::build(&placed, &Space { player: "player 1", seed, start: &start, template: None })
        .map(|feasible| feasible.set)
}

/// A point near `x` that is inside the set in the precision of `x`, as checked in f64.
pub fn deliver(set: &Arc<dyn Set>, x: Tensor<1>) -> Result<Tensor<1>> {
    Ok(constraint::deliver(std::slice::from_ref(set), [x].into_iter().collect())?[0].clone())
}

/// The images that meet some constraints on each sample. Pixels are in the order of the samples' `.npy`.
pub struct EachSample(Arc<SampleSet>);

impl EachSample {
    /// From a TOML list of tables.
    pub fn new(constraints: &str, shape: Shape, progress: &dyn Progress) -> Result<Self> {
        let config = Config { constraints: parse(constraints)?, ..Config::default() }.checked()?;
        for (position, spec) in config.constraints.iter().enumerate() {
            let label = spec.label(position);
            require!(spec.target() == On::EachSample, "{label}: on images, it needs `on = \"each-sample\"`");
        }
        let set = sample_set(&config, shape, progress)?;
        set.map(Self).ok_or_else(|| invalid!("`<constraints>` is empty; give at least one"))
    }

    /// Moves each image to its nearest point of the set, and checks it.
    pub fn deliver_singles(&self, images: &mut [f32]) -> Result<()> {
        self.0.deliver(images)
    }

    /// The same without rounding to f32.
    pub fn deliver_doubles(&self, images: &mut [f64]) -> Result<()> {
        self.0.deliver(images)
    }

    /// Turns the gradient of the delivered `images` into that of the images themselves.
    pub fn pull_back(&self, images: &[f64], gradient: &mut [f64]) {
        self.0.pull_back(images, gradient);
    }
}
