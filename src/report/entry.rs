//! The runs of one setting of one method.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::TuningTable;
use crate::train::{Config, Metrics, Scored};

/// One setting of one method, over its seeds.
#[derive(Clone)]
pub(super) struct Entry {
    pub(super) label: String,
    pub(super) setting: String,
    pub(super) tuning: TuningTable,
    pub(super) runs: Vec<Run>,
}

#[derive(Clone)]
pub(super) struct Run {
    pub(super) name: String,
    pub(super) seed: u64,
    pub(super) config: Option<Config>,
    /// Of its copies of the files that its config names, by key.
    pub(super) checksums: BTreeMap<String, String>,
    /// `None` if it finished well.
    pub(super) trouble: Option<Trouble>,
    pub(super) lines: Vec<Metrics>,
    pub(super) grid: Option<PathBuf>,
    pub(super) recalled: Option<Recalled>,
}

/// What a report's CSV keeps of a run's earlier scores. Of its lines, only the last is known.
#[derive(Clone)]
pub(super) struct Recalled {
    pub(super) lowest_fid: Option<f64>,
    pub(super) seconds_to_target: Option<f64>,
}

#[derive(Clone)]
pub(super) enum Trouble {
    /// With the log of a worker that is at it, or was killed at it.
    Unfinished(Option<String>),
    Diverged(String),
    Failed(String),
}

impl Trouble {
    pub(super) fn is_failure(&self) -> bool {
        matches!(self, Self::Failed(_))
    }
}

impl Run {
    pub(super) fn scored(&self) -> impl Iterator<Item = (&Metrics, &Scored)> {
        self.lines.iter().filter_map(|line| Some((line, line.scored.as_ref()?)))
    }

    /// The closing scores of a run that finished well.
    pub(super) fn result(&self) -> Option<(&Metrics, &Scored)> {
        self.scored().last().filter(|_| self.trouble.is_none())
    }

    pub(super) fn lowest_fid(&self) -> Option<f64> {
        let recalled = self.recalled.as_ref().and_then(|recalled| recalled.lowest_fid);
        self.scored().map(|(_, scored)| scored.scores.fid).chain(recalled).reduce(f64::min)
    }

    /// The farthest that the method's own iterate was outside the constraints, at any score.
    pub(super) fn raw_violation(&self) -> Option<f64> {
        self.scored().map(|(_, scored)| scored.raw_violation).reduce(f64::max)
    }

    pub(super) fn seconds_to(&self, target_fid: f64) -> Option<f64> {
        match &self.recalled {
            Some(recalled) => recalled.seconds_to_target,
            None => self.scored().find(|(_, scored)| scored.scores.fid <= target_fid).map(|(line, _)| line.seconds),
        }
    }

    pub(super) fn status(&self) -> &'static str {
        match self.trouble {
            None => "done",
            Some(Trouble::Unfinished(_)) => "unfinished",
            Some(Trouble::Diverged(_)) => "diverged",
            Some(Trouble::Failed(_)) => "failed",
        }
    }
}

impl Entry {
    pub(super) fn warnings(&self) -> Vec<String> {
        let label = &self.label;
        let TuningTable { edges, failures, .. } = &self.tuning;
        let mut warnings = Vec::new();
        if let Some(first) = failures.first() {
            let more = if failures.len() > 1 { format!(" (and {} more)", failures.len() - 1) } else { String::new() };
            warnings.push(format!("`{label}` has no winner yet, because the tuning run of {first}{more}"));
        }
        if !edges.is_empty() {
            let edges = edges.join(", and ");
            warnings
                .push(format!("the winner of `{label}` is on the edge: {edges}. A wider search may find a better one"));
        }
        let copies = self.runs.iter().filter_map(|run| run.result()?.1.scores.copies.as_ref());
        if let Some(worst) = copies.filter(|copies| copies.copying).max_by(|a, b| a.share.total_cmp(&b.share)) {
            warnings.push(format!("`{label}` is copying, which flatters its scores: in one run, {worst}"));
        }
        warnings
    }
}
