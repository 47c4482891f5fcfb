//! Running the binary in a scratch folder, and reading what it wrote.

#[cfg(all(feature = "wgpu", target_os = "linux"))]
pub mod cards;
pub mod formats;
pub mod programs;
pub mod servers;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use acvi::data::{Images, Sizing};
use acvi::device::DeviceChoice;
use proptest::test_runner::{Config, RngSeed};
use serde_json::Value;

/// A network small enough to train in milliseconds, on a few real digits.
pub const TINY: &str = r#"
updates = 30
batch = 6
data.source = "digits.idx"
model.width = 2
method = { first_inner_steps = 8, inner_steps = 5, horizon = 30 }
eval.every = 0
"#;

pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Self {
        let scratch = Self(tempfile::tempdir().unwrap());
        #[cfg(unix)]
        if matches!(gpu(), DeviceChoice::Cuda(_)) {
            scratch.share_kernels();
        }
        scratch
    }

    /// Compiling is most of a test's time on CUDA, so each kernel is compiled once for all tests.
    #[cfg(unix)]
    pub fn share_kernels(&self) {
        let shared = Path::new(&binary()).with_file_name("test-kernels");
        for folder in [&shared, &self.path("cache/gpu")] {
            std::fs::create_dir_all(folder).unwrap();
        }
        if !self.path("cache/gpu/kernels").exists() {
            std::os::unix::fs::symlink(shared, self.path("cache/gpu/kernels")).unwrap();
        }
    }

    /// With `tiny.toml`, which ends in `more`, and its data.
    pub fn with_config(more: &str) -> Self {
        let scratch = Self::new();
        scratch.write("digits.idx", formats::idx(&[40, 28, 28], &formats::digits(40).0));
        scratch.write("tiny.toml", format!("{TINY}{more}"));
        scratch
    }

    /// As [`Scratch::with_config`], with 40 colour images of 9×14 pixels in three classes.
    pub fn with_photos(more: &str) -> Self {
        let scratch = Self::new();
        scratch.write("photos.npz", formats::photo_archive(40, 9, 14));
        scratch
            .write("tiny.toml", format!("{}data.shape = 'native'\n{more}", TINY.replace("digits.idx", "photos.npz")));
        scratch
    }

    /// The shape and the values of a file of samples.
    pub fn samples(&self, name: &str) -> (Vec<u64>, Vec<f32>) {
        let bytes = self.read(name);
        let file = npyz::NpyFile::new(&bytes[..]).unwrap();
        (file.shape().to_vec(), file.into_vec().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, bytes).unwrap();
        path
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    pub fn names_in(&self, folder: &str) -> Vec<String> {
        let entries = std::fs::read_dir(self.path(folder)).into_iter().flatten();
        let mut names: Vec<String> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// Runs `program` here, cut off from the user's cache and from every real mirror.
    pub fn launcher(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.0.path()).env("ACVI_DEVICE", "cpu").env("ACVI_CACHE", self.path("cache"));
        command.env("ACVI_MIRROR", "no-mirror").env("RAYON_NUM_THREADS", "1");
        command.env("HF_ENDPOINT", "no-hub").env("HF_HUB_CACHE", self.path("hub")).env_remove("HF_HUB_OFFLINE");
        for proxy in ["http_proxy", "https_proxy", "all_proxy", "no_proxy"] {
            command.env_remove(proxy).env_remove(proxy.to_uppercase());
        }
        command.env_remove("SSL_CERT_FILE").env_remove("SSL_CERT_DIR");
        command
    }

    /// Arguments are split at spaces; `␣` stands for a space within one, and `$GPU` for the name of [`gpu`].
    pub fn command(&self, line: &str) -> Command {
        let mut command = self.launcher(&binary());
        let meant = |word: &str| if word == "$GPU" { gpu().to_string() } else { word.replace('␣', " ") };
        command.args(line.split_whitespace().map(meant));
        command
    }

    /// Runs a shell line, in which `$0` is the binary.
    pub fn shell(&self, line: &str) -> Output {
        self.launcher("bash").args(["-c", line, &binary()]).output().unwrap()
    }

    pub fn run(&self, line: &str) -> Output {
        self.command(line).output().unwrap()
    }

    /// The JSON result of a command that must succeed.
    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        json_of(&self.run(&format!("{line} --json")))
    }

    /// What a command that must succeed says on the way.
    #[track_caller]
    pub fn notices(&self, line: &str) -> String {
        let output = self.run(line);
        assert!(output.status.success(), "{}", stderr(&output));
        stderr(&output)
    }

    /// The images of a file or folder here, and what was said while reading them.
    #[track_caller]
    pub fn images(&self, source: &str) -> (Images, String) {
        self.images_as(source, Sizing::default())
    }

    #[track_caller]
    pub fn images_as(&self, source: &str, sizing: Sizing) -> (Images, String) {
        let heard = Heard::default();
        let images = Images::load_as(self.path(source).to_str().unwrap(), sizing, false, &heard);
        (images.unwrap_or_else(|error| panic!("{error}")), heard.text())
    }

    /// Checks that a command is refused as bad input, in one line that has all the `words`.
    #[track_caller]
    pub fn refused(&self, line: &str, words: &[&str]) {
        assert_error(&self.run(line), 2, words);
    }

    /// The exported weights of a run, without the batch-norm statistics.
    pub fn weights(&self, run: &str) -> BTreeMap<String, Vec<f64>> {
        self.json(&format!("export {run} --out exported.safetensors"));
        let tensors =
            read_tensors(&self.path("exported.safetensors")).into_iter().filter(|(name, _)| !name.contains("running"));
        tensors.map(|(name, (_, values))| (name, values.into_iter().map(f64::from).collect())).collect()
    }

    /// One player's exported weights, in the order of PyTorch's `parameters()`.
    pub fn flat_weights(&self, run: &str, prefix: &str) -> Vec<f64> {
        let mut own: Vec<_> = self.weights(run).into_iter().filter(|(name, _)| name.starts_with(prefix)).collect();
        own.sort_by_key(|(name, _)| (name[2..3].to_owned(), name.ends_with("bias")));
        own.into_iter().flat_map(|(_, values)| values).collect()
    }

    /// The bytes of every tensor in a run's newest checkpoint.
    pub fn state(&self, run: &str) -> BTreeMap<String, Vec<u8>> {
        let newest =
            self.names_in(&format!("{run}/checkpoints")).into_iter().rfind(|name| name.ends_with(".ckpt")).unwrap();
        let bytes = self.read(&format!("{run}/checkpoints/{newest}"));
        let tensors = safetensors::SafeTensors::deserialize(&bytes[..bytes.len() - 32]).unwrap();
        tensors.iter().map(|(name, view)| (name.to_owned(), view.data().to_vec())).collect()
    }

    /// A run's metrics without their times.
    pub fn metrics(&self, run: &str) -> Vec<Value> {
        let timeless = |line: &str| {
            let mut line: Value = serde_json::from_str(line).unwrap();
            assert!(line.as_object_mut().unwrap().remove("seconds").unwrap().is_f64());
            line
        };
        self.text(&format!("{run}/metrics.jsonl")).lines().map(timeless).collect()
    }
}

/// Collects notices.
#[derive(Default)]
pub struct Heard(Mutex<String>);

impl Heard {
    pub fn text(self) -> String {
        self.0.into_inner().unwrap()
    }
}

impl acvi::Progress for Heard {
    fn notice(&self, message: &str) {
        *self.0.lock().unwrap() += &format!("{message}\n");
    }
}

#[track_caller]
pub fn assert_has(text: &str, words: &[&str]) {
    assert!(words.iter().all(|word| text.contains(word)), "wanted {words:?} in: {text}");
}

pub fn stderr(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into_owned()
}

#[track_caller]
pub fn json_of(output: &Output) -> Value {
    assert!(output.status.success(), "{}: {}", output.status, stderr(output));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[track_caller]
pub fn assert_error(output: &Output, status: i32, words: &[&str]) {
    let text = stderr(output);
    assert_eq!(output.status.code(), Some(status), "{text}");
    let last = text.lines().last().unwrap();
    assert!(last.starts_with("error: ") && words.iter().all(|word| last.contains(word)), "wanted {words:?} in: {text}");
}

pub fn numbers(value: &Value) -> Vec<f64> {
    value.as_array().unwrap().iter().map(|number| number.as_f64().unwrap()).collect()
}

#[track_caller]
pub fn assert_close(got: &[f64], wanted: &[f64], tolerance: f64) {
    assert_eq!(got.len(), wanted.len());
    for (index, (got, wanted)) in got.iter().zip(wanted).enumerate() {
        assert!((got - wanted).abs() <= tolerance, "entry {index} is {got}, not {wanted} ± {tolerance}");
    }
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt()
}

pub fn read_tensors(path: &Path) -> BTreeMap<String, (Vec<usize>, Vec<f32>)> {
    let bytes = std::fs::read(path).unwrap();
    let tensors = safetensors::SafeTensors::deserialize(&bytes).unwrap();
    tensors
        .iter()
        .map(|(name, view)| (name.to_owned(), (view.shape().to_vec(), bytemuck::pod_collect_to_vec(view.data()))))
        .collect()
}

/// The command. Where the tests were copied to another machine, the variable says where it now is.
pub fn binary() -> String {
    std::env::var("CARGO_BIN_EXE_acvi").unwrap_or_else(|_| env!("CARGO_BIN_EXE_acvi").into())
}

pub fn project_file(name: &str) -> PathBuf {
    Path::new(&std::env::var("CARGO_MANIFEST_DIR").unwrap_or_else(|_| env!("CARGO_MANIFEST_DIR").into())).join(name)
}

/// The device of the tests in `external_gpu` modules.
pub fn gpu() -> DeviceChoice {
    std::env::var("ACVI_TEST_GPU").map_or(DeviceChoice::Gpu(0), |name| name.parse().unwrap())
}

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, max_shrink_iters: 50, ..Config::default() }
}

#[track_caller]
pub fn wait_until(condition: impl Fn() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < Duration::from_secs(180), "waited in vain");
        std::thread::sleep(Duration::from_millis(5));
    }
}

pub fn signal(name: &str, process: u32) {
    assert!(Command::new("bash").args(["-c", &format!("kill -{name} {process}")]).status().unwrap().success());
}

/// Runs one of the scripts in tests/peers, and returns the JSON that it prints.
pub fn peer(scratch: &Scratch, script: &str, arguments: &[&str]) -> Value {
    json_of(&run_peer(scratch, script, arguments))
}

pub fn run_peer(scratch: &Scratch, script: &str, arguments: &[&str]) -> Output {
    let python = std::env::var("ACVI_TEST_PYTHON").unwrap_or_else(|_| "python3".into());
    scratch.launcher(&python).arg(project_file("tests/peers").join(script)).args(arguments).output().unwrap()
}
