//! `compare`, `report`, and the worker that `compare` starts.

use std::path::Path;

use acvi::report::{Report, Standing};
use acvi::study::{self, Options};
use acvi::{Error, Result};
use serde_json::json;

use super::{Context, Output, arguments, table};

pub fn compare(arguments: arguments::Compare, context: &Context) -> Result<Output> {
    let program = std::env::current_exe()
        .map_err(|cause| Error::Failed(format!("cannot find this program's own path: {cause}")))?;
    let mut options = Options::new(program);
    (options.executor, options.jobs, options.devices) = (arguments.executor, arguments.jobs, context.devices.clone());
    context.terminal.catch_signals();
    study::compare(&arguments.study, &arguments.overrides, &arguments.out, &options, &context.terminal)?;
    let report = Report::read(std::slice::from_ref(&arguments.out), None)?;
    let mut output = publish(&report, &arguments.out.join("report.html"))?;
    if !report.is_complete() {
        output.failed = true;
        output.text += "\nsome runs failed or did not finish; the page says why, and the same command tries them again";
    }
    Ok(output)
}

pub fn report(arguments: &arguments::Report) -> Result<Output> {
    let report = Report::read(&arguments.folders, arguments.target_fid)?;
    arguments.plot.as_ref().map_or(Ok(()), |path| report.write_plot(path))?;
    publish(&report, &arguments.out)
}

pub fn work(arguments: &arguments::Work, context: &Context) -> Result<Output> {
    context.terminal.catch_signals();
    if arguments.stop_with_input {
        context.terminal.stop_when_input_ends();
    }
    study::work(&arguments.study, arguments.task, arguments.shared_device, &context.device()?, &context.terminal)?;
    Ok(Output::new(format!("task {} has ended", arguments.task), json!({ "task": arguments.task })))
}

fn publish(report: &Report, page: &Path) -> Result<Output> {
    let (csv, mut text) = (report.write(page)?, String::new());
    for ranking in &report.rankings {
        text += &format!("{}\n{} The target is FID {}.\n", ranking.title, ranking.conditions, ranking.target_fid);
        text += &table(Standing::COLUMNS, ranking.standings.iter().map(Standing::cells).collect());
        text += if ranking.standings.iter().any(|standing| standing.shared_device) {
            "* timed while runs shared a device\n\n"
        } else {
            "\n"
        };
    }
    text += &format!("wrote {} and {}", page.display(), csv.display());
    Ok(Output::new(
        text,
        json!({ "page": page.to_string_lossy(), "csv": csv.to_string_lossy(), "rankings": report.rankings }),
    ))
}
