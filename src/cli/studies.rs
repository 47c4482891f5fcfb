//! `compare`, `report`, and the worker that `compare` starts.

use std::path::{Path, PathBuf};
use std::time::Duration;

use burn::tensor::Device;
use indicatif::HumanDuration;
use itertools::Itertools;
use serde_json::json;

use super::{Context, Output, arguments, table};
use crate::backend::is_gpu;
use crate::device::DeviceChoice;
use crate::report::{Report, Standing};
use crate::study::{self, Forecast, Options, Worker};
use crate::train::{self, Config};
use crate::{Result, failed};

pub(super) fn compare(arguments: arguments::Compare, context: &Context) -> Result<Output> {
    let own_path = || std::env::current_exe().map_err(|cause| failed!("cannot find this program's own path: {cause}"));
    let workers = context.workers.clone().map_or_else(|| own_path().map(Options::new), Ok)?;
    let options = Options {
        executor: arguments.executor,
        jobs: arguments.jobs,
        devices: context.devices.clone(),
        catalogue: context.catalogue.clone(),
        ..workers
    };
    let Some(out) = arguments.out.as_ref().filter(|_| !arguments.dry_run) else {
        let out = arguments.out.as_deref();
        let forecast = study::forecast(&arguments.study, &arguments.overrides, out, &options, &context.terminal)?;
        return Ok(Output::new(describe(&forecast), forecast));
    };
    context.terminal.catch_signals();
    study::compare(&arguments.study, &arguments.overrides, out, &options, &context.terminal)?;
    let report = Report::read(std::slice::from_ref(out), None)?;
    let mut output = describe_report(&report, report.write_into(out)?);
    if !report.is_complete() {
        output.failed = true;
        output.text += "\nsome runs failed or did not finish; the page says why, and the same command tries them again";
    }
    Ok(output)
}

fn describe(Forecast { name, budget, runs, jobs, seconds, methods }: &Forecast) -> String {
    let time = |seconds: f64| HumanDuration(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)).to_string();
    let rows = methods.iter().map(|method| {
        let label = method.group.iter().chain([&method.label]).join(": ");
        let update = format!("{:.1} ms", method.update_ms);
        vec![label, method.runs.to_string(), update, method.updates.to_string(), time(method.seconds)]
    });
    let table = table(&["method", "runs", "an update", "updates a run", "time"], rows.collect());
    format!(
        "{name}\nEach run has {budget}.\n{table}{runs} runs, {jobs} at a time, will take about {} here.",
        time(*seconds)
    )
}

pub(super) fn report(arguments: &arguments::Report) -> Result<Output> {
    let mut report = Report::read(&arguments.folders, arguments.target_fid)?;
    if let Some(margin) = arguments.margin {
        report = report.with_margin(margin)?;
    }
    arguments.plot.as_ref().map_or(Ok(()), |path| report.write_plot(path))?;
    let written = match &arguments.out {
        Some(page) => [page.clone(), report.write(page)?],
        None => report.write_into(Path::new(""))?,
    };
    Ok(describe_report(&report, written))
}

pub(super) fn work(arguments: &arguments::Work, context: &Context) -> Result<Output> {
    context.terminal.catch_signals();
    if arguments.stop_with_input {
        context.terminal.stop_when_input_ends();
    }
    let choice = context.device_choice()?;
    let worker = Worker {
        catalogue: context.catalogue.clone(),
        shared_device: arguments.shared_device,
        log: arguments.log.clone(),
        reword: Some(arguments::with_flags),
    };
    let carry_out = |device: &Device| {
        // A run that fails its own check is a failed run, so `auto` must settle on a device before any.
        if choice == DeviceChoice::Auto && is_gpu(device) {
            train::check_device_once(&Config::load("quickstart", &[])?, device)?;
        }
        worker.run(&arguments.study, arguments.task, device, &context.terminal)
    };
    match &arguments.granted_gpu {
        Some(grant) => choice.run_granted(grant, &context.terminal, carry_out)?,
        None => choice.run(&context.terminal, carry_out)?,
    }
    Ok(Output::new(format!("task {} has ended", arguments.task), json!({ "task": arguments.task })))
}

fn describe_report(report: &Report, [page, csv]: [PathBuf; 2]) -> Output {
    let mut text = String::new();
    for ranking in &report.rankings {
        let fid = ranking.features.label("FID");
        text += &format!("{}\n{} The target is {fid} {}.\n", ranking.title, ranking.conditions, ranking.target_fid);
        text += &table(
            &Vec::from_iter(ranking.columns().iter().map(String::as_str)),
            ranking.standings.iter().map(Standing::cells).collect(),
        );
        text += &format!("Verdicts are by a {}, and hold at 95% however seeds are added.\n", ranking.rule);
        if ranking.standings.iter().any(|standing| standing.shared_device) {
            text += "* timed while runs shared a device\n";
        }
        text.extend(
            ranking.warnings.iter().map(|warning| format!("warning: {}\n", warning.replace(char::is_control, " "))),
        );
        text += "\n";
    }
    text += &format!("wrote {} and {}", page.display(), csv.display());
    let json = json!({ "page": page.to_string_lossy(), "csv": csv.to_string_lossy(), "rankings": report.rankings });
    Output::new(text, json)
}
