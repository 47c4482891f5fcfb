//! Training, and a stored run.

use std::path::PathBuf;

use acvi::bindings::{self, Generator};
use acvi::device::DeviceChoice;
use acvi::gan::Model;
use acvi::train::{Config, EvalOptions, ResumeOptions, StoredRun};
use pyo3::prelude::*;
use serde_json::json;

use crate::numbers::{Numbers, json};
use crate::watch::watch;

/// The name, the shape and the values of a tensor in f32.
type NamedTensor = (String, Vec<usize>, Numbers);

/// Gives the run's folder. If `data.source` stands for arrays, `has_labels` says whether labels are among them.
#[pyfunction]
pub(crate) fn train(
    py: Python,
    listener: Py<PyAny>,
    config: &str,
    overrides: Vec<String>,
    has_labels: Option<bool>,
    out: Option<PathBuf>,
    device: &str,
) -> PyResult<PathBuf> {
    watch(py, Some(&listener), |progress| {
        let config = Config::load(config, &overrides)?;
        let out = out.unwrap_or_else(|| bindings::default_folder(&config));
        let summary = device.parse::<DeviceChoice>()?.run(progress, |device| match has_labels {
            Some(has_labels) => bindings::train_on_arrays(&config, has_labels, &out, device, progress),
            None => acvi::train::train(&config, &out, device, progress),
        })?;
        Ok(summary.run)
    })
}

#[pyfunction]
pub(crate) fn resume(
    py: Python,
    listener: Py<PyAny>,
    run: PathBuf,
    updates: Option<u64>,
    data: Option<String>,
    device: &str,
) -> PyResult<()> {
    watch(py, Some(&listener), |progress| {
        let mut options = ResumeOptions::default();
        options.updates = updates;
        options.data = data;
        let device: DeviceChoice = device.parse()?;
        device.run(progress, |device| acvi::train::resume(&run, &options, device, progress)).map(drop)
    })
}

#[pyfunction]
pub(crate) fn metrics(py: Python, run: PathBuf) -> PyResult<String> {
    watch(py, None, |_| json(&bindings::metrics_of(&run)?))
}

#[pyclass(frozen, module = "acvi._native")]
pub(crate) struct Run(StoredRun);

impl Run {
    fn model(&self, class: Option<&str>) -> acvi::Result<Model> {
        class.map_or_else(|| Ok(self.0.model().clone()), |class| self.0.model().of_class(class))
    }
}

#[pymethods]
impl Run {
    #[new]
    fn open(py: Python, listener: Py<PyAny>, run: PathBuf, checkpoint: &str, device: &str) -> PyResult<Self> {
        watch(py, Some(&listener), |progress| {
            let which = checkpoint.parse()?;
            let device: DeviceChoice = device.parse()?;
            device.run(progress, |device| StoredRun::open(&run, which, device, progress)).map(Self)
        })
    }

    fn describe(&self, py: Python) -> PyResult<String> {
        let model = self.0.model();
        let config = bindings::config_of(&self.0);
        let (update, shape, classes) = (self.0.update(), model.shape(), model.classes());
        watch(py, None, |_| json(&json!({ "update": update, "shape": shape, "classes": classes, "config": config })))
    }

    fn sample(&self, py: Python, count: usize, seed: u64, label: Option<&str>) -> PyResult<Numbers> {
        watch(py, None, |progress| bindings::sample(&self.model(label)?, count, seed, progress).map(Numbers::from))
    }

    fn latents(&self, py: Python, count: usize, seed: u64, label: Option<&str>) -> PyResult<Numbers> {
        watch(py, None, |_| bindings::latents(&self.model(label)?, count, seed).map(Numbers::from))
    }

    fn labels(&self, py: Python, count: usize, seed: u64) -> PyResult<Option<Numbers>> {
        watch(py, None, |_| Ok(bindings::labels(self.0.model(), count, seed)?.map(Numbers::from)))
    }

    fn grid(&self, py: Python) -> PyResult<Vec<u8>> {
        watch(py, None, |_| bindings::grid_png(self.0.model()))
    }

    fn scores(
        &self,
        py: Python,
        listener: Py<PyAny>,
        samples: Option<usize>,
        data: Option<String>,
        classifier: Option<PathBuf>,
    ) -> PyResult<String> {
        let mut options = EvalOptions::default();
        options.samples = samples;
        options.data = data;
        options.classifier = classifier;
        watch(py, Some(&listener), |progress| json(&self.0.evaluate(&options, progress)?))
    }

    /// Gives what a user of the file must know.
    fn export(&self, py: Python, out: PathBuf) -> PyResult<Option<String>> {
        watch(py, None, |_| self.0.model().export(&out).map(|()| self.0.model().export_caveat()))
    }

    fn generator(&self, py: Python) -> PyResult<(String, Vec<NamedTensor>)> {
        watch(py, None, |_| {
            let generator = Generator::of(self.0.model())?;
            let description = json(&generator)?;
            let tensors = generator.tensors.into_iter().map(|(name, shape, values)| (name, shape, values.into()));
            Ok((description, tensors.collect()))
        })
    }
}
