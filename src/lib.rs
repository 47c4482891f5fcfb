//! Train GANs under constraints, and solve constrained games, on Burn.
pub mod device;
mod error;
pub mod game;
mod kernels;
pub mod nn;
mod random;
pub use error::{Error, Result};
pub use random::Stream;
