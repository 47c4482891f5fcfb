//! `devices --report`: what a GPU does, as Markdown for an issue.

use std::time::Duration;

use burn::tensor::Device;
use serde::Serialize;

use super::arguments::with_flags;
use super::machine::{config_of_every_kernel, is_gpu};
use super::{Context, Output};
use crate::device::{self, DeviceChoice, DeviceInfo};
use crate::train::{self, Config, DeviceCheck, Pace};
use crate::{Progress, Result, failed};

/// The host sets the pace of the first, and the device that of the others.
const PRESETS: [&str; 3] = ["digits", "paper-pi-acvi", "paper-gda"];
const ON_THE_GPU: Duration = Duration::from_secs(6);
const ON_THE_CPU: Duration = Duration::from_secs(3);
/// If the first preset's update takes longer, the others would not fit in the minute.
const SLOWEST_FIRST_MS: f64 = 200.0;

#[derive(Serialize)]
struct Report {
    version: &'static str,
    system: String,
    cores: usize,
    device: DeviceInfo,
    check: Option<DeviceCheck>,
    /// What went wrong, if anything did. The timings end there.
    failure: Option<String>,
    timings: Vec<Timing>,
}

#[derive(Serialize)]
struct Timing {
    preset: &'static str,
    /// None if the GPU is too slow for this preset.
    gpu: Option<Pace>,
    cpu: Pace,
}

/// A GPU that fails is worth a report too, so none is passed over for that.
pub(super) fn report(context: &Context) -> Result<Output> {
    let (device, info) = open(context.device_choice()?)?;
    context.terminal.notice(&format!("device: {info}"));
    let mut report = Report {
        version: env!("CARGO_PKG_VERSION"),
        system: format!("{} on {}", std::env::consts::OS, std::env::consts::ARCH),
        cores: rayon::current_num_threads(),
        device: info,
        check: None,
        failure: None,
        timings: Vec::new(),
    };
    report.failure = report.measure(&device, &context.terminal).err().map(|error| with_flags(&error.to_string()));
    Ok(Output { failed: report.failure.is_some(), ..Output::new(report.markdown(), &report) })
}

/// Under `auto`, a software adapter is reported on only where there is no card at all.
fn open(choice: DeviceChoice) -> Result<(Device, DeviceInfo)> {
    let (device, info) = choice.open()?;
    if info.name.parse().is_ok_and(|opened| is_gpu(&opened)) {
        return Ok((device, info));
    }
    let adapters: Vec<DeviceInfo> =
        device::available().into_iter().filter(|device| device.name.starts_with("gpu")).collect();
    if choice == DeviceChoice::Auto && adapters.first().is_some_and(|adapter| !adapter.hardware_gpu) {
        return DeviceChoice::Gpu(0).open();
    }
    Err(failed!("there is no GPU to report on, only {info}; install its driver, or name one with --device"))
}

impl Report {
    fn measure(&mut self, device: &Device, progress: &dyn Progress) -> Result<()> {
        progress.notice("checking the kernels");
        self.check = train::check_device(&config_of_every_kernel()?, device)?;
        for preset in PRESETS {
            progress.notice(&format!("timing {preset}"));
            let config = Config::load(preset, &[])?;
            let first = self.timings.first().and_then(|first| first.gpu.as_ref());
            let is_too_slow = first.is_some_and(|pace| pace.update_ms > SLOWEST_FIRST_MS);
            let gpu = (!is_too_slow).then(|| train::pace(&config, ON_THE_GPU, device, &())).transpose()?;
            let cpu = train::pace(&config, ON_THE_CPU, &Device::flex(), &())?;
            self.timings.push(Timing { preset, gpu, cpu });
        }
        Ok(())
    }

    fn markdown(&self) -> String {
        let passed =
            |check: &DeviceCheck| format!("{} results agree with the CPU's, in {:.1} s", check.results, check.seconds);
        let facts = [
            ("system", Some(format!("{}, {} threads", self.system, self.cores))),
            ("device", Some(self.device.to_string())),
            ("driver", self.device.driver.clone()),
            ("check", self.check.as_ref().map(passed)),
            ("FAILED", self.failure.clone()),
        ];
        let facts = facts.into_iter().filter_map(|(name, fact)| Some(vec![name.to_owned(), fact?]));
        let text = markdown_table(&["acvi", self.version], facts);
        if self.timings.is_empty() {
            return text;
        }
        let header = ["an update of", "GPU, ms", "GFLOP/s", "launches", "read-backs", "CPU, ms"];
        text + "\n" + &markdown_table(&header, self.timings.iter().map(Timing::cells))
    }
}

impl Timing {
    fn cells(&self) -> Vec<String> {
        let of_gpu = match &self.gpu {
            Some(pace) => [(pace.update_ms, 2), (pace.gflops, 1), (pace.launches, 1), (pace.read_backs, 2)]
                .map(|(figure, digits)| format!("{figure:.digits$}")),
            None => ["too slow to time", "", "", ""].map(String::from),
        };
        [self.preset.to_owned()].into_iter().chain(of_gpu).chain([format!("{:.2}", self.cpu.update_ms)]).collect()
    }
}

fn markdown_table(header: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let cell = |text: &String| text.replace(char::is_control, " ").replace('|', "\\|");
    let line = |cells: Vec<String>| format!("| {} |\n", cells.iter().map(cell).collect::<Vec<_>>().join(" | "));
    let head = [header.iter().map(|&name| name.to_owned()).collect(), vec!["---".to_owned(); header.len()]];
    head.into_iter().chain(rows).map(line).collect()
}
