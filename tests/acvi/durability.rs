//! Kills, signals, failed writes, damage and old formats.

use std::process::Stdio;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use acvi::Progress;
use acvi::burn::tensor::Device;
use acvi::train::{Config, train};
use sha2::{Digest, Sha256};

use crate::runs::{GAN_METHODS, HALF_SPACES};
use crate::support::{Scratch, assert_close, assert_error, json_of, project_file, signal, stderr, wait_until};

fn logged(scratch: &Scratch, run: &str) -> usize {
    std::fs::read_to_string(scratch.path(&format!("{run}/metrics.jsonl"))).map_or(0, |text| text.lines().count())
}

#[test]
fn twenty_kills_change_nothing() {
    check_twenty_kills("cpu", 600);
}

pub fn check_twenty_kills(device: &str, updates: u64) {
    let scratch = Scratch::with_config(&format!("{HALF_SPACES}\ncheckpoint.every = 1\nlog.every = 1"));
    let settings = format!("--set updates={updates} --set eval.every={} --set eval.samples=50", updates / 3);
    let train = format!("train tiny.toml --device {device} {settings} --out");
    let resume = format!("resume broken --device {device}");
    scratch.json(&format!("{train} straight"));
    let is_saving = || scratch.names_in("broken/checkpoints").iter().any(|name| name.starts_with(".partial"));
    let (mut moments, mut during_a_save) = (acvi::Stream::new(0, "kills", 0), 0);
    for kill in 0..20 {
        let line = if scratch.path("broken/config.toml").exists() { resume.clone() } else { format!("{train} broken") };
        let mut process = scratch.command(&line).stderr(Stdio::null()).spawn().unwrap();
        // Every fifth kill falls into the start-up, and two of five aim at one of the next two saves.
        let aim = logged(&scratch, "broken") + 2;
        wait_until(|| kill % 5 == 0 || logged(&scratch, "broken") >= aim);
        if kill % 5 < 3 {
            std::thread::sleep(Duration::from_secs_f64(moments.uniform(0.0, 0.01)));
        } else {
            while !is_saving() && logged(&scratch, "broken") < aim + 2 && process.try_wait().unwrap().is_none() {}
        }
        process.kill().unwrap();
        // A killed process has no exit code, except on Windows, where it is 1.
        assert_eq!(process.wait().unwrap().code(), cfg!(windows).then_some(1), "the run ended before kill {kill}");
        during_a_save += usize::from(kill % 5 != 0 && is_saving());
    }
    println!("{during_a_save} kills fell into a save");
    assert!(during_a_save > 0);
    scratch.json(&resume);
    assert!(scratch.state("broken") == scratch.state("straight"));
    assert_eq!(scratch.metrics("broken"), scratch.metrics("straight"));
    assert_eq!(scratch.names_in("broken/checkpoints"), scratch.names_in("straight/checkpoints"));
}

/// Holds back the score of update 10, and so its checkpoint, until training has reached update 19.
#[derive(Default)]
struct SlowScore(AtomicU64);

impl Progress for SlowScore {
    fn advance(&self, _: &str, done: u64, _: u64) {
        self.0.store(done, Ordering::Relaxed);
    }

    fn status(&self, _: &str) {
        wait_until(|| self.0.load(Ordering::Relaxed) >= 19);
    }
}

#[test]
fn training_goes_on_beside_a_score_and_leaves_its_snapshot_alone() {
    let scratch = Scratch::with_config(&format!("{HALF_SPACES}\ncheckpoint.every = 10\nlog.every = 1"));
    let settings = ["updates=20", "eval.every=10", "eval.samples=50"].map(String::from);
    let config = Config::load(scratch.path("tiny.toml").to_str().unwrap(), &settings).unwrap();
    train(&config, &scratch.path("run"), &Device::flex(), &SlowScore::default()).unwrap();
    let updates: Vec<u64> = scratch.metrics("run").iter().map(|line| line["update"].as_u64().unwrap()).collect();
    assert_eq!(updates, (1..=20).collect::<Vec<u64>>());
    std::fs::remove_file(scratch.path("run/checkpoints/update-00000020.ckpt")).unwrap();
    scratch.json("train tiny.toml --set updates=10 --out stopped");
    assert!(scratch.state("run") == scratch.state("stopped"));
}

#[test]
fn a_save_that_fails_beside_training_stops_the_run() {
    let scratch = Scratch::with_config("checkpoint.every = 10");
    scratch.json("train tiny.toml --set updates=10 --out run");
    // A folder stands where the best checkpoint is to go.
    scratch.write("run/checkpoints/best.ckpt/in-the-way", "");
    scratch.write(
        "run/config.toml",
        scratch.text("run/config.toml").replace("every = 0\nsamples = 5000", "every = 30\nsamples = 50"),
    );
    let output = scratch.run("resume run --updates 1000000000");
    assert_error(&output, 1, &["cannot write", "best.ckpt", "checkpoint of update 20 is whole"]);
}

#[test]
#[cfg_attr(not(unix), ignore = "needs Unix's signals")]
fn a_signal_saves_first_and_a_second_process_is_refused() {
    for name in ["INT", "TERM"] {
        let scratch = Scratch::with_config("log.every = 1\ncheckpoint.every = 0");
        let process =
            scratch.command("train tiny.toml --set updates=1000000 --out run").stderr(Stdio::piped()).spawn().unwrap();
        wait_until(|| logged(&scratch, "run") > 3);
        scratch.refused("resume run", &["another process"]);
        signal(name, process.id());
        let output = process.wait_with_output().unwrap();
        assert!(output.status.code() == Some(130) && stderr(&output).contains("acvi resume run"));
        let reached = logged(&scratch, "run");
        assert_eq!(scratch.json("sample run --out s.png")["update"], reached);
        scratch.json(&format!("resume run --updates {}", reached + 5));
        scratch.json(&format!("train tiny.toml --set updates={} --out straight", reached + 5));
        assert!(scratch.state("run") == scratch.state("straight"));
    }
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux's /proc")]
fn no_update_leaves_its_graph_behind() {
    let scratch = Scratch::with_config("log.every = 100\nlog.grid_every = 100\ncheckpoint.every = 100");
    let mut process =
        scratch.command("train tiny.toml --set updates=1000000 --out run").stderr(Stdio::null()).spawn().unwrap();
    let [early, late] = [3, 15].map(|lines| {
        wait_until(|| logged(&scratch, "run") >= lines);
        let status = std::fs::read_to_string(format!("/proc/{}/status", process.id())).unwrap();
        status.split("VmHWM:").nth(1).unwrap().split_whitespace().next().unwrap().parse::<u64>().unwrap()
    });
    process.kill().unwrap();
    process.wait().unwrap();
    // The gradients alone of those 1,200 updates would be 100 MB.
    assert!(late < early + 40_000, "{early} kB grew to {late}");
}

#[test]
#[cfg_attr(not(unix), ignore = "needs Unix's limit on file size")]
fn a_failed_write_leaves_the_last_checkpoint_whole() {
    let scratch = Scratch::with_config("");
    scratch.json("train tiny.toml --out straight");
    scratch.json("train tiny.toml --set updates=12 --out run");
    let before = scratch.names_in("run/checkpoints");
    let limited = scratch.shell(r#"trap '' XFSZ; ulimit -f 100; exec "$0" resume run --updates 30"#);
    assert_error(&limited, 1, &["cannot write", "update-00000030.ckpt", "checkpoint of update 12 is whole"]);
    assert_eq!(scratch.names_in("run/checkpoints"), before);
    scratch.json("resume run");
    assert!(scratch.state("run") == scratch.state("straight"));
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux's /proc")]
fn files_that_are_locked_or_flushed_are_open_for_writing_as_windows_needs() {
    const ACCESS_AND_APPEND: u32 = 0o2003;
    const WRITE_ONLY: u32 = 0o1;
    let scratch = Scratch::with_config("log = { every = 1, tensorboard = true }");
    let mut process =
        scratch.command("train tiny.toml --set updates=1000000 --out run").stderr(Stdio::null()).spawn().unwrap();
    wait_until(|| logged(&scratch, "run") > 3);
    let flags_of = |name: &str| {
        let mut open = std::fs::read_dir(format!("/proc/{}/fd", process.id())).ok()?.flatten();
        let found = open.find(|entry| entry.path().read_link().is_ok_and(|path| path.ends_with(name)))?;
        let info = std::fs::read_to_string(found.path().to_str()?.replace("/fd/", "/fdinfo/")).ok()?;
        let flags = u32::from_str_radix(info.split("flags:").nth(1)?.split_whitespace().next()?, 8).ok()?;
        Some(flags & ACCESS_AND_APPEND)
    };
    let flags = [".lock", "metrics.jsonl", "events.out.tfevents.acvi"].map(flags_of);
    process.kill().unwrap();
    process.wait().unwrap();
    assert_eq!(flags, [Some(WRITE_ONLY); 3]);
}

#[test]
#[cfg_attr(not(unix), ignore = "needs Unix's limit on the stack")]
fn the_megabyte_of_stack_that_windows_gives_is_enough() {
    let scratch = Scratch::with_config(HALF_SPACES);
    let train = r#""$0" train tiny.toml --set eval.every=30 --set eval.samples=20 --out run --json"#;
    assert_eq!(json_of(&scratch.shell(&format!("ulimit -s 1024; exec {train}")))["update"], 30);
}

#[test]
fn a_damaged_checkpoint_gives_way_to_the_one_before() {
    let scratch = Scratch::with_config("checkpoint.every = 10\nlog.every = 2");
    scratch.json("train tiny.toml --out run");
    let (state, metrics, newest) =
        (scratch.state("run"), scratch.metrics("run"), "run/checkpoints/update-00000030.ckpt");
    let whole = scratch.read(newest);
    let flipped = |at: usize| [&whole[..at], &[whole[at] ^ 1], &whole[at + 1..]].concat();
    for damaged in [
        flipped(3),
        flipped(100),
        flipped(whole.len() / 2),
        flipped(whole.len() - 1),
        whole[..5000].to_vec(),
        Vec::new(),
    ] {
        scratch.write(newest, damaged);
        scratch.write("run/metrics.jsonl", scratch.text("run/metrics.jsonl") + "{\"update\":32,\"sec");
        let output = scratch.run("resume run --json");
        assert!(
            json_of(&output)["update"] == 30
                && stderr(&output).contains("is damaged; using the checkpoint of update 20")
        );
        assert!(scratch.state("run") == state && scratch.metrics("run") == metrics);
    }
    [newest, "run/checkpoints/update-00000020.ckpt"].iter().for_each(|name| drop(scratch.write(name, "lost")));
    scratch.refused("resume run", &["damaged", "no earlier one"]);
}

#[test]
fn a_newer_format_is_refused_by_version() {
    let scratch = Scratch::with_config("");
    scratch.json("train tiny.toml --out run");
    let (name, version) = ("run/checkpoints/update-00000030.ckpt", br#"\"format\":1"#);
    let mut body = scratch.read(name);
    body.truncate(body.len() - 32);
    let at = body.windows(version.len()).position(|window| window == version).unwrap();
    body[at + version.len() - 1] = b'9';
    scratch.write(name, [&body[..], &Sha256::digest(&body)].concat());
    scratch.refused("resume run", &["format version 9", "upgrade"]);
    scratch.write("study/study.json", r#"{ "format": 9 }"#);
    scratch.refused("report study", &["format version 9", "upgrade"]);
}

pub fn unpack(scratch: &Scratch, fixture: &str) {
    let archive = std::fs::File::open(project_file("tests/fixtures").join(fixture)).unwrap();
    zip::ZipArchive::new(archive).unwrap().extract(scratch.path("")).unwrap();
}

/// Each stored run has its checkpoint of update 4, and the losses that it went on to have until 7.
#[test]
fn stored_runs_of_format_1_resume() {
    let scratch = Scratch::new();
    unpack(&scratch, "runs-format-1.zip");
    for method in GAN_METHODS {
        let losses = || -> Vec<f64> {
            let lines = scratch.metrics(method);
            lines
                .iter()
                .flat_map(|line| line["losses"].as_object().unwrap().values())
                .map(|loss| loss.as_f64().unwrap())
                .collect()
        };
        let stored = losses();
        assert_eq!(scratch.json(&format!("sample {method} --count 1 --out s.png"))["update"], 4);
        assert_eq!(scratch.json(&format!("resume {method}"))["update"], 7);
        assert_eq!(scratch.json(&format!("export {method} --out w.safetensors"))["update"], 7);
        // Another processor rounds differently.
        assert_close(&losses(), &stored, 1e-4);
    }
}
