//! The name of a method.

use crate::named_enum;

named_enum! {
    /// A method's name. [`MethodName::ALL`] and `parse` know those that have a variant of their own;
    /// [`Catalogue::methods`](super::Catalogue::methods) and [`Catalogue::method`](super::Catalogue::method) know all.
    pub enum MethodName as "method" {
        /// Projected gradient descent-ascent.
        Gda = "gda",
        /// Projected extragradient.
        Eg = "eg",
        /// Projected optimistic gradient descent-ascent.
        Ogda = "ogda",
        /// Lookahead around any of the three above.
        Lookahead = "lookahead",
        /// Implicit projected steps.
        ProximalPoint = "proximal-point",
        /// Gradient descent-ascent under a mirror map.
        MirrorDescent = "mirror-descent",
        /// Extragradient under a mirror map.
        MirrorProx = "mirror-prox",
        /// Steps towards the linear minimiser.
        FrankWolfe = "frank-wolfe",
        /// ADMM with a log barrier and exact subproblems.
        Acvi = "acvi",
        /// ACVI with the barrier in the `x` step.
        VAcvi = "v-acvi",
        /// ACVI with warm-started inner steps.
        IAcvi = "i-acvi",
        /// ACVI with a projection in place of the barrier.
        PAcvi = "p-acvi",
        /// P-ACVI with warm-started inner steps.
        PiAcvi = "pi-acvi",
        /// The constrained gradient method.
        Cgm = "cgm",
        /// Projected steps with multipliers for estimated constraints.
        AugmentedLagrangian = "augmented-lagrangian",
        /// The best equilibrium under a convex objective.
        IrEgMm = "ir-eg-mm",
        /// The best equilibrium under a strongly convex objective.
        IrEgSm = "ir-eg-sm",
        /// The best or worst equilibrium under a smooth objective.
        IprEg = "ipr-eg",
        /// Higher-order extragradient.
        Hoeg = "hoeg",
        ;
        /// Any other method of a [`Catalogue`](super::Catalogue).
        Other
    }
}

impl MethodName {
    pub(super) fn of(name: &'static str) -> Self {
        name.parse().unwrap_or(Self::Other(name))
    }
}
