//! The `acvi` command. To give it methods or sets of your own, copy this file and add them to the catalogue.

#[global_allocator]
static ALLOCATOR: acvi::cli::Allocator = acvi::cli::Allocator;

fn main() -> std::process::ExitCode {
    acvi::cli::run(acvi::Catalogue::default())
}
