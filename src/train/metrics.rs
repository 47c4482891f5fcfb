//! `metrics.jsonl`.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{RunFolder, tensorboard};
use crate::eval::Scores;
use crate::{Error, Result, files};

/// One line of a run's metrics.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Metrics {
    /// Updates done.
    pub update: u64,
    /// Training time so far, without scoring and saving.
    pub seconds: f64,
    /// Whether another run used the device during any of that time.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub shared_device: bool,
    /// Operator calls so far.
    pub operator_calls: u64,
    /// The players' latest losses.
    #[serde(default)]
    pub losses: BTreeMap<String, f64>,
    /// Present on scored lines.
    #[serde(flatten)]
    pub scored: Option<Scored>,
}

/// What a scored line adds.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Scored {
    /// The scores of the delivered weights.
    #[serde(flatten)]
    pub scores: Scores,
    /// How far the delivered weights are outside the constraints.
    pub violation: f64,
    /// How far the method's own iterate is.
    pub raw_violation: f64,
    /// ‖x − y‖, under the ACVI family.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub xy_distance: Option<f64>,
}

/// The whole lines of a run's metrics, as written and as parsed. A torn line is left out.
fn read_lines(folder: &RunFolder) -> Result<Vec<(String, Metrics)>> {
    let path = folder.metrics_path();
    let bytes = if path.exists() { files::read_bytes(&path, 1 << 30)? } else { Vec::new() };
    let text = String::from_utf8_lossy(&bytes);
    Ok(text.lines().filter_map(|line| Some((line.to_owned(), serde_json::from_str(line).ok()?))).collect())
}

pub(crate) fn read_metrics(folder: &RunFolder) -> Result<Vec<Metrics>> {
    Ok(read_lines(folder)?.into_iter().map(|(_, metrics)| metrics).collect())
}

/// A whole event file for the lines so far, which end now.
fn event_file(lines: &[Metrics]) -> Vec<u8> {
    let end = lines.last().map_or(0.0, |last| last.seconds);
    let events = lines.iter().flat_map(|line| tensorboard::event(line.update, &json!(line), end - line.seconds));
    tensorboard::version(end).into_iter().chain(events).collect()
}

struct Appender(File, PathBuf);

impl Appender {
    fn starting_with(path: &Path, bytes: &[u8]) -> Result<Self> {
        // A file that only loses its end stays in place, since a viewer may have it open.
        if !std::fs::read(path).is_ok_and(|old| old.starts_with(bytes)) {
            files::write_atomically(path, bytes)?;
        }
        // On Windows, flushing to the disk is promised only with the full right to write.
        let mut file = File::options().write(true).open(path).map_err(Error::writing(path))?;
        file.set_len(bytes.len() as u64).map_err(Error::writing(path))?;
        file.seek(SeekFrom::End(0)).map_err(Error::writing(path))?;
        Ok(Self(file, path.to_owned()))
    }

    fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.0.write_all(bytes).map_err(Error::writing(&self.1))
    }
}

pub(super) struct MetricsLog {
    lines: Appender,
    events: Option<Appender>,
    pub last: Option<Metrics>,
}

impl MetricsLog {
    /// Keeps the lines up to `update`. The later ones are about to be computed again.
    pub(super) fn open(folder: &RunFolder, update: u64, with_events: bool) -> Result<Self> {
        let reached = read_lines(folder)?.into_iter().filter(|(_, metrics)| metrics.update <= update);
        let (texts, mut kept): (Vec<_>, Vec<_>) = reached.map(|(text, metrics)| (text + "\n", metrics)).unzip();
        let lines = Appender::starting_with(&folder.metrics_path(), texts.concat().as_bytes())?;
        let start_events = || match folder.next_events_path() {
            (path, true) => Appender::starting_with(&path, &tensorboard::sequel(update)),
            (path, false) => Appender::starting_with(&path, &event_file(&kept)),
        };
        let events = with_events.then(start_events).transpose()?;
        Ok(Self { lines, events, last: kept.pop() })
    }

    pub(super) fn append(&mut self, metrics: Metrics) -> Result<()> {
        self.lines.append((serde_json::to_string(&metrics).expect("metrics are plain JSON") + "\n").as_bytes())?;
        if let Some(events) = &mut self.events {
            events.append(&tensorboard::event(metrics.update, &json!(metrics), 0.0))?;
        }
        self.last = Some(metrics);
        Ok(())
    }

    /// Called before each checkpoint, so that no line it has passed can be lost.
    pub(super) fn flush_to_disk(&self) -> Result<()> {
        let mut logs = self.events.iter().chain([&self.lines]);
        logs.try_for_each(|Appender(file, path)| files::flush(file).map_err(Error::writing(path)))
    }
}
