//! What differs between systems: files in use, names, paths and flushing.

use std::fs::File;
use std::process::Stdio;
use std::time::Duration;

use acvi::burn::tensor::Device;
use acvi::device::{read, upload};
use acvi::gan::Loss;
use serde_json::json;

use crate::durability::unpack;
use crate::runs::HALF_SPACES;
use crate::support::{Scratch, assert_close, assert_error, assert_has, stderr, wait_until};

/// Opens a file as most programs do: others may read and write it, but on Windows not replace it.
fn hold(scratch: &Scratch, name: &str) -> File {
    let mut options = File::options();
    #[cfg(windows)]
    std::os::windows::fs::OpenOptionsExt::share_mode(&mut options, 0b11);
    options.read(true).open(scratch.path(name)).unwrap()
}

fn has_partial_file(scratch: &Scratch) -> bool {
    scratch.names_in("").iter().any(|name| name.starts_with(".partial"))
}

#[test]
#[cfg_attr(not(windows), ignore = "only Windows keeps an open file from being replaced")]
fn a_held_file_is_waited_for_and_then_named() {
    let scratch = Scratch::with_config("");
    scratch.json("train tiny.toml --out run");
    scratch.write("grid.png", "old");
    let viewer = hold(&scratch, "grid.png");
    assert_error(&scratch.run("sample run --out grid.png"), 1, &["grid.png", "another program has it open"]);
    assert!(scratch.read("grid.png") == b"old" && !has_partial_file(&scratch));

    let mut process = scratch.command("sample run --out grid.png").stdout(Stdio::null()).spawn().unwrap();
    wait_until(|| has_partial_file(&scratch));
    std::thread::sleep(Duration::from_millis(200));
    drop(viewer);
    assert!(process.wait().unwrap().success() && scratch.read("grid.png").starts_with(b"\x89PNG"));
}

#[test]
fn a_run_goes_on_while_all_its_results_are_open() {
    let scratch = Scratch::with_config("checkpoint.every = 10\nlog = { every = 1, grid_every = 10 }");
    let train = "train tiny.toml --set eval.every=10 --set eval.samples=50 --out";
    scratch.json(&format!("{train} straight"));
    scratch.json(&format!("{train} run"));
    // As if it had been killed before its first score was saved.
    std::fs::remove_dir_all(scratch.path("run/checkpoints")).unwrap();
    scratch.write("run/checkpoints/best.ckpt", "an earlier one");
    let results = ["metrics.jsonl", "config.toml", "checkpoints/best.ckpt", "samples/update-00000020.png"];
    let viewers = results.map(|name| hold(&scratch, &format!("run/{name}")));

    let said = scratch.notices("resume run");
    assert_eq!(said.contains("best-waiting.ckpt"), cfg!(windows), "{said}");
    assert!(scratch.state("run") == scratch.state("straight"));
    assert_eq!(scratch.metrics("run"), scratch.metrics("straight"));
    let best = |run: &str| {
        scratch.json(&format!("sample {run} --checkpoint best --count 2 --out best.npy"));
        scratch.read("best.npy")
    };
    assert!(best("run") == best("straight"));

    drop(viewers);
    for run in ["run", "straight"] {
        scratch.json(&format!("resume {run} --updates 31"));
    }
    assert_eq!(scratch.names_in("run/checkpoints"), scratch.names_in("straight/checkpoints"));
    assert!(best("run") == best("straight"));
}

#[test]
fn paths_may_be_longer_than_260_characters() {
    let scratch = Scratch::with_config(HALF_SPACES);
    let deep = ["a-folder-with-a-long-name-of-forty-signs"; 8].join("/");
    scratch.write(&format!("{deep}/digits.idx"), scratch.read("digits.idx"));
    scratch.json("train tiny.toml --out straight");
    scratch.json(&format!("train tiny.toml --set updates=12 --set data.source={deep}/digits.idx --out {deep}/run"));
    scratch.json(&format!("resume {deep}/run --updates 30"));
    assert!(scratch.state(&format!("{deep}/run")) == scratch.state("straight"));
    assert_eq!(scratch.json(&format!("sample {deep}/run --out {deep}/grid.png"))["update"], 30);
}

#[test]
#[cfg_attr(not(windows), ignore = "only Windows forbids these names")]
fn a_name_that_windows_forbids_is_refused() {
    let scratch = Scratch::with_config("");
    assert_error(&scratch.run("train tiny.toml --set name=at␣12:30"), 1, &["at 12:30", "Windows forbids ':'"]);
    scratch.json("train tiny.toml --out run");
    for (name, words) in [("grid:2.png", "':'"), ("why?/grid.png", "'?'"), ("aux.png", "`aux`"), ("COM1.png", "`COM1`")]
    {
        assert_error(&scratch.run(&format!("sample run --out {name}")), 1, &["Windows forbids", words]);
    }
    scratch.json("sample run --out auxiliary/com10.png");
    assert_eq!(scratch.names_in(""), ["auxiliary", "digits.idx", "run", "tiny.toml"]);
}

#[test]
fn a_run_may_have_a_name_that_only_some_systems_allow_a_folder() {
    let scratch = Scratch::with_config("");
    assert_eq!(scratch.json(r"train tiny.toml --set name=a:b\c --out run")["update"], 30);
    for name in ["a/b", "..", "''"] {
        scratch.refused(&format!("train tiny.toml --set name={name}"), &["`name`", "folder"]);
    }
}

#[test]
fn backslashes_in_a_setting_stay_backslashes() {
    let scratch = Scratch::with_config("");
    let source = |value: &str| {
        scratch.json(&format!("train tiny.toml --dry-run --shape digits --set data.source={value}"))["config"]["data"]["source"]
            .clone()
    };
    for quoted in [r"C:\temp\new", r"'C:\temp\new'", r#""C:\temp\new""#, r#""C:\\temp\\new""#] {
        assert_eq!(source(quoted), json!(r"C:\temp\new"), "{quoted}");
    }
    assert_eq!(source(r#""D:\Users\me""#), json!(r"D:\Users\me"));
    assert!(source(r#""my\pictures""#).as_str().unwrap().ends_with(r"my\pictures"));
    // A file is TOML, where these are escapes.
    scratch.write("escaped.toml", r#"data.source = "pictures\new""#);
    scratch.refused("train escaped.toml", &[r"pictures\new", "no such file", "'single quotes'"]);
}

#[test]
fn a_path_of_the_other_system_is_kept_for_the_way_back() {
    let scratch = Scratch::with_config("");
    scratch.write("rows.csv", "1,".repeat(784) + "700\n");
    scratch.json("train tiny.toml --set constraints=[{kind='halfspaces',on='each-sample',file='rows.csv'}] --out run");
    let foreign = if cfg!(windows) { "/home/me/rows.csv" } else { r"C:\Users\me\rows.csv" };
    let mut config: toml::Table = scratch.text("run/config.toml").parse().unwrap();
    config["constraints"][0]["file"] = foreign.into();
    scratch.write("run/config.toml", config.to_string());
    assert_eq!(scratch.json("resume run --updates 31")["update"], 31);
    let config: toml::Table = scratch.text("run/config.toml").parse().unwrap();
    assert_eq!((config["updates"].as_integer(), config["constraints"][0]["file"].as_str()), (Some(31), Some(foreign)));
}

fn assert_expected_samples(scratch: &Scratch, sample: &str, expected: &str) {
    scratch.json(&format!("sample {sample} --count 5 --out now.npy"));
    let values = |name: &str| scratch.samples(name).1.into_iter().map(f64::from).collect::<Vec<_>>();
    assert_close(&values("now.npy"), &values(expected), 1e-4);
}

#[test]
fn a_stored_run_from_windows_resumes() {
    let scratch = Scratch::new();
    unpack(&scratch, "windows-run-format-1.zip");
    assert_expected_samples(&scratch, "run --checkpoint best", "best.npy");
    scratch.refused("resume run", &[r"C:\fixture\photos", "--data"]);
    scratch.json("resume run --data photos");
    assert_expected_samples(&scratch, "run", "expected.npy");
}

#[test]
fn a_run_from_memory_on_windows_finds_its_own_images() {
    let scratch = Scratch::new();
    unpack(&scratch, "memory-run-format-1.zip");
    let mut config: toml::Table = scratch.text("run/config.toml").parse().unwrap();
    config["data"]["source"] = r"C:\Users\me\run\inputs\images.npy".into();
    scratch.write("run/config.toml", config.to_string());
    scratch.json("resume run --updates 7");
    assert_expected_samples(&scratch, "run", "expected.npy");
}

#[test]
fn the_workers_of_a_killed_study_save_and_let_go() {
    let scratch = Scratch::with_config("log.every = 1\ncheckpoint.every = 0");
    let plan = "base = 'tiny.toml'\nseeds = [0, 1]\nbudget.updates = 1000000\nmethods = [{ name = 'gda' }]";
    scratch.write("study.toml", format!("{plan}\nset.eval = {{ every = 1000000, samples = 20 }}"));
    let mut study = scratch.command("compare study.toml --jobs 2 --out study").stderr(Stdio::null()).spawn().unwrap();
    let runs = [0, 1].map(|seed| format!("study/runs/0-gda/setting-0-seed-{seed}"));
    let logged = |run: &String| scratch.path(&format!("{run}/metrics.jsonl")).metadata().map_or(0, |log| log.len());
    wait_until(|| runs.iter().all(|run| logged(run) > 1000));
    study.kill().unwrap();
    study.wait().unwrap();
    for run in runs {
        let lock = File::options().write(true).open(scratch.path(&format!("{run}/.lock"))).unwrap();
        wait_until(|| lock.try_lock().is_ok());
        assert_eq!(scratch.json(&format!("sample {run} --out grid.png"))["update"], scratch.metrics(&run).len());
    }
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs LD_PRELOAD")]
fn a_volume_that_cannot_flush_is_used_and_one_that_fails_to_is_not() {
    let scratch = Scratch::with_config("");
    let train_with = |error: &str| {
        let failing =
            ["fsync", "fdatasync"].map(|name| format!("int {name}(int file) {{ errno = {error}; return -1; }}"));
        scratch.write("flush.c", format!("#include <errno.h>\n{}", failing.concat()));
        assert!(scratch.shell("cc -shared -fPIC -o flush.so flush.c").status.success());
        let mut command = scratch.command(&format!("train tiny.toml --out {error}"));
        command.env("LD_PRELOAD", scratch.path("flush.so")).output().unwrap()
    };
    for refusal in ["ENOTSUP", "EINVAL", "ENOTTY"] {
        let output = train_with(refusal);
        assert!(output.status.success(), "{}", stderr(&output));
        assert_eq!(scratch.json(&format!("sample {refusal} --out grid.png"))["update"], 30);
    }
    assert_error(&train_with("EIO"), 1, &["cannot write", "Input/output error"]);
}

/// The sum is that of `1 / (1 + expf(-x))` in C with glibc. An `expf` that rounds correctly changes 29 of its terms.
#[test]
fn the_slope_of_the_loss_has_the_same_bits_on_every_system() {
    const COUNT: usize = 1 << 17;
    let logits: Vec<f32> = (0..COUNT).map(|index| (65536.0 - index as f32) / 4096.0).collect();
    let logits = upload(logits, [COUNT], &Device::flex()).autodiff().require_grad();
    let gradients = Loss::NonSaturating.generator(logits.clone()).backward();
    let slopes = read::<f32, 1>(&logits.grad(&gradients).unwrap());
    let bits = slopes.iter().map(|slope| u64::from((-slope * COUNT as f32).to_bits()));
    assert_eq!(bits.sum::<u64>(), 133_173_030_291_096);
}

#[test]
fn advice_to_resume_can_be_pasted_into_the_shell() {
    struct Stop(crate::support::Heard);
    impl acvi::Progress for Stop {
        fn notice(&self, message: &str) {
            self.0.notice(message);
        }
        fn interrupted(&self) -> bool {
            true
        }
    }
    let scratch = Scratch::with_config("");
    let config = acvi::train::Config::load(scratch.path("tiny.toml").to_str().unwrap(), &[]).unwrap();
    let stop = Stop(Default::default());
    let run = scratch.path("my run");
    acvi::train::train(&config, &run, &Device::flex(), &stop).unwrap_err();
    let quote = if cfg!(windows) { '"' } else { '\'' };
    assert_has(&stop.0.text(), &[&format!("`acvi resume {quote}{}{quote}`", run.display())]);
}
