//! The plot of a solve: paths over the field in the plane, otherwise error against operator calls.

use super::{Outcome, Status, Visit};
use crate::constraint::Property;
use crate::method::Problem;
use crate::plot::{Axis, Backdrop, Chart, Series};

const SHADING_CELLS: usize = 200;
const ARROWS: usize = 19;
/// How much of a diverged path decides the view.
const STEPS_SHOWN_OF_DIVERGED: usize = 100;

pub(super) fn chart(
    source: &str,
    problem: &Problem,
    view: Option<[f64; 2]>,
    targets: &[Vec<f64>],
    outcomes: &[Outcome],
) -> Chart {
    let title = crate::files::name_of(source.as_ref());
    let series = |point: fn(&Visit) -> Option<(f64, f64)>| -> Vec<Series> {
        let line = |(colour, outcome): (usize, &Outcome)| Series {
            label: Some(outcome.method.to_string()),
            colour,
            points: outcome.trace.iter().filter_map(point).collect(),
        };
        outcomes.iter().enumerate().map(line).collect()
    };
    if outcomes.iter().any(|outcome| outcome.x.len() != 2) {
        let measure = if targets.is_empty() { "natural residual" } else { "error" };
        let curves = series(|visit| Some((visit.operator_calls as f64, visit.measure)));
        return Chart::of(&title, ["operator calls", measure], true, curves);
    }
    let mut paths = series(|visit| visit.place);
    for (path, _) in paths.iter_mut().zip(outcomes).filter(|(_, outcome)| outcome.status == Status::Diverged) {
        path.points.truncate(STEPS_SHOWN_OF_DIVERGED);
    }
    let crosses: Vec<(f64, f64)> = targets.iter().map(|target| (target[0], target[1])).collect();
    let corners = view.into_iter().flatten().map(|end| (end, end));
    let shown = || paths.iter().flat_map(|path| &path.points).chain(&crosses).copied().chain(corners.clone());
    let x = Axis::fitting("x₁", false, shown().map(|point| point.0));
    let y = Axis::fitting("x₂", false, shown().map(|point| point.1));
    let backdrop = Backdrop { shaded: feasible_cells(problem, &x, &y), strokes: arrows(problem, &x, &y), crosses };
    Chart { title, x, y, series: paths, backdrop, legend: true, size: (800, 660) }
}

fn along(axis: &Axis, position: f64, cells: usize) -> f64 {
    axis.ends[0] + (axis.ends[1] - axis.ends[0]) * position / cells as f64
}

/// The set is convex, so each row of cells meets it in one run.
fn feasible_cells(problem: &Problem, x: &Axis, y: &Axis) -> Vec<[(f64, f64); 2]> {
    let start = problem.game().start();
    let at = |column: f64, row: f64| (along(x, column, SHADING_CELLS), along(y, row, SHADING_CELLS));
    let run = |row: usize| {
        let inside = |column: &usize| {
            let (x, y) = at(*column as f64 + 0.5, row as f64 + 0.5);
            problem.violation(&start.with_values(&[x, y])) == 0.0
        };
        let first = (0..SHADING_CELLS).find(inside)?;
        let last = (0..SHADING_CELLS).rfind(inside)?;
        Some([at(first as f64, row as f64), at(last as f64 + 1.0, row as f64 + 1.0)])
    };
    (0..SHADING_CELLS).filter(|_| !problem.has(Property::WholeSpace)).filter_map(run).collect()
}

/// Arrows of one length along `−F`.
fn arrows(problem: &Problem, x: &Axis, y: &Axis) -> Vec<Vec<(f64, f64)>> {
    let start = problem.game().start();
    let at = |column: f64, row: f64| (along(x, column, ARROWS), along(y, row, ARROWS));
    let arrow = |cell: usize| {
        let column = (cell % ARROWS) as f64 + 0.5;
        let row = (cell / ARROWS) as f64 + 0.5;
        let field = problem.game().operator(&start.with_values(&<[f64; 2]>::from(at(column, row))), 0).to_vec();
        let angle = (-field[1] / (y.ends[1] - y.ends[0])).atan2(-field[0] / (x.ends[1] - x.ends[0]));
        let point = |forward: f64, left: f64| {
            at(column + forward * angle.cos() - left * angle.sin(), row + forward * angle.sin() + left * angle.cos())
        };
        let tip = point(0.28, 0.0);
        let shaft_and_head = [vec![point(-0.28, 0.0), tip], vec![point(0.1, 0.1), tip, point(0.1, -0.1)]];
        shaft_and_head.into_iter().filter(move |_| angle.is_finite())
    };
    (0..ARROWS * ARROWS).flat_map(arrow).collect()
}
