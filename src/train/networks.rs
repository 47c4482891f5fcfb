//! The two networks that a config gives for some data, within the limits.

use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;
use std::ops::Range;

use super::Config;
use super::sections::{Infeasible, Model};
use crate::constraint::On;
use crate::data::{Class, Dataset, Images, Shape, Sizing};
use crate::game::Parameter;
use crate::gan::{Blueprint, DISCRIMINATOR, GENERATOR, Loss, PLAYERS, PixelRange, SlopePenalty};
use crate::nn::{Ends, Extent, Network, dcgan};
use crate::{Context, Progress, Result, invalid, require, require_key};

const MOST_WEIGHTS: usize = 1 << 28;
/// The numbers that all layers of both networks make of one batch. An update keeps most of them.
const MOST_ACTIVATIONS: usize = 1 << 31;
/// Enough of an embedded sample to have every class.
const STAND_IN_IMAGES: usize = 200;

/// What the networks take from the data. A run stores it, so that it can be sampled without the data.
/// The default is that of a run which stored none.
#[derive(Clone, PartialEq, Serialize, Deserialize, SmartDefault)]
pub(super) struct Subject {
    #[default(Shape::DIGITS)]
    pub shape: Shape,
    /// None unless the run is conditional.
    pub classes: Vec<Class>,
}

impl Subject {
    pub(super) fn of(images: &Images, config: &Config) -> Result<Self> {
        let classes = if config.model.conditional { images.classes() } else { Vec::new() };
        let source = &config.data.source;
        let advice = "add them, with a folder for each class or a table, or see above why none were taken";
        let lacks_labels = config.model.conditional && classes.is_empty();
        require_key!("model.conditional", !lacks_labels, "needs labels, but {source} has none; {advice}");
        Ok(Self { shape: images.shape(), classes })
    }
}

/// Whether only the config's own images tell what its networks are.
pub(crate) fn needs_own_images(config: &Config) -> bool {
    Dataset::named(&config.data.source).is_none() && (config.data.shape.is_own() || config.model.conditional)
}

/// Images that give the same networks as the config's own. Those are read only if nothing else
/// will do, and never downloaded.
pub(crate) fn stand_in(config: &Config, progress: &dyn Progress) -> Result<Images> {
    let data = &config.data;
    if needs_own_images(config) {
        return data.load(progress);
    }
    let named = Dataset::named(&data.source);
    let sample = named.map_or(Dataset::Mnist, |(dataset, _)| dataset).sample().first(STAND_IN_IMAGES);
    Ok(if let Sizing::Exact(shape) = data.shape { sample.converted(shape) } else { sample })
}

impl Model {
    /// The layers that the config lists for a player, or else the DCGAN's.
    pub(super) fn network(&self, player: usize, subject: &Subject) -> Result<Network> {
        let Subject { shape, classes } = subject;
        let image = Extent::from(subject.shape);
        let (prefix, listed, fitted, ends) = if player == GENERATOR {
            let input = Extent::Vector(self.latent + classes.len());
            let purpose = format!("a {shape} image");
            ("g", &self.generator, dcgan::generator(*shape, self.width), Ends { input, output: image, purpose })
        } else {
            let purpose = if classes.is_empty() { "one logit" } else { "a logit for each class" }.into();
            let ends = Ends { input: image, output: Extent::Vector(classes.len().max(1)), purpose };
            ("d", &self.discriminator, dcgan::discriminator(*shape, self.width), ends)
        };
        let key = listed.as_ref().map_or("width", |_| PLAYERS[player]);
        let network = Network::new(prefix, listed.as_ref().map_or(&fitted, |listed| &listed.0), &ends);
        let network = network.map(|network| network.trained_in(self.precision));
        network.and_then(check_weights).within(format!("`model.{key}`")).under_key(&format!("model.{key}"))
    }
}

fn check_weights(network: Network) -> Result<Network> {
    let over = network.layout.parameters().iter().find(|tensor| tensor.range.end > MOST_WEIGHTS);
    let Some(Parameter { name, shape, range: Range { end, .. } }) = over else { return Ok(network) };
    Err(invalid!(
        "`{name}` {shape:?} brings the network to {end} weights, over the limit of {MOST_WEIGHTS}; make it narrower"
    ))
}

pub(super) fn blueprint(config: &Config, subject: &Subject) -> Result<Blueprint> {
    let model = &config.model;
    let batch = config.batch;
    let networks = [model.network(DISCRIMINATOR, subject)?, model.network(GENERATOR, subject)?];
    let most = MOST_ACTIVATIONS / networks.iter().flat_map(Network::activations).sum::<usize>();
    let limit = format!("can be at most {most} for these networks on {} images", subject.shape);
    require_key!("batch", batch <= most, "{limit}, not {batch}; make it or them smaller");
    for (name, input) in networks.iter().flat_map(Network::norms) {
        let has_spread = batch * input.size() > input.channels();
        require!(has_spread, "the batch norm `{name}` would see one value a channel; set `batch` to 2 or more");
    }
    if let Some(position) = networks[DISCRIMINATOR].final_sigmoid().filter(|_| model.loss != Loss::NonSaturating) {
        let layer = format!("`model.discriminator`: layer {position} (sigmoid)");
        return Err(invalid!("{layer} does not go with the {} loss; remove it", model.loss));
    }
    let Subject { shape, classes } = subject.clone();
    let class_weights = classes.iter().map(|class| class.images as f64).collect();
    let range = config.data.range;
    Ok(Blueprint { networks, shape, classes, class_weights, latent: model.latent, range, sample_set: None })
}

/// Settings that will not do what they seem to.
pub(super) fn notices(config: &Config, blueprint: &Blueprint) -> impl Iterator<Item = String> {
    let model = &config.model;
    let is_width_idle =
        model.generator.is_some() && model.discriminator.is_some() && model.width != Model::default().width;
    let misses_range = blueprint.range == PixelRange::Matched && blueprint.generator().final_sigmoid().is_some();
    let has_none = |on: On| config.constraints.iter().all(|spec| spec.target() != on);
    let notices = [
        (config.data.infeasible == Infeasible::Drop && has_none(On::EachSample))
            .then_some("warning: `data.infeasible` has no effect without a constraint with `on = \"each-sample\"`"),
        (model.penalty == SlopePenalty::None && model.penalty_weight != Model::default().penalty_weight)
            .then_some("warning: `model.penalty_weight` has no effect without a `model.penalty`"),
        (config.data.augment.is_empty() && config.data.augment_chance != 1.0)
            .then_some("warning: `data.augment_chance` has no effect without `data.augment`"),
        is_width_idle.then_some("warning: `model.width` has no effect, because both networks are lists of layers"),
        (blueprint.classes.len() == 1).then_some(
            "warning: the data has only one class, so `model.conditional` gives nothing to choose; \
             see where the labels come from, or turn it off",
        ),
        misses_range.then_some(
            "warning: the generator ends in a sigmoid, so it cannot reach the dark half of \
             `data.range = \"matched\"`; set that to \"unit\"",
        ),
    ];
    let of_empty_file = |file| format!("warning: {file} has no keys, so all take their defaults; was it saved?");
    config.empty_file.iter().map(of_empty_file).chain(notices.into_iter().flatten().map(String::from))
}
