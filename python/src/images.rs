//! Reading and scoring a source, and making a classifier for it.

use std::path::PathBuf;

use acvi::bindings::{self, SourceScoring};
use acvi::data::{Images, ReadOptions};
use acvi::device::DeviceChoice;
use acvi::eval::{ClassifierOptions, train_classifier_with};
use pyo3::prelude::*;
use serde_json::json;

use crate::numbers::{Numbers, json};
use crate::watch::watch;

/// A source, and how to read it.
#[derive(FromPyObject)]
pub(crate) struct Source {
    name: String,
    /// Only if it stands for arrays: whether labels are among them.
    has_labels: Option<bool>,
    labelling: Option<String>,
    shape: Option<String>,
}

impl Source {
    fn options(&self) -> acvi::Result<ReadOptions> {
        let mut options = ReadOptions::default();
        options.sizing = self.shape.as_deref().map(str::parse).transpose()?.unwrap_or_default();
        options.labels = self.labelling.as_deref().map(str::parse).transpose()?.unwrap_or_default();
        Ok(options)
    }
}

#[pyfunction]
pub(crate) fn is_dataset(name: &str) -> bool {
    bindings::is_dataset(name)
}

/// Gives their shape and classes, their pixels, and their labels.
#[pyfunction]
pub(crate) fn read_images(
    py: Python,
    listener: Option<Py<PyAny>>,
    source: Source,
) -> PyResult<(String, Numbers, Option<Numbers>)> {
    watch(py, listener.as_ref(), |progress| {
        let options = source.options()?;
        let images = match source.has_labels {
            Some(has_labels) => bindings::read_arrays(&source.name, has_labels, &options, progress)?,
            None => Images::read(&source.name, &options, progress)?,
        };
        let description = json(&json!({ "shape": images.shape(), "classes": images.classes() }))?;
        Ok((description, images.pixels().to_vec().into(), images.labels().map(|labels| labels.to_vec().into())))
    })
}

#[pyfunction]
pub(crate) fn score_images(
    py: Python,
    listener: Py<PyAny>,
    images: Source,
    data: Option<String>,
    classifier: Option<PathBuf>,
    samples: Option<usize>,
    device: &str,
) -> PyResult<String> {
    watch(py, Some(&listener), |progress| {
        let shape = images.shape.as_deref().map(str::parse).transpose()?;
        let scoring = SourceScoring { data, classifier, samples, shape, ..SourceScoring::default() };
        json(&scoring.score(&images.name, device.parse()?, progress)?)
    })
}

#[pyfunction]
pub(crate) fn train_classifier(
    py: Python,
    listener: Py<PyAny>,
    data: Source,
    out: PathBuf,
    epochs: u64,
    device: &str,
) -> PyResult<String> {
    watch(py, Some(&listener), |progress| {
        let reading = data.options()?;
        let mut options = ClassifierOptions::default();
        options.sizing = reading.sizing;
        options.labels = reading.labels;
        options.epochs = epochs;
        let device: DeviceChoice = device.parse()?;
        json(&device.run(progress, |device| train_classifier_with(&data.name, &options, &out, device, progress))?)
    })
}
