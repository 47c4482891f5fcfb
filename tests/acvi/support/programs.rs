//! Clarabel as the independent solver.

use clarabel::algebra::CscMatrix;
pub use clarabel::solver::SupportedConeT as Cone;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver};

pub type Matrix = Vec<Vec<f64>>;

pub fn identity(n: usize, factor: f64) -> Matrix {
    (0..n).map(|i| (0..n).map(|j| factor * f64::from(i == j)).collect()).collect()
}

/// Minimises `½xᵀPx + ⟨q, x⟩` with `b − Ax` in the cones. Returns `x` and the multipliers.
pub fn minimise(p: &Matrix, q: &[f64], a: &Matrix, b: &[f64], cones: &[Cone<f64>]) -> (Vec<f64>, Vec<f64>) {
    let settings = DefaultSettings {
        verbose: false,
        tol_gap_abs: 1e-12,
        tol_gap_rel: 1e-12,
        tol_feas: 1e-12,
        ..Default::default()
    };
    let mut solver =
        DefaultSolver::new(&CscMatrix::from(p).to_triu(), q, &CscMatrix::from(a), b, cones, settings).unwrap();
    solver.solve();
    assert!(solver.solution.status.to_string().ends_with("Solved"), "the reference failed: {}", solver.solution.status);
    (solver.solution.x, solver.solution.z)
}
