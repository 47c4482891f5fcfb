//! All tests, in one binary.
//!
//! Tests that need more than cargo are ignored by default, with the reason. Those in `external`
//! modules need only what `.ci/run` installs; those in `papers` need files that cannot be shipped.
//! Those in `external_gpu` modules run on the device that `ACVI_TEST_GPU` names, unless their name has `wgpu` in it.

// Nothing in a binary can be reached from outside.
#![allow(unreachable_pub)]

mod advice;
mod archives;
mod averages;
mod blocks;
mod catalogue;
mod cifar;
mod classes;
mod command;
mod constraints;
mod cuda;
mod data_faults;
mod data_forms;
mod data_layouts;
mod data_notices;
mod defaults;
mod dinov2;
mod downloads;
mod durability;
mod each_sample;
mod each_sample_layer;
mod errors;
mod extragradient;
mod few_pictures;
mod games;
mod going_on;
mod gpu;
mod gpu_choice;
mod gpu_counts;
mod gpu_faults;
mod gpu_projections;
mod groups;
mod idle_settings;
mod inception;
mod keeping;
mod kernels;
mod layers;
mod layers_parity;
mod library;
mod like_with_like;
mod masks;
mod memory;
mod metric;
mod outputs;
mod parity;
mod picture_formats;
mod picture_labels;
mod precision;
mod presets;
mod progress;
mod proxies;
mod readers;
mod recall;
mod references;
mod released;
mod reports;
mod runs;
mod scores;
mod sets;
mod shapes;
mod slurm;
mod spectra;
mod starting_weights;
mod studies;
mod study_failures;
mod support;
mod systems;
mod tensorboard;
mod threads;
mod tuning;
mod typed_config;
mod units;
mod verdicts;
