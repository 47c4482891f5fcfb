//! Which class each sample of a conditional generator is asked to have.

use super::{Blueprint, SampleBound};
use crate::Stream;
use crate::eval::CHUNK;

#[derive(Clone, Copy)]
pub(super) enum Asking {
    /// At random, in the shares of the data as it was trained on, and within any bounds on those.
    LikeTheData,
    InTurn,
    Only(usize),
}

impl Asking {
    /// The place of each sample's class, without end. There are none unless it is conditional.
    pub(super) fn places<'a>(
        self,
        blueprint: &'a Blueprint,
        bounds: &[SampleBound],
        seed: u64,
    ) -> Box<dyn Iterator<Item = usize> + 'a> {
        match self {
            _ if blueprint.classes.is_empty() => Box::new(std::iter::empty()),
            Self::InTurn => Box::new((0..blueprint.classes.len()).cycle()),
            Self::Only(place) => Box::new(std::iter::repeat(place)),
            Self::LikeTheData => {
                let chunk = move |index| blueprint.draw_classes(Stream::new(seed, "sample classes", index), CHUNK);
                let mut quotas = Quotas::new(blueprint, bounds);
                Box::new((0..).flat_map(chunk).map(move |drawn| quotas.admit(drawn)))
            }
        }
    }
}

/// Keeps the shares within their bounds after every sample, and not only in the long run.
struct Quotas(Vec<Quota>);

struct Quota {
    min: f64,
    max: f64,
    taken: f64,
}

impl Quotas {
    fn new(blueprint: &Blueprint, bounds: &[SampleBound]) -> Self {
        let of_label = |label: u8| {
            let own = || bounds.iter().filter(move |bound| bound.asked_label() == Some(label));
            let min = own().filter_map(|bound| bound.min).fold(0.0, f64::max);
            Quota { min, max: own().filter_map(|bound| bound.max).fold(1.0, f64::min), taken: 0.0 }
        };
        Self(blueprint.classes.iter().map(|class| of_label(class.label)).collect())
    }

    /// The class that was drawn, unless another is owed the sample or this one has had its share.
    fn admit(&mut self, drawn: usize) -> usize {
        // Keeps a share such as 0.3 of 10 from counting as more than 3.
        const ROUNDING: f64 = 1e-7;
        let total = self.0.iter().map(|quota| quota.taken).sum::<f64>() + 1.0;
        let owed = |place: usize| self.0[place].min * total - self.0[place].taken;
        let room = |place: usize| self.0[place].max * total - self.0[place].taken;
        let has_room = |place: &usize| room(*place) >= 1.0 - ROUNDING;
        let places = || 0..self.0.len();
        let most_owed = places().filter(|place| owed(*place) > ROUNDING).max_by(|a, b| owed(*a).total_cmp(&owed(*b)));
        let next_with_room = || places().cycle().skip(drawn).take(self.0.len()).find(has_room);
        let least_over = || places().max_by(|a, b| room(*a).total_cmp(&room(*b)));
        let place = most_owed.or_else(next_with_room).or_else(least_over).unwrap_or(drawn);
        self.0[place].taken += 1.0;
        place
    }
}
