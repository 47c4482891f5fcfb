//! Train GANs under constraints, and solve constrained games, on Burn.
//!
//! One idea carries the crate: a method sees an operator and a feasible set, never a network. The
//! same code that solves a two-dimensional game in f64 trains a GAN on a GPU.
//!
//! | to | use |
//! |---|---|
//! | pose a game, or make Burn modules into one | [`game`] |
//! | constrain a player, or write a set | [`constraint`] |
//! | run, save and resume a method, or write one | [`method`] |
//! | give your own method or set the whole `acvi` command | [`Catalogue`], [`cli`] |
//! | do what the `acvi` command does | [`train`], [`eval`], [`solve`], [`study`], [`report`] |
//!
//! ```
//! use acvi::method::MethodName;
//! use acvi::solve::{Request, Status, solve};
//!
//! let mut request = Request::default();
//! request.problem = "bilinear-2d".into();
//! request.methods = vec![MethodName::Gda, MethodName::PAcvi];
//! let outcomes = solve(&request, &())?;
//! assert_eq!(outcomes[0].status, Status::OutOfSteps);
//! assert_eq!(outcomes[1].status, Status::Converged);
//! # Ok::<(), acvi::Error>(())
//! ```
//!
//! The `examples` folder has a GAN of your own modules, a minimisation, and new methods and sets, both
//! on their own and within the command.

mod backend;
#[doc(hidden)]
pub mod bindings;
mod cache;
mod checkpoint;
pub mod cli;
mod compat;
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
mod names;
pub mod nn;
mod plot;
mod problems;
mod progress;
mod random;
pub mod report;
mod settings;
pub mod solve;
pub mod study;
pub mod train;

pub use burn;
use error::{Context, failed, invalid, listed, quoted, require, require_file, require_key};
pub use error::{Error, Result};
pub use method::Catalogue;
use names::named_enum;
pub use progress::Progress;
pub use random::Stream;
