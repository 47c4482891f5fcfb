//! The time left, on a made-up clock.

#[path = "../../src/progress/pace.rs"]
mod pace;

use std::time::{Duration, Instant};

/// The seconds left after each `(second, done)`, of `total` steps.
fn estimates(total: u64, counts: &[(u64, u64)]) -> Vec<Option<u64>> {
    let start = Instant::now();
    let mut pace = pace::Pace::new(counts[0].1, start);
    let left = |&(second, done)| pace.time_left(done, total, start + Duration::from_secs(second));
    counts.iter().map(left).map(|left| left.map(|left| left.as_secs())).collect()
}

#[test]
fn the_time_left_falls_while_a_slow_step_is_under_way() {
    // A continued study whose runs take a minute each, until the last but one stalls.
    let counts = [(0, 36), (45, 36), (60, 37), (105, 37), (120, 38), (900, 38)];
    assert_eq!(estimates(40, &counts), [None, None, Some(180), Some(135), Some(120), Some(60)]);
}

#[test]
fn a_task_that_starts_over_gets_a_new_estimate() {
    assert_eq!(estimates(100, &[(0, 0), (50, 50), (60, 0), (61, 4)]), [None, Some(50), None, Some(24)]);
}
