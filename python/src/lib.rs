//! `acvi._native`: the library's functions with Python's types. The package around it is what people call.
//!
//! Settings arrive as TOML, numbers as bytes, and results leave as JSON, so no key is listed twice.

mod games;
mod images;
mod numbers;
mod runs;
mod sets;
mod studies;
mod watch;

use pyo3::prelude::*;

#[global_allocator]
static ALLOCATOR: acvi::cli::Allocator = acvi::cli::Allocator;

#[pymodule]
mod _native {
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::games::{methods, solve};
    #[pymodule_export]
    use crate::images::{is_dataset, read_images, score_images, train_classifier};
    #[pymodule_export]
    use crate::runs::{Run, metrics, resume, train};
    #[pymodule_export]
    use crate::sets::{EachSample, WeightSet};
    #[pymodule_export]
    use crate::studies::{command, compare};
    #[pymodule_export]
    use crate::watch::{Failure, panic};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pymodule_init]
    fn prepare(module: &Bound<PyModule>) -> PyResult<()> {
        let folders = module.py().import("sys")?.getattr("path")?;
        acvi::bindings::set_python_path(folders.try_iter()?.filter_map(|folder| folder.ok()?.extract().ok()).collect());
        acvi::device::keep_freed_memory();
        acvi::Error::use_details();
        Ok(())
    }
}
