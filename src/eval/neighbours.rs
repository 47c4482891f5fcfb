//! The scores that compare every pair of images: KID, precision and recall.

use nalgebra::DMatrix;
use rayon::prelude::*;

/// An image's neighbourhood reaches to this nearest other image of its own set.
const NEIGHBOUR: usize = 3;
const COLUMNS_A_TASK: usize = 256;

#[derive(Clone, Copy)]
pub(super) struct Pairwise {
    /// The unbiased squared MMD under `(⟨a, b⟩/d + 1)³` (Bińkowski et al., 2018).
    pub kid: f64,
    /// The shares of each set within a neighbourhood of the other (Kynkäänniemi et al., 2019).
    pub precision: f64,
    pub recall: f64,
}

/// Features are one column an image, with at least two images a side.
pub(super) fn compare(real: &DMatrix<f64>, fake: &DMatrix<f64>) -> Pairwise {
    let kernel_sum =
        |products: &[f64]| products.iter().map(|product| (product / real.nrows() as f64 + 1.0).powi(3)).sum::<f64>();
    // The mean kernel between different images, and each image's squared reach.
    let within = |set: &DMatrix<f64>| {
        let rows: Vec<(f64, f64)> = against(set, set, |index, products, distances| {
            let rank = NEIGHBOUR.min(distances.len() - 1);
            (
                kernel_sum(products) - kernel_sum(&products[index..=index]),
                *distances.select_nth_unstable_by(rank, f64::total_cmp).1,
            )
        });
        let (sums, reaches): (Vec<f64>, Vec<f64>) = rows.into_iter().unzip();
        (sums.iter().sum::<f64>() / (set.ncols() * (set.ncols() - 1)) as f64, reaches)
    };
    // The mean kernel between the sets, and the share of `probes` that `set` covers.
    let across = |set: &DMatrix<f64>, reaches: &[f64], probes: &DMatrix<f64>| {
        let covered = |distances: &[f64]| distances.iter().zip(reaches).any(|(distance, reach)| distance <= reach);
        let rows = against(set, probes, |_, products, distances| (kernel_sum(products), covered(distances)));
        let mean = rows.iter().map(|row| row.0).sum::<f64>() / (set.ncols() * probes.ncols()) as f64;
        (mean, rows.iter().filter(|row| row.1).count() as f64 / probes.ncols() as f64)
    };
    let (real_mean, real_reaches) = within(real);
    let (fake_mean, fake_reaches) = within(fake);
    let (cross_mean, precision) = across(real, &real_reaches, fake);
    let (_, recall) = across(fake, &fake_reaches, real);
    Pairwise { kid: real_mean + fake_mean - 2.0 * cross_mean, precision, recall }
}

/// `judge(probe's index, dot products, squared distances)` for each probe against the whole set.
fn against<T: Send>(
    set: &DMatrix<f64>,
    probes: &DMatrix<f64>,
    judge: impl Fn(usize, &[f64], &mut [f64]) -> T + Sync,
) -> Vec<T> {
    let rows = set.transpose();
    let norms: Vec<f64> = set.column_iter().map(|column| column.norm_squared()).collect();
    let task = |first: usize| -> Vec<T> {
        let products = &rows * probes.columns(first, COLUMNS_A_TASK.min(probes.ncols() - first));
        let one = |(index, products): (usize, &[f64])| {
            let own = probes.column(index).norm_squared();
            let mut distances: Vec<f64> =
                products.iter().zip(&norms).map(|(product, norm)| own + norm - 2.0 * product).collect();
            judge(index, products, &mut distances)
        };
        (first..).zip(products.as_slice().chunks(set.ncols())).map(one).collect()
    };
    (0..probes.ncols()).into_par_iter().step_by(COLUMNS_A_TASK).flat_map_iter(task).collect()
}
