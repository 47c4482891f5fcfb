//! All tests, in one binary.
//!
//! Tests that need more than cargo are ignored by default, with the reason. Those in `external`
//! modules need only what `.ci/run` installs; those in `papers` need files that cannot be shipped.

mod command;
mod constraints;
mod data_faults;
mod data_forms;
mod downloads;
mod durability;
mod games;
mod gpu;
mod gpu_counts;
mod gpu_faults;
mod kernels;
mod library;
mod parity;
mod progress;
mod readers;
mod references;
mod reports;
mod runs;
mod scores;
mod sets;
mod studies;
mod support;
