//! The distance in which a step of Adam is brought back into the set.

use super::{Common, Need, StepRule};
use crate::constraint::Property;
use crate::named_enum;

named_enum! {
    /// The distance that a projection after Adam's step minimises.
    #[derive(Default)]
    pub enum Metric as "metric" {
        /// The usual one. Adam scales each coordinate of its step and this does not, so together
        /// they come to rest at a point that is no solution.
        #[default]
        Euclidean = "euclidean",
        /// Each coordinate counts by Adam's `√v + ε`, so they come to rest only at solutions.
        Adam = "adam",
    }
}

impl Metric {
    /// A plain step scales no coordinate, so its own metric is the Euclidean one.
    pub(super) fn is_weighted(self, common: &Common) -> bool {
        self == Self::Adam && common.stepper == StepRule::Adam
    }

    pub(super) fn need(self, common: &Common) -> Option<Need> {
        self.is_weighted(common).then_some(Need::Sets(Property::Weighted))
    }
}
