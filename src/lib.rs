//! Train GANs under constraints, and solve constrained games, on Burn.

mod checkpoint;
pub mod constraint;
pub mod data;
pub mod device;
mod error;
pub mod eval;
mod files;
pub mod game;
pub mod gan;
mod kernels;
pub mod method;
pub mod nn;
mod progress;
mod random;
mod settings;
pub mod train;

pub use error::{Error, Result};
pub use progress::Progress;
pub use random::Stream;
