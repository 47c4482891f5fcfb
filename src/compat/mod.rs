//! Released names that newer ones have replaced. Each is a thin front, and nothing else in the crate uses one.

mod method_config;

use std::path::Path;

use burn::tensor::Device;

use crate::eval::{ClassifierOptions, ClassifierReport, train_classifier_with};
use crate::method::{Problem, State, Stepper};
use crate::study::Worker;
use crate::{Progress, Result};
pub use method_config::MethodConfig;

impl Stepper {
    /// As [`Common::stepper`](crate::method::Common::stepper).
    pub fn new(config: &MethodConfig, problem: &Problem) -> Result<Self> {
        config.spec()?.common.stepper(problem)
    }
}

impl State {
    /// As [`State::find_number`], but a name that was never set, such as a mistyped one, gives zero.
    pub fn number(&self, name: &str) -> f64 {
        self.find_number(name).unwrap_or(0.0)
    }
}

/// Trains an MLP on labelled 28×28 grey images. See [`train_classifier_with`].
pub fn train_classifier(
    source: &str,
    transpose: bool,
    epochs: u64,
    out: &Path,
    device: &Device,
    progress: &dyn Progress,
) -> Result<ClassifierReport> {
    let options = ClassifierOptions { transpose, epochs, ..ClassifierOptions::default() };
    train_classifier_with(source, &options, out, device, progress)
}

/// As [`Worker::run`], with the built-in methods.
pub fn work(folder: &Path, task: usize, shared_device: bool, device: &Device, progress: &dyn Progress) -> Result<()> {
    Worker { shared_device, ..Worker::default() }.run(folder, task, device, progress)
}
