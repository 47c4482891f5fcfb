//! The longer jobs in Burn's plain operators.

pub(super) mod pixels;
pub(super) mod projection;
pub(super) mod rounding;
pub(super) mod rows;
