//! The built-in kinds of constraint. Each file holds a kind's keys, checks and set.
//!
//! [`Config::constrain`](crate::train::Config::constrain) takes the `Settings` of any of them.

pub mod bounds;
pub mod ellipsoid;
pub mod equalities;
pub mod half_spaces;
pub mod l1_ball;
pub mod l2_ball;
pub mod p_ball;
pub mod random_half_spaces;
pub mod simplex;
pub mod spectral_norm;
pub mod statistics;

use super::Kind;

/// In the order in which they are listed to users.
pub(crate) fn all() -> Vec<Kind> {
    vec![
        Kind::of::<random_half_spaces::Settings>("random-halfspaces"),
        Kind::of_samples::<half_spaces::Settings>("halfspaces"),
        Kind::of_samples::<equalities::Settings>("equalities"),
        Kind::of_samples::<l2_ball::Settings>("l2-ball"),
        Kind::of::<l1_ball::Settings>("l1-ball"),
        Kind::of::<p_ball::Settings>("p-ball"),
        Kind::of_samples::<bounds::Settings>("box"),
        Kind::of::<simplex::Settings>("simplex"),
        Kind::of::<ellipsoid::Settings>("ellipsoid"),
        Kind::of::<spectral_norm::Settings>("spectral-norm"),
        Kind::of_samples::<statistics::MeanInk>("mean-ink"),
        Kind::of_samples::<statistics::MaskInk>("mask-ink"),
        Kind::of_samples::<statistics::ClassShare>("class-share"),
    ]
}
