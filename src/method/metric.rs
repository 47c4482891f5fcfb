//! The distance in which a step of Adam is brought back into the set.

use crate::named_enum;

named_enum! {
    /// The distance that a projection after Adam's step minimises.
    #[derive(Default)]
    pub enum Metric as "metric" {
        /// The usual one, as in the papers. Adam scales each coordinate of its step and this does not, so together
        /// they come to rest at a point that is no solution.
        Euclidean = "euclidean",
        /// Each coordinate counts by what its step was divided by, so they come to rest only at solutions.
        #[default]
        Adam = "adam",
    }
}
