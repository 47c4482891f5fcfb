//! The weights that a new run takes over from a checkpoint of an earlier one.

use std::path::Path;

use itertools::Itertools;

use super::Config;
use super::networks::Subject;
use super::record::{DELIVERED, Record};
use crate::backend::read;
use crate::checkpoint::Checkpoint;
use crate::data::Class;
use crate::files::tensors::{self, Named, Stored};
use crate::game::Parameter;
use crate::gan::PLAYERS;
use crate::nn::Network;
use crate::{Catalogue, Context, Error, Progress, Result, Stream, listed};

/// A checkpoint, its record and its config, from the bytes of its file.
pub(super) fn earlier_run(path: &Path, bytes: &[u8]) -> Result<(Checkpoint, Record, Config)> {
    let checkpoint = Checkpoint::parse(path, bytes).map_err(|error| match error {
        Error::Failed(_) => Error::file(path, "this checkpoint is damaged; give its run's folder, or another one"),
        other => other,
    })?;
    let record = Record::of(&checkpoint).in_file(path)?;
    let config = record.config(&Catalogue::default())?;
    Ok((checkpoint, record, config))
}

/// The delivered weights of both networks, under an export's names, and fitted to the new run's classes.
pub(super) fn weights(path: &Path, config: &Config, subject: &Subject, progress: &dyn Progress) -> Result<Named<f64>> {
    let (checkpoint, record, earlier) = earlier_run(path, &config.read(path)?)?;
    let old = &record.data.subject;
    let keeps_classes = old.classes.is_empty() || subject.classes.is_empty();
    let new = if keeps_classes { old.clone() } else { Subject { classes: subject.classes.clone(), ..old.clone() } };
    let sources =
        new.classes.iter().map(|class| old.classes.iter().position(|known| is_same(known, class))).collect_vec();

    let mut named = Named::new();
    for (player, name) in PLAYERS.iter().enumerate() {
        let network = |subject: &Subject| earlier.model.network(player, subject);
        let layout = network(old)?.layout;
        let flat = checkpoint.points.get(DELIVERED).and_then(|point| point.iter().nth(player)).map(read::<f32, 1>);
        let none = || Error::file(path, "it has no feasible weights; give a later checkpoint");
        let mut own = tensors::scatter(&flat.filter(|flat| flat.len() == layout.size()).ok_or_else(none)?, &layout);
        if !keeps_classes {
            let one_more = Subject { classes: [&new.classes[..], &new.classes[..1]].concat(), ..new.clone() };
            let mut stream = Stream::new(config.seed, &format!("{name} weights"), 0);
            move_classes(&mut own, [&network(&new)?, &network(&one_more)?], &sources, &mut stream);
        }
        let widened = |Stored { shape, values }: Stored<f32>| Stored {
            shape,
            values: values.into_iter().map(f64::from).collect(),
        };
        named.extend(own.into_iter().map(|(name, stored)| (name, widened(stored))));
    }

    let shown = path.display();
    progress
        .notice(&format!("{shown}: its weights are those of update {}; the optimizer starts anew", checkpoint.step));
    let added = listed(new.classes.iter().zip(&sources).filter(|(_, source)| source.is_none()).map(|(class, _)| class));
    if !added.is_empty() {
        progress.notice(&format!("{shown}: it did not have the classes {added}, whose weights start from the seed"));
    }
    if earlier.data.range != config.data.range {
        let range = earlier.data.range;
        progress.notice(&format!("warning: {shown}: it was trained on other pixels; set `data.range = \"{range}\"`"));
    }
    Ok(named)
}

/// A new class may have changed the numbers of the others.
fn is_same(one: &Class, other: &Class) -> bool {
    one.name.as_ref().zip(other.name.as_ref()).map_or(one.label == other.label, |(one, other)| one == other)
}

/// Gives each class of a network the weights of its place in `sources`. They end the axis that is longer in a
/// network for one class more.
fn move_classes(old: &mut Named<f32>, [new, larger]: [&Network; 2], sources: &[Option<usize>], stream: &mut Stream) {
    let drawn = new.initial_weights(stream);
    for (Parameter { name, shape, range }, other) in new.layout.parameters().iter().zip(larger.layout.parameters()) {
        let Some(axis) = shape.iter().zip(&other.shape).position(|(size, other)| size != other) else { continue };
        let Some(earlier) = old.get_mut(name) else { continue };
        let inner: usize = shape[axis + 1..].iter().product();
        let shared = shape[axis] - sources.len();
        let mut values = drawn[range.clone()].to_vec();
        for (to, from) in values.chunks_mut(shape[axis] * inner).zip(earlier.values.chunks(earlier.shape[axis] * inner))
        {
            let places = (0..shared).map(Some).chain(sources.iter().map(|source| Some(shared + (*source)?)));
            for (to, place) in to.chunks_mut(inner).zip(places) {
                place.inspect(|place| to.copy_from_slice(&from[place * inner..][..inner]));
            }
        }
        *earlier = Stored { shape: shape.clone(), values };
    }
}
