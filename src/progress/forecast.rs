//! Warning of a long wait.

use std::time::{Duration, Instant};

use indicatif::HumanDuration;

use super::{Pace, Progress};

/// How long a task is watched before its end is foretold.
const WATCHED: Duration = Duration::from_secs(3);
/// No shorter wait is worth a notice, and none under the second is worth advice.
const NOTABLE: Duration = Duration::from_secs(60);
const LONG: Duration = Duration::from_secs(300);

/// Says once how long a task will take, as soon as its pace is known.
pub(crate) struct Forecast {
    task: &'static str,
    /// How to make it shorter.
    advice: Option<String>,
    /// When the first step ended, which is no measure of the others, and the pace since.
    first: Option<(Instant, Pace)>,
    is_told: bool,
}

impl Forecast {
    pub(crate) fn new(task: &'static str, advice: Option<String>) -> Self {
        Self { task, advice, first: None, is_told: false }
    }

    /// As [`Progress::advance`]. The task also ends when it has had `allowed` more seconds.
    pub(crate) fn advance(&mut self, done: u64, total: u64, allowed: Option<f64>, progress: &dyn Progress) {
        progress.advance(self.task, done, total);
        let now = Instant::now();
        let (start, pace) = self.first.get_or_insert_with(|| (now, Pace::new(done, now)));
        if self.is_told || now - *start < WATCHED {
            return;
        }
        let Some(left) = pace.time_left(done, total, now) else { return };
        self.is_told = true;
        let allowed = allowed.and_then(|seconds| Duration::try_from_secs_f64(seconds.max(0.0)).ok());
        let left = allowed.map_or(left, |allowed| left.min(allowed));
        if left < NOTABLE {
            return;
        }
        let advice =
            self.advice.as_ref().filter(|_| left >= LONG).map_or_else(String::new, |advice| format!("; {advice}"));
        progress.notice(&format!(
            "{}: at this pace, its {total} steps will take about {} more{advice}",
            self.task,
            HumanDuration(left)
        ));
    }
}
