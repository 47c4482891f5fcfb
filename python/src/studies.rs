//! What starts workers: a study, and the whole command.

use std::ffi::OsString;
use std::path::PathBuf;

use acvi::report::Report;
use acvi::study::Options;
use pyo3::prelude::*;
use serde_json::json;

use crate::numbers::json;
use crate::watch::watch;

/// The interpreter, and the arguments that make it the command.
type Launcher = (PathBuf, Vec<String>);

fn started_by((program, arguments): Launcher) -> Options {
    let mut options = Options::new(program);
    options.arguments = arguments;
    options
}

/// Where and how a study's runs are carried out.
#[derive(FromPyObject)]
pub(crate) struct Workers {
    launcher: Launcher,
    executor: String,
    jobs: Option<usize>,
    devices: Vec<String>,
}

/// Gives the exit status. It takes over the process's signals.
#[pyfunction]
pub(crate) fn command(py: Python, words: Vec<OsString>, launcher: Launcher) -> u8 {
    py.detach(|| acvi::bindings::command(words, started_by(launcher)))
}

#[pyfunction]
pub(crate) fn compare(
    py: Python,
    listener: Py<PyAny>,
    study: &str,
    overrides: Vec<String>,
    out: PathBuf,
    workers: Workers,
) -> PyResult<String> {
    watch(py, Some(&listener), |progress| {
        let mut options = started_by(workers.launcher);
        options.executor = workers.executor.parse()?;
        options.jobs = workers.jobs;
        options.devices = workers.devices.iter().map(|device| device.parse()).collect::<acvi::Result<_>>()?;
        acvi::study::compare(study, &overrides, &out, &options, progress)?;
        let report = Report::read(std::slice::from_ref(&out), None)?;
        let [page, csv] = report.write_into(&out)?;
        let (page, csv) = (page.to_string_lossy(), csv.to_string_lossy());
        json(&json!({ "page": page, "csv": csv, "rankings": report.rankings, "is_complete": report.is_complete() }))
    })
}
