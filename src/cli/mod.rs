//! The `acvi` command, for the `main` of any program. It is the only code here that prints.
//!
//! A program that calls [`run`] has every subcommand, and its studies start it again as their worker.

mod arguments;
mod card_report;
mod games;
mod machine;
mod pace;
mod runs;
mod sources;
mod studies;
mod terminal;

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use burn::tensor::Device;
use clap::{CommandFactory, Parser};
/// The global allocator that the command is timed with. The system's hands large buffers back at
/// once, and each update would fault them in again.
pub use mimalloc::MiMalloc as Allocator;
use serde::Serialize;

use crate::device::{self, DeviceChoice};
use crate::{Catalogue, Error, Result};
use arguments::{Arguments, Command};
use terminal::Terminal;

/// What every command may use.
struct Context {
    catalogue: Catalogue,
    devices: Vec<DeviceChoice>,
    terminal: Terminal,
}

impl Context {
    /// Does `work` on the chosen device, and says which it is.
    fn on_device<T>(&self, work: impl FnMut(&Device) -> Result<T>) -> Result<T> {
        self.device_choice()?.run(&self.terminal, work)
    }

    fn device_choice(&self) -> Result<DeviceChoice> {
        let [choice] = self.devices[..] else { return Err(Error::Input("this command takes one --device".into())) };
        Ok(choice)
    }
}

/// A command's result, for people and for programs.
struct Output {
    text: String,
    json: serde_json::Value,
    /// The result is worth printing, but the work did not all succeed.
    failed: bool,
}

impl Output {
    fn new(text: impl Into<String>, json: impl Serialize) -> Self {
        // Only a path that is not Unicode can fail here.
        let json = serde_json::to_value(json).unwrap_or_else(|cause| serde_json::json!({ "error": cause.to_string() }));
        Self { text: text.into(), json, failed: false }
    }
}

/// Carries out the command in the process's arguments. Call it first thing in `main`, and return its status.
///
/// On `--help` or a malformed command line, it ends the process itself.
pub fn run(catalogue: Catalogue) -> ExitCode {
    device::keep_freed_memory();
    device::lead_threads();
    let arguments = Arguments::parse();
    let context = Context { catalogue, devices: arguments.device, terminal: Terminal::new() };
    let result = context.catalogue.check().and_then(|()| dispatch(arguments.command, &context));
    context.terminal.finish();
    match result.and_then(|output| print(&output, arguments.json).map(|()| output.failed)) {
        Ok(failed) => ExitCode::from(u8::from(failed)),
        Err(Error::Interrupted) => ExitCode::from(130),
        Err(error) => {
            terminal::say(&format!("error: {error}"));
            ExitCode::from(if error.is_input() { 2 } else { 1 })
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
        Command::Devices { .. } => Ok(machine::devices()),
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
        Err(cause) if cause.kind() != ErrorKind::BrokenPipe => {
            Err(Error::Failed(format!("cannot print the result: {cause}")))
        }
        _ => Ok(()),
    }
}

/// Aligned columns. Control characters in a name must not reach the terminal.
fn table(header: &[&str], mut rows: Vec<Vec<String>>) -> String {
    rows.insert(0, header.iter().map(|&name| name.to_owned()).collect());
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let line = |row: &Vec<String>| {
        let cells: String =
            row.iter().enumerate().map(|(column, cell)| format!("{cell:<0$}  ", width(column))).collect();
        cells.trim_end().replace(char::is_control, " ") + "\n"
    };
    rows.iter().map(line).collect()
}
