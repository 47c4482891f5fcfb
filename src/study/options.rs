//! How a study is carried out.

use std::path::PathBuf;

use crate::device::DeviceChoice;
use crate::{Catalogue, named_enum};

named_enum! {
    /// Where a study's runs are carried out.
    pub enum Executor as "executor" {
        /// In processes on this machine.
        Local = "local",
        /// As Slurm array jobs.
        Slurm = "slurm",
    }
}

/// How to carry a study out. None of it changes the scores.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Where.
    pub executor: Executor,
    /// The most runs at a time. By default one for each device locally, and no limit on Slurm.
    pub jobs: Option<usize>,
    /// The devices to spread local jobs over. A Slurm task uses the first.
    pub devices: Vec<DeviceChoice>,
    /// What the workers run: `acvi`, or a program that gives `catalogue` to [`cli::run`](crate::cli::run).
    pub program: PathBuf,
    /// What `program` needs before a command of `acvi`, as an interpreter does.
    pub arguments: Vec<String>,
    /// The methods and kinds of sets that the study may name.
    pub catalogue: Catalogue,
}

impl Options {
    /// One local job on the automatic device, with workers running `program`.
    pub fn new(program: PathBuf) -> Self {
        let devices = vec![DeviceChoice::Auto];
        let catalogue = Catalogue::default();
        Self { executor: Executor::Local, jobs: None, devices, program, arguments: Vec::new(), catalogue }
    }

    pub(super) fn runs_side_by_side(&self) -> bool {
        match self.executor {
            Executor::Local => self.jobs.unwrap_or(self.devices.len()) > 1,
            Executor::Slurm => self.jobs != Some(1),
        }
    }
}
