//! What the Python package needs beyond the public API. The two are released together, so this may change at any time.

mod runs;
mod sets;

use std::ffi::OsString;
use std::path::Path;

pub use crate::backend::panic_message;
use crate::data::Dataset;
pub use crate::eval::sources::SourceScoring;
use crate::problems::Definition;
use crate::solve::{Outcome, Request, solve_defined};
use crate::{Catalogue, Progress, Result, cli, kernels, study};
pub use runs::{
    Generator, config_of, default_folder, grid_png, labels, latents, metrics_of, read_arrays, sample, train_on_arrays,
};
pub use sets::{EachSample, deliver, weight_set};

/// A function from a point to a vector of its size.
pub type Field = crate::problems::Field;

/// The command, with its exit status. Of `workers`, only the program and its arguments count.
pub fn command(words: Vec<OsString>, workers: study::Options) -> u8 {
    cli::run_with(Catalogue::default(), words, Some(workers))
}

/// Makes the calling thread as fast as the command's. It may be called by any thread, at any time.
pub fn lead_own_threads() {
    kernels::cpu::tasks::lead_own_threads();
}

/// Has NVIDIA's compiler looked for among the packages in these folders.
#[cfg(feature = "cuda")]
pub fn set_python_path(folders: Vec<std::path::PathBuf>) {
    kernels::cuda::set_python_path(folders);
}

/// Whether a source of this name is a data set, whatever files there are.
pub fn is_dataset(name: &str) -> bool {
    Dataset::named(name).is_some()
}

/// A game whose operator is a user's function.
pub struct FunctionGame {
    /// `F`, over all players.
    pub operator: Field,
    /// The gradient of what chooses among equilibria.
    pub preference: Option<Field>,
    /// Where to start.
    pub start: Vec<f64>,
    /// The number of coordinates of each player.
    pub players: Option<Vec<usize>>,
    /// A TOML list of tables.
    pub constraints: String,
}

impl FunctionGame {
    /// Runs the request's methods on it.
    pub fn solve(self, request: &Request, progress: &dyn Progress) -> Result<Vec<Outcome>> {
        let mut definition = Definition::of_function(self.operator, self.preference, &self.start, self.players)?;
        definition.constrain(sets::parse(&self.constraints)?, Path::new(""), &request.catalogue)?;
        solve_defined(definition, request, progress)
    }
}
