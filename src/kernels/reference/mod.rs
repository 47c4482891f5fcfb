//! Every job in Burn's plain operators. It serves the slow back end, which the kernels are tested
//! against, and the precisions that they lack.

mod layers;
mod projection;
mod rounding;
mod rows;
mod vectors;

pub struct Reference;
