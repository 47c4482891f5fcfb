//! The `acvi` command, for the `main` of any program. It is the only code here that prints.
//!
//! A program that calls [`run`] has every subcommand, and its studies start it again as their worker.

mod arguments;
mod card_report;
mod context;
mod games;
mod machine;
mod runs;
mod signals;
mod sources;
mod studies;
mod terminal;

use std::ffi::OsString;
use std::io::{ErrorKind, Write};
use std::path::Path;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
/// The global allocator that the command is timed with. The system's hands large buffers back at
/// once, and each update would fault them in again.
pub use mimalloc::MiMalloc as Allocator;

use crate::{Catalogue, Error, Result, device, failed, study};
use arguments::{Arguments, Command};
use context::{Context, Output, table};
use terminal::Terminal;

/// Carries out the command in the process's arguments. Call it first thing in `main`, and return its status.
///
/// On `--help` or a malformed command line, it ends the process itself.
pub fn run(catalogue: Catalogue) -> ExitCode {
    ExitCode::from(run_with(catalogue, std::env::args_os().collect(), None))
}

/// As [`run`], where the process may be an interpreter. It then has `workers` started in its own way.
pub(crate) fn run_with(catalogue: Catalogue, words: Vec<OsString>, workers: Option<study::Options>) -> u8 {
    device::keep_freed_memory();
    device::lead_threads();
    words.first().inspect(|path| terminal::name_program(Path::new(path)));
    let arguments = Arguments::parse_from(words);
    let context = Context { catalogue, devices: arguments.device, workers, terminal: Terminal::new() };
    let result = context.catalogue.check().and_then(|()| dispatch(arguments.command, &context));
    context.terminal.finish();
    match result.and_then(|output| print(&output, arguments.json).map(|()| output.failed)) {
        Ok(failed) => u8::from(failed),
        Err(Error::Interrupted) => signals::INTERRUPTED,
        Err(error) => {
            terminal::say(&format!("error: {error}"));
            if error.is_input() { 2 } else { 1 }
        }
    }
}

fn dispatch(command: Command, context: &Context) -> Result<Output> {
    match command {
        Command::Train(arguments) => runs::train(arguments, context),
        Command::Resume(arguments) => runs::resume(arguments, context),
        Command::Sample(arguments) => runs::sample(&arguments, context),
        Command::Eval(arguments) => runs::eval(arguments, context),
        Command::Export(arguments) => runs::export(&arguments, context),
        Command::Compare(arguments) => studies::compare(arguments, context),
        Command::Report(arguments) => studies::report(&arguments),
        Command::Work(arguments) => studies::work(&arguments, context),
        Command::Solve(arguments) => games::solve(arguments, context),
        Command::Data(arguments) => sources::data(arguments, context),
        Command::Classifier(arguments) => sources::classifier(arguments, context),
        Command::Devices { report: true, .. } => card_report::report(context),
        Command::Devices { check: true, .. } => machine::check(context),
        Command::Devices { .. } => Ok(machine::devices(context)),
        Command::Bench(arguments) => machine::bench(&arguments, context),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), terminal::program_name(), &mut script);
            let script = String::from_utf8_lossy(&script);
            Ok(Output::new(&*script, serde_json::json!({ "script": script })))
        }
    }
}

fn print(output: &Output, as_json: bool) -> Result<()> {
    let text = if as_json { output.json.to_string() } else { output.text.trim_end().to_owned() };
    match writeln!(std::io::stdout(), "{text}") {
        // The reader of a pipe, such as `head`, may leave early.
        Err(cause) if cause.kind() != ErrorKind::BrokenPipe => Err(failed!("cannot print the result: {cause}")),
        _ => Ok(()),
    }
}
