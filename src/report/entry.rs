//! The runs of one setting of one method.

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
    /// `None` if it finished well.
    pub(super) trouble: Option<Trouble>,
    pub(super) lines: Vec<Metrics>,
    pub(super) grid: Option<PathBuf>,
}

#[derive(Clone)]
pub(super) enum Trouble {
    /// With the log of a worker that is at it, or was killed at it.
    Unfinished(Option<String>),
    Diverged(String),
    Failed(String),
}

impl Run {
    pub(super) fn scored(&self) -> impl Iterator<Item = (&Metrics, &Scored)> {
        self.lines.iter().filter_map(|line| Some((line, line.scored.as_ref()?)))
    }

    /// The closing scores of a run that finished well.
    pub(super) fn result(&self) -> Option<(&Metrics, &Scored)> {
        self.scored().last().filter(|_| self.trouble.is_none())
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
        warnings
    }
}
