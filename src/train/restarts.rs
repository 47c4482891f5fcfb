//! Going on beyond the end of a schedule, by running it again over the added updates.
//!
//! Joining a longer run's schedule part of the way down learns far less, above all in short stretches.

use super::Config;
use crate::{Progress, Result};

/// Adds a stretch to the schedule if the new total lies beyond its end. `earlier` is the config of the checkpoint
/// at update `done`, so a resume that is killed before its first checkpoint plans the same stretch again.
pub(super) fn extend(mut config: Config, earlier: &Config, done: u64) -> Result<Config> {
    if !config.method.uses("restarts") {
        return Ok(config);
    }
    let total = config.updates;
    let common = &mut config.method.common;
    let planned = common.restarts.last().map_or(common.horizon, |[_, to]| Some(*to)).unwrap_or(0);
    let end = planned.max(earlier.updates);
    match common.restarts.last_mut() {
        _ if total <= end => {}
        Some([from, to]) if *from >= done => *to = total,
        _ => common.restarts.push([end, total]),
    }
    config.checked()
}

/// The config as far as it has had any effect by update `done`.
pub(super) fn up_to(config: &Config, done: u64) -> Config {
    let mut config = config.clone();
    config.method.common.restarts.retain(|[from, _]| *from < done);
    config
}

/// Says what the schedule is from update `done` on, if that is not the one that the run began with.
pub(super) fn tell(config: &Config, done: u64, progress: &dyn Progress) {
    let common = &config.method.common;
    let ahead = common.restarts.iter().filter(|[from, to]| *to > done && *from < config.updates);
    for &[from, to] in ahead.filter(|_| config.method.uses("restarts")) {
        let [first, last] = [from, to - 1].map(|update| common.lr * common.share_at(update));
        progress.notice(&format!(
            "the {} schedule ends at update {from}, so it restarts there: the learning rate goes back to {first:.1e}, \
             and falls to {last:.1e} by update {to}",
            common.schedule
        ));
    }
}
