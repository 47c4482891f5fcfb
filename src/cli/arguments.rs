//! The command line.

use std::path::PathBuf;

use clap::{Args, CommandFactory, Parser, Subcommand};

use crate::Catalogue;
use crate::data::{Dataset, Labelling, ReadOptions, Sizing};
use crate::device::DeviceChoice;
use crate::eval::ClassifierNetwork;
use crate::study::Executor;
use crate::train::{Config, Which};

/// Train GANs under constraints, and solve constrained games.
#[derive(Parser)]
#[command(
    name = "acvi",
    version,
    after_help = "Examples:
  acvi train digits
  acvi sample checkpoints/digits --class 7 --out sevens.png
  acvi solve bilinear-2d --method gda,eg,p-acvi --plot paths.png

A SOURCE is mnist, fashion-mnist, mnist-sample, fashion-mnist-sample, or a path.
Exit status: 0 done, 1 failed while running, 2 bad input, 130 interrupted after a checkpoint."
)]
pub(super) struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    /// Print the result as one JSON object
    #[arg(long, global = true)]
    pub json: bool,
    /// auto, cpu, gpu[:N], cuda[:N], dx12[:N], opengl[:N] or ndarray; `compare` takes several, with commas
    #[arg(long, global = true, default_value = "auto", value_delimiter = ',', env = "ACVI_DEVICE")]
    pub device: Vec<DeviceChoice>,
}

/// A message of the library, with each `<argument>` as the flag that gives it.
pub(super) fn with_flags(message: &str) -> String {
    let mut message = message.to_owned();
    let mut commands = Vec::from_iter(message.contains('<').then(Arguments::command));
    while let Some(command) = commands.pop() {
        for argument in command.get_arguments() {
            let Some(flag) = argument.get_long() else { continue };
            let name = argument.get_id();
            // A flag that follows a command in backquotes joins it there.
            message = message.replace(&format!("` <{name}>"), &format!(" --{flag}`"));
            message = message.replace(&format!("<{name}>"), &format!("--{flag}"));
        }
        commands.extend(command.get_subcommands().cloned());
    }
    message
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// Train a GAN into a new folder
    #[command(after_help = "Examples:
  acvi train
  acvi train digits --set data.source=fashion-mnist-sample --out checkpoints/clothes
  acvi train images --set data.source=photos
  acvi train my.toml --set method.name=eg --dry-run")]
    Train(Train),
    /// Continue a run from its newest checkpoint
    #[command(after_help = "Example:\n  acvi resume checkpoints/quickstart --updates 6000")]
    Resume(Resume),
    /// Draw images from a run
    #[command(after_help = "Examples:
  acvi sample checkpoints/quickstart --count 64 --out digits.png
  acvi sample checkpoints/digits --class 7 --out sevens.npy
  acvi sample checkpoints/digits --count 5000 --out samples/
  acvi sample checkpoints/digits --walk --out walk.gif")]
    Sample(Sample),
    /// Score a run, or a source's images, against real data
    #[command(after_help = "Examples:
  acvi eval checkpoints/quickstart
  acvi eval --images samples.npy --data mnist --classifier mnist.pth")]
    Eval(Eval),
    /// Write a run's feasible weights for PyTorch
    #[command(after_help = "Example:\n  acvi export checkpoints/quickstart --out gan.safetensors")]
    Export(Export),
    /// Tune and compare methods over seeds; the same command again continues
    #[command(after_help = "Examples:
  acvi compare quick --out checkpoints/quick --jobs 2
  acvi compare my-study.toml --out study --executor slurm")]
    Compare(Compare),
    /// Rank runs or studies in one HTML page, a table and a CSV
    #[command(after_help = "Example:\n  acvi report checkpoints/quick --out report.html --plot fid.png")]
    Report(Report),
    /// Solve a small game in f64
    #[command(after_help = "Examples:
  acvi solve --list
  acvi solve bilinear-2d --method gda,eg,p-acvi --steps 50 --set lr=0.2 --plot paths.png
  acvi solve hbg --method acvi --game eta=0.01
  acvi solve my-problem.toml --method eg --json")]
    Solve(Solve),
    /// Download or describe data
    #[command(subcommand, after_help = "Examples:\n  acvi data fetch mnist\n  acvi data info photos")]
    Data(Data),
    /// Make a scoring classifier
    #[command(subcommand, after_help = "Example:\n  acvi classifier train --data photos --out photos.safetensors")]
    Classifier(Classifier),
    /// List the devices that can run here
    Devices {
        /// Run each GPU's kernels against the CPU, or only those of --device
        #[arg(long)]
        check: bool,
        /// Check and time a GPU for about a minute, and print a table to paste into an issue
        #[arg(long, conflicts_with = "check")]
        report: bool,
    },
    /// Time the updates of a config
    #[command(after_help = "Example:\n  acvi bench paper-gda --device gpu --updates 200")]
    Bench(Bench),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  acvi completions bash > ~/.local/share/bash-completion/completions/acvi")]
    Completions { shell: clap_complete::Shell },
    /// Carry out one task of a study; `compare` starts this
    #[command(hide = true)]
    Work(Work),
}

#[derive(Args)]
pub(super) struct ConfigSource {
    /// A TOML file or the name of a preset
    #[arg(default_value = "quickstart")]
    pub config: String,
    /// Change one key, such as method.lr=2e-3
    #[arg(long = "set", value_name = "KEY=VALUE")]
    pub overrides: Vec<String>,
    /// The same as --set data.shape=SHAPE
    #[arg(long)]
    pub shape: Option<String>,
    /// The same as --set data.labels=FROM
    #[arg(long, value_name = "FROM")]
    pub labels: Option<String>,
}

impl ConfigSource {
    pub(super) fn load(&self, catalogue: &Catalogue) -> crate::Result<Config> {
        let of_flags = [("shape", &self.shape), ("labels", &self.labels)].into_iter();
        let of_flags =
            of_flags.filter_map(|(key, value)| Some(format!("data.{key}={}", toml::Value::from(value.clone()?))));
        Config::load_with(catalogue, &self.config, &Vec::from_iter(self.overrides.iter().cloned().chain(of_flags)))
    }
}

#[derive(Args)]
pub(super) struct RunSource {
    /// The run's folder
    pub run: PathBuf,
    /// last or best
    #[arg(long, default_value = "last")]
    pub checkpoint: Which,
}

#[derive(Args)]
pub(super) struct Train {
    #[command(flatten)]
    pub source: ConfigSource,
    /// The run's folder [default: checkpoints/<name>]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Check and print the config, the layers and the order of the weights; write nothing
    #[arg(long)]
    pub dry_run: bool,
}

#[derive(Args)]
pub(super) struct Resume {
    /// The run's folder
    pub run: PathBuf,
    /// The total to reach; a schedule that has ended restarts [default: the configured one]
    #[arg(long, value_name = "N")]
    pub updates: Option<u64>,
    /// Where the run's data is now, if it has moved
    #[arg(long, value_name = "SOURCE")]
    pub data: Option<String>,
}

#[derive(Args)]
pub(super) struct Sample {
    #[command(flatten)]
    pub source: RunSource,
    /// How many images [default: 100; in a grid ten of each class; 10 in a walk's strip, else 50]
    #[arg(long, value_name = "N")]
    pub count: Option<usize>,
    /// Draw only this class of a conditional run, by its number or its name
    #[arg(long, value_name = "CLASS")]
    pub class: Option<String>,
    /// The seed of the latents
    #[arg(long, default_value_t = 0, value_name = "S")]
    pub seed: u64,
    /// Project each sample onto the each-sample constraints of this preset or config, whatever the run trained under
    #[arg(long, value_name = "CONFIG")]
    pub project_onto: Option<String>,
    /// Go from one sample to another, by their numbers in a folder or .npy [default: 0,1]
    #[arg(long, value_name = "FROM,TO", num_args = 0..=1, default_missing_value = "0,1", value_parser = two_numbers)]
    pub walk: Option<[usize; 2]>,
    /// A .png grid, a FOLDER/ of pictures, a walk's .gif, or an .npy of f32 in [0, 1]: [N, H, W] or [N, H, W, 3]
    #[arg(long, value_name = "FILE")]
    pub out: PathBuf,
}

fn two_numbers(text: &str) -> Result<[usize; 2], &'static str> {
    let numbers = text.split(',').map(|number| number.trim().parse().ok()).collect::<Option<Vec<usize>>>();
    numbers.and_then(|numbers| numbers.try_into().ok()).ok_or("give the numbers of two samples, as in 3,17")
}

#[derive(Args)]
pub(super) struct Eval {
    /// The run's folder
    #[arg(required_unless_present = "images")]
    pub run: Option<PathBuf>,
    /// Score these images instead of a run
    #[arg(long, value_name = "SOURCE", conflicts_with = "run")]
    pub images: Option<String>,
    /// The real data, or its FID statistics as an .npz [default: the run's, or the embedded sample that the images resemble]
    #[arg(long, value_name = "SOURCE")]
    pub data: Option<String>,
    /// A classifier's file, Inception's weights, a DINOv2 model's name or folder, or random [default: the run's, the built-in one for the data, or random]
    #[arg(long, value_name = "FILE")]
    pub classifier: Option<PathBuf>,
    /// How many samples to score [default: the run's setting, or all images]
    #[arg(long, value_name = "N")]
    pub samples: Option<usize>,
    /// last or best
    #[arg(long, default_value = "last")]
    pub checkpoint: Which,
    /// Project each sample onto the each-sample constraints of this preset or config, whatever the run trained under
    #[arg(long, value_name = "CONFIG", conflicts_with = "images")]
    pub project_onto: Option<String>,
    /// Swap rows and columns of the real data, as EMNIST needs
    #[arg(long, conflicts_with = "run")]
    pub transpose: bool,
    /// native, small, digits, or channels, height and width, as in 3x32x32 [default: what the classifier takes]
    #[arg(long, conflicts_with = "run")]
    pub shape: Option<Sizing>,
    /// Where the real data's labels come from, as for `data info`
    #[arg(long, value_name = "FROM", conflicts_with = "run")]
    pub labels: Option<Labelling>,
}

#[derive(Args)]
pub(super) struct Export {
    #[command(flatten)]
    pub source: RunSource,
    /// The safetensors file to write
    #[arg(long, value_name = "FILE")]
    pub out: PathBuf,
}

#[derive(Args)]
pub(super) struct Compare {
    /// A TOML file or the name of a study preset
    pub study: String,
    /// The study's folder
    #[arg(long, value_name = "DIR", required_unless_present = "dry_run")]
    pub out: Option<PathBuf>,
    /// Check the study, and estimate how long it will take on this device
    #[arg(long)]
    pub dry_run: bool,
    /// The most runs at a time [default: one for each device]
    #[arg(long, value_name = "N")]
    pub jobs: Option<usize>,
    /// local or slurm
    #[arg(long, default_value = "local")]
    pub executor: Executor,
    /// Change one key of the study, such as slurm.partition=gpu
    #[arg(long = "set", value_name = "KEY=VALUE")]
    pub overrides: Vec<String>,
}

#[derive(Args)]
pub(super) struct Work {
    pub study: PathBuf,
    pub task: usize,
    #[arg(long)]
    pub shared_device: bool,
    #[arg(long)]
    pub stop_with_input: bool,
    /// Where its output goes, within the study's folder
    #[arg(long)]
    pub log: Option<String>,
    /// The GPU that a scheduler granted, by PCI address or number; empty if it did not say which
    #[arg(long)]
    pub granted_gpu: Option<String>,
}

#[derive(Args)]
pub(super) struct Report {
    /// Runs, studies, folders of them, or the CSVs of earlier reports
    #[arg(required = true, value_name = "PATH")]
    pub folders: Vec<PathBuf>,
    /// The .html page; the CSV is written beside it [default: report.html]
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
    /// The FID to give the time to [default: the study's, or 2]
    #[arg(long, value_name = "FID")]
    pub target_fid: Option<f64>,
    /// How much higher a FID may be and count as level, as a share [default: the study's, or 0.25]
    #[arg(long, value_name = "SHARE")]
    pub margin: Option<f64>,
    /// Also write the first ranking's FID curves as a .png or .svg
    #[arg(long, value_name = "FILE")]
    pub plot: Option<PathBuf>,
}

#[derive(Args)]
pub(super) struct Solve {
    /// A game's name, a TOML problem, or a CSV or .npy payoff matrix
    pub problem: Option<String>,
    /// One method, or several with commas
    #[arg(long, value_delimiter = ',', value_name = "M")]
    pub method: Vec<String>,
    /// Take exactly this many steps [default: until the tolerance is met or progress stops]
    #[arg(long, value_name = "N")]
    pub steps: Option<u64>,
    /// The natural residual to stop at, in the units of a game from a file [default: 1e-6]
    #[arg(long, value_name = "T")]
    pub tolerance: Option<f64>,
    /// The starting point
    #[arg(long, value_delimiter = ',', allow_hyphen_values = true, value_name = "A,B")]
    pub start: Option<Vec<f64>>,
    /// A key of [method], such as lr=0.2, or cgm.alpha=1 for one method
    #[arg(long = "set", value_name = "KEY=VALUE")]
    pub settings: Vec<String>,
    /// A parameter of a named game, such as size=50
    #[arg(long, value_name = "KEY=VALUE")]
    pub game: Vec<String>,
    /// Write a .png or .svg plot
    #[arg(long, value_name = "FILE")]
    pub plot: Option<PathBuf>,
    /// List the games and methods
    #[arg(long)]
    pub list: bool,
}

#[derive(Args)]
pub(super) struct Bench {
    #[command(flatten)]
    pub source: ConfigSource,
    /// How many updates to time
    #[arg(long, default_value_t = 40, value_name = "N")]
    pub updates: u64,
    /// How many updates to run first. A GPU uploads a set's rows in its first projection, which PI-ACVI makes in update 20
    #[arg(long, default_value_t = 20, value_name = "N")]
    pub warm_up: u64,
}

#[derive(Args)]
pub(super) struct Reading {
    /// native, small, digits (28×28 grey), or channels, height and width, as in 3x32x32 [default: native]
    #[arg(long)]
    pub shape: Option<Sizing>,
    /// Swap rows and columns, as EMNIST needs
    #[arg(long)]
    pub transpose: bool,
    /// folders, folders:LEVEL, a column, a table, TABLE:COLUMN, or none [default: the likeliest]
    #[arg(long, value_name = "FROM")]
    pub labels: Option<Labelling>,
}

impl Reading {
    pub(super) fn options(self) -> ReadOptions {
        let sizing = self.shape.unwrap_or_default();
        let labels = self.labels.unwrap_or_default();
        ReadOptions { sizing, transpose: self.transpose, labels, ..ReadOptions::default() }
    }
}

#[derive(Subcommand)]
pub(super) enum Data {
    /// Download a data set into the cache, and verify it
    Fetch {
        /// mnist or fashion-mnist
        name: Dataset,
        /// Download from here instead of the public mirrors; may be given several times
        #[arg(long, value_name = "URL")]
        mirror: Vec<String>,
    },
    /// Say what a source holds
    Info {
        /// A data set's name, or a file or folder
        source: String,
        #[command(flatten)]
        reading: Reading,
    },
}

#[derive(Subcommand)]
pub(super) enum Classifier {
    /// Train a classifier on labelled images
    Train {
        /// The labelled images
        #[arg(long, value_name = "SOURCE")]
        data: String,
        /// The safetensors file to write
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
        /// Passes over the data
        #[arg(long, default_value_t = 12, value_name = "N")]
        epochs: u64,
        /// mlp or conv [default: mlp for 28×28 grey images, else conv]
        #[arg(long)]
        network: Option<ClassifierNetwork>,
        #[command(flatten)]
        reading: Reading,
    },
}
