//! The high-dimensional bilinear and matrix games.

use std::sync::Arc;

use nalgebra::{DMatrix, DVector, DVectorView};

use super::{Constraints, Definition};
use crate::constraint::{Ellipsoid, Sublevel};
use crate::game::Regularity::Affine;
use crate::settings::{positive, within};
use crate::{Result, Stream};

const LARGEST_DIAGONAL: usize = 5_000_000;
const LARGEST_DENSE: usize = 2000;
pub(super) const SIMPLICES: &str = r#"{ kind = "simplex" }"#;
const ACVI_SETTINGS: &str =
    "delta = 0.8\ninner_steps = 10\ni-acvi = { lr = 0.05, y_step = 'gradient', y_lr = 0.05 }\npi-acvi.lr = 0.05\n";

/// What varies a named game.
#[derive(serde::Deserialize)]
pub(super) struct Parameters {
    pub constraint: Option<super::planar::Variant>,
    size: Option<usize>,
    eta: Option<f64>,
    conditioning: Option<f64>,
    seed: Option<u64>,
    pub power: Option<f64>,
}

impl Parameters {
    fn size(&self, default: usize, largest: usize) -> Result<usize> {
        let size = self.size.unwrap_or(default);
        within("size", size, 2..=largest).map(|()| size)
    }

    fn eta(&self) -> Result<f64> {
        let eta = self.eta.unwrap_or(0.05);
        within("eta", eta, 0.0..=1.0).map(|()| eta)
    }

    fn gaussian(&self, purpose: &str, rows: usize, columns: usize) -> DMatrix<f64> {
        let draws = Stream::new(self.seed.unwrap_or(0), purpose, 0).normals(rows * columns);
        DMatrix::from_iterator(rows, columns, draws.into_iter().map(f64::from))
    }
}

/// `x₁ ∝ (1, …, n)`, and `x₂` its reverse.
fn ramps(size: usize) -> Vec<f64> {
    (1..=size).chain((1..=size).rev()).map(|rank| rank as f64 / (size * (size + 1) / 2) as f64).collect()
}

/// The operator of `min max x₁ᵀAx₂`.
pub(super) fn bilinear(a: &DMatrix<f64>, z: &[f64]) -> Vec<f64> {
    let (first, second) = z.split_at(a.nrows());
    let down = a * DVectorView::from(second);
    let up = a.tr_mul(&DVectorView::from(first));
    down.iter().copied().chain(up.iter().map(|value| -value)).collect()
}

/// A game in which coordinate `i` of one player meets only coordinate `i` of the other.
fn diagonal(size: usize, own: f64, coupling: impl Fn(usize) -> f64 + 'static) -> Definition {
    let inverse_total: f64 = (0..size).map(|i| coupling(i).recip()).sum();
    let half: Vec<f64> =
        (0..size).map(|i| if own > 0.0 { 1.0 / size as f64 } else { coupling(i).recip() / inverse_total }).collect();
    let operator = move |z: &[f64]| {
        let first = (0..size).map(|i| own * z[i] + coupling(i) * z[size + i]);
        first.chain((0..size).map(|i| own * z[size + i] - coupling(i) * z[i])).collect()
    };
    Definition {
        solutions: vec![half.repeat(2)],
        ..Definition::new(&[size; 2], ramps(size), Affine, operator).within(SIMPLICES)
    }
}

pub(super) fn hbg(parameters: &Parameters) -> Result<Definition> {
    let size = parameters.size(500, LARGEST_DIAGONAL)?;
    let eta = parameters.eta()?;
    // A mirror step moves a coordinate in proportion to its size, which is about 1/size.
    let mirrors = format!("mirror-descent.lr = {}\nmirror-prox.lr = {}", 0.1 * size as f64, 0.56 * size as f64);
    Ok(diagonal(size, eta, move |_| 1.0 - eta).tuned(&format!("{ACVI_SETTINGS}{mirrors}")))
}

pub(super) fn hbg_v2(parameters: &Parameters) -> Result<Definition> {
    let size = parameters.size(500, LARGEST_DIAGONAL)?;
    let largest = parameters.conditioning.unwrap_or(2.0);
    positive("conditioning", largest)?;
    let definition = diagonal(size, 0.0, move |i| 1.0 + (largest - 1.0) * i as f64 / (size - 1) as f64);
    // Inner steps are stable below 2/(1 + (L/β)²).
    let inner = 1.0 / (1.0 + 4.0 * largest.max(1.0).powi(2));
    let steps = (2.0 / inner).ceil();
    let outer = 0.5 / largest.max(1.0);
    Ok(definition.tuned(&format!("lr = {outer}\ninner_steps = {steps}\ni-acvi.lr = {inner}\npi-acvi.lr = {inner}")))
}

/// `η/2·x₁ᵀAx₁ + (1 − η)·x₁ᵀBx₂ − η/2·x₂ᵀCx₂`. The matrices are scaled to norms of a few.
fn general(parameters: &Parameters) -> Result<Definition> {
    let size = parameters.size(500, LARGEST_DENSE)?;
    let eta = parameters.eta()?;
    let [a, b, c] = ["A", "B", "C"].map(|name| parameters.gaussian(name, size, size) / (size as f64).sqrt());
    let own = [a, c].map(|root| &root * root.transpose() * eta);
    let cross = b * (1.0 - eta);
    let operator = move |z: &[f64]| {
        let curvature =
            own.iter().zip(z.chunks(size)).flat_map(|(matrix, x)| Vec::from((matrix * DVectorView::from(x)).data));
        bilinear(&cross, z).into_iter().zip(curvature).map(|(rotation, curvature)| rotation + curvature).collect()
    };
    let start = ramps(size).into_iter().map(|share| share * size as f64 - 1.0).collect();
    let definition = Definition::new(&[size; 2], start, Affine, operator).tuned("i-acvi.lr = 0.05\npi-acvi.lr = 0.05");
    Ok(Definition { solutions: vec![vec![0.0; 2 * size]], ..definition })
}

pub(super) fn g_hbg(parameters: &Parameters) -> Result<Definition> {
    Ok(general(parameters)?.within(r#"{ kind = "simplex", min = -1, total = 0 }"#))
}

pub(super) fn gg_hbg(parameters: &Parameters) -> Result<Definition> {
    let definition = general(parameters)?;
    let size = definition.sizes[0];
    let equalities = [1, 2].map(|player| {
        let matrix = parameters.gaussian(&format!("equalities {player}"), size, (size / 2).min(10));
        let rows: Vec<&[f64]> = matrix.as_slice().chunks(size).collect();
        format!(r#"{{ player = {player}, kind = "equalities", a = {rows:?}, b = 0 }}"#)
    });
    Ok(definition.within(&format!(r#"{{ kind = "box", min = -100, max = 100 }}, {}"#, equalities.join(", "))))
}

/// `(x − shift)ᵀAy` for a standard normal `A`, from a standard normal start.
fn random_matrix_game(parameters: &Parameters, shift_deviation: f64) -> Result<Definition> {
    let size = parameters.size(1000, LARGEST_DENSE)?;
    let a = parameters.gaussian("A", size, size);
    let shift = parameters.gaussian("shift", size, 1) * shift_deviation;
    let operator = move |z: &[f64]| {
        let mut shifted = z.to_vec();
        shifted.iter_mut().zip(&shift).for_each(|(x, shift)| *x -= shift);
        bilinear(&a, &shifted)
    };
    Ok(Definition::new(&[size; 2], parameters.gaussian("start", 2 * size, 1).data.into(), Affine, operator))
}

pub(super) fn matrix_quadratic(parameters: &Parameters) -> Result<Definition> {
    let definition = random_matrix_game(parameters, 0.1_f64.sqrt())?.tuned("cgm.alpha = 50\nlr = 0.01");
    let n = definition.start.len();
    let mut stream = Stream::new(parameters.seed.unwrap_or(0), "ellipsoid", 0);
    let level = stream.uniform(0.1, 10.0);
    let curvatures = DVector::from_fn(n, |_, _| stream.uniform(0.1, 10.0) / (2.0 * level));
    // The cosine basis is dense and orthonormal, and costs no factorisation.
    let cosine = |i: usize, k: usize| {
        (std::f64::consts::PI * (i as f64 + 0.5) * (k as f64 + 0.5) / n as f64).cos() * (2.0 / n as f64).sqrt()
    };
    let set = Sublevel::new(Ellipsoid::from_axes(DMatrix::from_fn(n, n, cosine), curvatures), n)?;
    Ok(Definition { constraints: Constraints::Joint(Arc::new(set)), ..definition })
}

pub(super) fn matrix_simplex(parameters: &Parameters) -> Result<Definition> {
    let definition = random_matrix_game(parameters, 0.0)?.tuned("cgm.alpha = 100\nlr = 0.005");
    Ok(definition.within(r#"{ player = "joint", kind = "simplex" }"#))
}
