//! A kind of constraint of your own with the whole `acvi` command. This trains under it:
//! `cargo run --release --example register_set -- train --set constraints.0.kind=max-norm --set constraints.0.radius=1`

use std::sync::Arc;

use acvi::burn::tensor::Tensor;
use acvi::constraint::{Set, SetRecipe};
use acvi::device::read;
use acvi::game::Layout;
use acvi::{Catalogue, Error, Result, cli};
use serde::{Deserialize, Serialize};

/// Each field is a key of `[[constraints]]`, beside `player`, `parameters` and the other common ones.
#[derive(Serialize, Deserialize)]
struct Settings {
    radius: f64,
}

impl SetRecipe for Settings {
    fn build(&self, selected: &Layout) -> Result<Arc<dyn Set>> {
        if !self.radius.is_normal() || self.radius < 0.0 {
            return Err(Error::Input(format!("`radius` must be a positive number, not {}", self.radius)));
        }
        Ok(Arc::new(MaxNorm { layout: selected.clone(), radius: self.radius }))
    }
}

/// In every tensor, each slice along the first axis has a norm of at most `radius`.
struct MaxNorm {
    layout: Layout,
    radius: f64,
}

impl MaxNorm {
    /// Each tensor as a matrix with a row for each slice, and the norms of those rows.
    fn matrices(&self, x: &Tensor<1>) -> impl Iterator<Item = (Tensor<2>, Tensor<2>)> {
        self.layout.split(x).into_iter().zip(self.layout.parameters()).map(|(flat, tensor)| {
            let matrix = flat.reshape([tensor.shape[0], tensor.range.len() / tensor.shape[0]]);
            (matrix.clone(), matrix.square().sum_dim(1).sqrt())
        })
    }
}

impl Set for MaxNorm {
    fn violation(&self, x: &Tensor<1>) -> f64 {
        let norms = self.matrices(x).flat_map(|(_, norms)| read::<f64, 2>(&norms));
        norms.map(|norm| norm - self.radius).fold(0.0, f64::max)
    }

    fn project(&self, x: Tensor<1>) -> Result<Tensor<1>> {
        let shrunk = self.matrices(&x).map(|(matrix, norms)| matrix / (norms / self.radius).clamp_min(1.0));
        Ok(Tensor::cat(shrunk.map(|matrix| matrix.flatten(0, 1)).collect(), 0))
    }
}

#[global_allocator]
static ALLOCATOR: cli::Allocator = cli::Allocator;

fn main() -> std::process::ExitCode {
    cli::run(Catalogue::default().with_set::<Settings>("max-norm"))
}
