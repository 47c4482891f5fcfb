//! The longer jobs in Burn's plain operators.

pub mod projection;
pub mod rounding;
pub mod rows;
