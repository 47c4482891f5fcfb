//! How long a task still needs, from its mean pace so far.
//!
//! The bar's own estimate forgets within seconds, so it soars while a step of a minute is under way.

use std::time::{Duration, Instant};

/// A count of finished steps, and when it was first seen.
#[derive(Clone, Copy)]
struct Mark {
    done: u64,
    at: Instant,
}

pub(crate) struct Pace {
    first: Mark,
    latest: Mark,
}

impl Pace {
    /// The `done` steps are earlier work, and say nothing about the pace.
    pub(crate) fn new(done: u64, now: Instant) -> Self {
        let mark = Mark { done, at: now };
        Self { first: mark, latest: mark }
    }

    /// Notes the count, and gives the time left once a step has been seen to end.
    pub(crate) fn time_left(&mut self, done: u64, total: u64, now: Instant) -> Option<Duration> {
        // A download starts over at the next mirror.
        if done < self.latest.done {
            *self = Self::new(done, now);
        } else if done > self.latest.done {
            self.latest = Mark { done, at: now };
        }
        let seen = Some(done - self.first.done).filter(|seen| *seen > 0)?;
        let a_step = (self.latest.at - self.first.at).as_secs_f64() / seen as f64;
        let under_way = (now - self.latest.at).as_secs_f64().min(a_step);
        Duration::try_from_secs_f64(a_step * total.checked_sub(done)? as f64 - under_way).ok()
    }
}
