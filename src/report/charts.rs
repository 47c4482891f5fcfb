//! The curves of a ranking: a faint line for each seed, and a bold one for their mean, which on a log axis is geometric.

use super::Ranking;
use super::verdict::{logs, mean};
use crate::plot::{Chart, Series};
use crate::train::{Metrics, Scored};

struct Along(&'static str, fn(&Metrics) -> f64);
struct Figure {
    name: &'static str,
    log: bool,
    read: fn(&Scored) -> Option<f64>,
}

const CALLS: Along = Along("operator calls", |line| line.operator_calls as f64);
const TIME: Along = Along("seconds of training", |line| line.seconds);
const FID: Figure = Figure { name: "FID", log: true, read: |scored| Some(scored.scores.fid) };
const IS: Figure = Figure { name: "IS", log: false, read: |scored| scored.scores.inception_score() };
const VIOLATION: Figure =
    Figure { name: "violation before delivery", log: false, read: |scored| Some(scored.raw_violation) };
const SPLIT: Figure = Figure { name: "‖x − y‖", log: false, read: |scored| scored.xy_distance };

/// Against what the runs had equally much of.
pub(super) fn headline(ranking: &Ranking) -> Chart {
    let mut configs = ranking.entries.iter().flat_map(|entry| &entry.runs).filter_map(|run| run.config.as_ref());
    let along = if configs.any(|config| config.max_seconds.is_some()) { TIME } else { CALLS };
    let mut chart = chart(ranking, &along, &FID);
    chart.y.label = std::mem::replace(&mut chart.title, ranking.title.clone());
    chart
}

/// Small charts without legends, leaving out any that would be empty.
pub(super) fn all(ranking: &Ranking) -> Vec<Chart> {
    let pairs = [(TIME, FID), (CALLS, FID), (TIME, IS), (CALLS, IS), (CALLS, VIOLATION), (CALLS, SPLIT)];
    let charts =
        pairs.iter().map(|(along, figure)| Chart { legend: false, size: (440, 320), ..chart(ranking, along, figure) });
    charts.filter(|chart| chart.series.iter().any(|series| !series.points.is_empty())).collect()
}

fn chart(ranking: &Ranking, Along(x_label, x): &Along, figure: &Figure) -> Chart {
    let mut series = Vec::new();
    for (colour, entry) in ranking.entries.iter().enumerate() {
        let curve = |run: &super::Run| {
            run.scored().filter_map(|(line, scored)| Some((x(line), (figure.read)(scored)?))).collect::<Vec<_>>()
        };
        let curves: Vec<Vec<(f64, f64)>> = entry.runs.iter().map(curve).filter(|curve| !curve.is_empty()).collect();
        let points = mean_curve(&curves, figure.log, entry.runs.iter().all(|run| run.result().is_some()));
        series.extend(curves.into_iter().map(|points| Series { label: None, colour, points }));
        series.push(Series { label: Some(entry.label.clone()), colour, points });
    }
    series.sort_by_key(|series| series.label.is_some());
    let shared = *x_label == TIME.0 && ranking.standings.iter().any(|standing| standing.shared_device);
    let x_label = if shared { format!("{x_label} (shared device)") } else { (*x_label).to_owned() };
    let title = if figure.name == FID.name { ranking.features.label(FID.name) } else { figure.name.into() };
    Chart::of(&title, [&x_label, ""], figure.log, series)
}

/// Under a budget in seconds, seeds are scored unequally often. Their last scores then still go together.
fn mean_curve(curves: &[Vec<(f64, f64)>], is_log: bool, are_finished: bool) -> Vec<(f64, f64)> {
    let length = curves.iter().map(Vec::len).min().unwrap_or(0);
    let mean_at = |index: usize| {
        let of_seed =
            |curve: &Vec<(f64, f64)>| curve[if are_finished && index + 1 == length { curve.len() - 1 } else { index }];
        let (xs, ys): (Vec<f64>, Vec<f64>) = curves.iter().map(of_seed).unzip();
        Some((mean(&xs)?, if is_log { mean(&logs(&ys))?.exp() } else { mean(&ys)? }))
    };
    (0..length).filter_map(mean_at).collect()
}
