//! No command replaces what it was not asked to write, and no better checkpoint is lost.

use std::process::Stdio;

use crate::support::formats::{digits, grey, npy, picture};
use crate::support::{Scratch, assert_has, wait_until};

const SCORED: &str = "--set eval.every=5 --set eval.samples=60 --set checkpoint.every=15";

#[track_caller]
fn check_kept(scratch: &Scratch, command: &str, file: &str, cause: &str) {
    let before = scratch.read(file);
    scratch.refused(command, &[cause]);
    assert!(scratch.read(file) == before, "{command}");
}

#[test]
fn inputs_and_the_files_of_runs_and_studies_are_never_replaced() {
    let scratch =
        Scratch::with_config("constraints = [{ kind = 'mask-ink', on = 'each-sample', file = 'mask.png', max = 0.5 }]");
    let (pixels, labels) = digits(40);
    scratch.write("x_train.npy", npy("|u1", false, &[40, 28, 28], &pixels));
    scratch.write("y_train.npy", npy("|u1", false, &[40], &labels));
    scratch.write("mask.png", picture(grey(&pixels[..784]), image::ImageFormat::Png));
    scratch.json(&format!("train tiny.toml --set data.source=x_train.npy {SCORED} --out run"));
    let study = "base = 'tiny.toml'\nbudget.updates = 2\nseeds = [0]\nset.eval = { every = 2, samples = 20 }";
    scratch.write("study.toml", format!("{study}\nmethods = [{{ name = 'gda' }}]"));
    scratch.json("compare study.toml --out study");
    let of_study = "study/runs/0-gda/setting-0-seed-0/samples/update-00000002.png";
    for (command, file, cause) in [
        ("sample run --out", "x_train.npy", "an input"),
        ("sample run --out", "y_train.npy", "an input"),
        ("sample run --out", "mask.png", "an input"),
        ("report run --plot", "mask.png", "an input"),
        ("classifier train --data x_train.npy --out", "y_train.npy", "an input"),
        ("sample run --out", "run/samples/update-00000030.png", "belongs to the run"),
        ("export run --out", "run/checkpoints/best.ckpt", "belongs to the run"),
        ("export run --out", "run/metrics.jsonl", "belongs to the run"),
        ("solve cbg --method gda --steps 2 --plot", of_study, "belongs to the run"),
        ("export run --out", "study/study.json", "belongs to the study"),
        ("export run --out", "tiny.toml", "another kind"),
    ] {
        check_kept(&scratch, &format!("{command} {file}"), file, cause);
    }
    check_kept(&scratch, "sample run --out new/../x_train.npy", "x_train.npy", "an input");
    assert!(!scratch.path("new").exists());
    #[cfg(unix)]
    {
        std::os::unix::fs::symlink(scratch.path(""), scratch.path("link")).unwrap();
        check_kept(&scratch, "sample run --out link/x_train.npy", "x_train.npy", "an input");
    }
    // What was asked for is written, again and again, also within the run.
    for command in ["sample run --out run/s.npy", "sample run --out x_train.png", "export run --out g.pt", "report run"]
    {
        (0..2).for_each(|_| drop(scratch.json(command)));
    }
}

#[test]
fn a_report_replaces_only_its_own_files_unasked() {
    let scratch = Scratch::with_config("");
    scratch.json(&format!("train tiny.toml {SCORED} --out run"));
    scratch.write("notes.csv", "a,b\n1,2\n");
    check_kept(&scratch, "report run --out notes.html", "notes.csv", "did not make");
    assert!(!scratch.path("notes.html").exists());
    scratch.write("report.html", "<p>Mine</p>");
    check_kept(&scratch, "report run", "report.html", "did not make");
    scratch.json("report run --out report.html");
    scratch.write("report.csv", scratch.text("report.csv").replacen('\n', ",my column\n", 1));
    check_kept(&scratch, "report run", "report.csv", "did not make");
    scratch.refused("report run --out table.tex", &[".html"]);
}

fn best_update(scratch: &Scratch) -> u64 {
    scratch.json("sample run --checkpoint best --count 1 --out s.npy")["update"].as_u64().unwrap()
}

/// Among the scored lines, by whether they are copying and then by FID.
fn best_line(scratch: &Scratch) -> u64 {
    let rank = |line: &serde_json::Value| (line["copies"]["copying"] == true, line["fid"].as_f64().unwrap());
    let scored = scratch.metrics("run").into_iter().filter(|line| line["fid"].is_f64());
    scored.min_by(|a, b| rank(a).partial_cmp(&rank(b)).unwrap()).unwrap()["update"].as_u64().unwrap()
}

#[test]
fn a_run_with_only_its_best_checkpoint_goes_on_from_that() {
    let scratch = Scratch::with_config("");
    scratch.json(&format!("train tiny.toml {SCORED} --out run"));
    scratch.json("resume run --updates 31");
    let straight = scratch.state("run");
    let best = best_update(&scratch);
    for name in scratch.names_in("run/checkpoints").iter().filter(|name| name.starts_with("update")) {
        std::fs::remove_file(scratch.path(&format!("run/checkpoints/{name}"))).unwrap();
    }
    assert_eq!(scratch.json("sample run --out s.npy")["update"], best);
    assert_has(&scratch.notices("resume run"), &[&format!("from update {best} of")]);
    assert!(scratch.state("run") == straight);
}

#[test]
fn a_worse_checkpoint_does_not_replace_the_best_after_an_edit_or_a_kill() {
    let scratch = Scratch::with_config("");
    let line = "train tiny.toml --set method.horizon=200 --set updates=200 --set checkpoint.keep=100 --out run";
    scratch.json(&format!("{line} {SCORED} --set eval.every=40 --set eval.samples=300"));
    let best = scratch.read("run/checkpoints/best.ckpt");
    assert_eq!(best_update(&scratch), best_line(&scratch));
    // A kill may leave the best ahead of the newest checkpoint.
    for samples in ["300", "301"] {
        for name in scratch.names_in("run/checkpoints").iter().filter(|name| name.as_str() > "update-00000001") {
            std::fs::remove_file(scratch.path(&format!("run/checkpoints/{name}"))).unwrap();
        }
        scratch.write(
            "run/config.toml",
            scratch.text("run/config.toml").replace("samples = 300", &format!("samples = {samples}")),
        );
        scratch.json("resume run --updates 10");
        assert!(scratch.read("run/checkpoints/best.ckpt") == best, "{samples}");
    }
}

#[test]
fn a_live_run_can_be_read_and_started_from_while_it_prunes() {
    let scratch = Scratch::with_config("");
    let line = "train tiny.toml --set updates=100000000 --set checkpoint.every=1 --set log.grid_every=0 --out live";
    let mut live = scratch.command(line).stderr(Stdio::null()).spawn().unwrap();
    wait_until(|| scratch.names_in("live/checkpoints").iter().any(|name| name.ends_with(".ckpt")));
    let start_from = |turn| format!("train tiny.toml --set updates=1 --set model.init=live --out new{turn}");
    let lines = (0..4).flat_map(|turn| ["export live --out w.safetensors".into(), start_from(turn)]);
    let outputs = Vec::from_iter(lines.map(|line| scratch.run(&format!("{line} --json"))));
    live.kill().and_then(|()| live.wait()).unwrap();
    outputs.iter().for_each(|output| drop(crate::support::json_of(output)));
}

#[test]
#[cfg(target_os = "linux")]
fn an_array_of_samples_is_not_held_in_memory() {
    let scratch = Scratch::with_config("");
    scratch.json("train tiny.toml --set updates=1 --set model.width=1 --out run");
    let mut process = scratch.command("sample run --count 60000 --out s.npy").stdout(Stdio::null()).spawn().unwrap();
    let mut peak_kb = 0;
    while process.try_wait().unwrap().is_none() {
        let status = std::fs::read_to_string(format!("/proc/{}/status", process.id())).unwrap_or_default();
        let line =
            status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim_end_matches("kB").trim().parse().ok());
        peak_kb = line.unwrap_or(peak_kb);
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    let size = std::fs::metadata(scratch.path("s.npy")).unwrap().len();
    assert!(size > 60_000 * 784 * 4 && (1..size / 1024).contains(&peak_kb), "{peak_kb} kB");
}
