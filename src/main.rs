//! The `acvi` command. It is a client of the library, and the only place that prints or exits.

mod cli;

use std::process::ExitCode;

use clap::Parser;

/// The system allocator hands large buffers back at once, and each update would fault them in again.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    acvi::device::keep_freed_memory();
    acvi::device::lead_threads();
    cli::run(cli::Arguments::parse())
}
