//! Linear and quadratic programs over a set, solved by Clarabel.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};

use crate::{Error, Result, failed};

/// Larger sets are never handed to the solver.
pub(super) const LARGEST_DIMENSION: usize = 5000;

#[derive(Clone, Copy)]
pub(super) enum Cone {
    Zero,
    Nonnegative,
    SecondOrder,
}

/// A sparse `a` and a `b`, standing for the slack `b − ⟨a, x⟩`.
pub(super) type Row = (Vec<(usize, f64)>, f64);

/// Of a sparse matrix: its row, its column and its value.
type Entry = (usize, usize, f64);

/// A built-in set, described as slacks that must lie in cones.
#[derive(Clone)]
pub struct ConicForm {
    /// The set's coordinates, then any helper variables.
    pub(super) variables: usize,
    pub(super) blocks: Vec<(Cone, Vec<Row>)>,
}

pub(super) enum Outcome {
    Solved(Vec<f64>),
    Infeasible,
    Unbounded,
}

impl ConicForm {
    pub(super) fn new(variables: usize) -> Self {
        Self { variables, blocks: Vec::new() }
    }

    pub(super) fn with(mut self, cone: Cone, rows: impl IntoIterator<Item = Row>) -> Self {
        let rows: Vec<Row> = rows.into_iter().collect();
        self.blocks.extend((!rows.is_empty()).then_some((cone, rows)));
        self
    }

    /// Adds the constraints of `other`, whose coordinates are these of ours.
    pub(super) fn merge(mut self, other: Self, coordinates: &[usize]) -> Self {
        let first_helper = self.variables;
        let place = |i: usize| coordinates.get(i).copied().unwrap_or_else(|| first_helper + i - coordinates.len());
        self.variables += other.variables - coordinates.len();
        for (cone, mut rows) in other.blocks {
            rows.iter_mut().flat_map(|(entries, _)| entries).for_each(|(i, _)| *i = place(*i));
            self.blocks.push((cone, rows));
        }
        self
    }

    pub(super) fn is_empty(&self) -> Result<bool> {
        Ok(matches!(self.minimise([], &[])?, Outcome::Infeasible))
    }

    pub(super) fn minimise_linear(&self, direction: &[f64]) -> Result<Vec<f64>> {
        // The solver's tolerances are absolute.
        let largest = super::finite(direction.iter().map(|value| value.abs()).sum())?.max(f64::MIN_POSITIVE);
        self.minimise([], &direction.iter().map(|value| value / largest).collect::<Vec<_>>())?.point()
    }

    pub(super) fn project(&self, x: &[f64]) -> Result<Vec<f64>> {
        let linear: Vec<f64> = x.iter().map(|value| -value).collect();
        self.minimise((0..x.len()).map(|i| (i, i, 1.0)), &linear)?.point()
    }

    /// Minimises `½xᵀPx + ⟨linear, x⟩`, given the upper triangle of `P`.
    pub(super) fn minimise(&self, upper: impl IntoIterator<Item = Entry>, linear: &[f64]) -> Result<Outcome> {
        let rows = || self.blocks.iter().flat_map(|(_, rows)| rows);
        let entries = rows().enumerate().flat_map(|(row, (entries, _))| entries.iter().map(move |&(i, a)| (row, i, a)));
        let bounds: Vec<f64> = rows().map(|(_, bound)| *bound).collect();
        let cone_of = |(cone, rows): &(Cone, Vec<Row>)| match cone {
            Cone::Zero => SupportedConeT::ZeroConeT(rows.len()),
            Cone::Nonnegative => SupportedConeT::NonnegativeConeT(rows.len()),
            Cone::SecondOrder => SupportedConeT::SecondOrderConeT(rows.len()),
        };
        let cones: Vec<_> = self.blocks.iter().map(cone_of).collect();
        let mut costs = linear.to_vec();
        costs.resize(self.variables, 0.0);
        let settings = DefaultSettings {
            verbose: false,
            tol_gap_abs: 1e-11,
            tol_gap_rel: 1e-11,
            tol_feas: 1e-11,
            ..Default::default()
        };
        let p = sparse(self.variables, self.variables, upper);
        let a = sparse(bounds.len(), self.variables, entries);
        let failed = |cause: String| failed!("the conic solver failed ({cause}); rescale the constraints");
        let mut solver =
            DefaultSolver::new(&p, &costs, &a, &bounds, &cones, settings).map_err(|cause| failed(cause.to_string()))?;
        solver.solve();
        match solver.solution.status {
            SolverStatus::Solved | SolverStatus::AlmostSolved => {
                Ok(Outcome::Solved(solver.solution.x[..linear.len()].to_vec()))
            }
            SolverStatus::PrimalInfeasible | SolverStatus::AlmostPrimalInfeasible => Ok(Outcome::Infeasible),
            SolverStatus::DualInfeasible | SolverStatus::AlmostDualInfeasible => Ok(Outcome::Unbounded),
            status => Err(failed(status.to_string())),
        }
    }

    /// Whether every coordinate is bounded over the set.
    pub(super) fn is_bounded(&self, dimension: usize) -> bool {
        // Most coordinates have two bounds of their own, and need no program.
        let mut open_sides: Vec<[bool; 2]> = vec![[true; 2]; dimension];
        for (cone, rows) in &self.blocks {
            for (entries, _) in rows {
                match (cone, &entries[..]) {
                    (Cone::Nonnegative, &[(i, a)]) if i < dimension => open_sides[i][usize::from(a > 0.0)] = false,
                    _ => {}
                }
            }
        }
        open_sides.iter().enumerate().all(|(i, open)| {
            [(open[0], 1.0), (open[1], -1.0)].into_iter().filter(|(open, _)| *open).all(|(_, sign)| {
                let direction: Vec<f64> = (0..dimension).map(|j| if i == j { sign } else { 0.0 }).collect();
                self.minimise_linear(&direction).is_ok()
            })
        })
    }
}

impl Outcome {
    fn point(self) -> Result<Vec<f64>> {
        match self {
            Self::Solved(point) => Ok(point),
            Self::Infeasible => Err(Error::EmptySet("the constraints contradict each other".into())),
            Self::Unbounded => Err(super::Property::LinearMinimiser.missing()),
        }
    }
}

fn sparse(rows: usize, columns: usize, entries: impl IntoIterator<Item = Entry>) -> CscMatrix<f64> {
    let (row_of, column_of, values): (Vec<_>, Vec<_>, Vec<_>) = entries.into_iter().collect();
    if values.is_empty() {
        return CscMatrix::zeros((rows, columns));
    }
    CscMatrix::new_from_triplets(rows, columns, row_of, column_of, values)
}
