//! How long work reports back, since the library never prints.

mod forecast;
mod listener;
mod pace;

pub(crate) use forecast::Forecast;
pub use listener::Progress;
pub(crate) use listener::{Notices, until_interrupted};
pub(crate) use pace::Pace;
