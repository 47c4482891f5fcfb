//! `acvi compare`.

use std::process::Stdio;

use serde_json::Value;

use crate::runs::HALF_SPACES;
use crate::support::{Scratch, numbers, wait_until};

const STUDY: &str = r#"
base = "tiny.toml"
budget.operator_calls = 40
tuning_seeds = [7]
seeds = [0, 1]
set = { eval.every = 20, eval.samples = 60, checkpoint.every = 5 }

[[methods]]
name = "gda"
grid.lr = [1e-9, 1e-2]

[[methods]]
name = "eg"
grid.lr = [1e-2, 1e-9]
"#;

pub fn with_study() -> Scratch {
    let scratch = Scratch::with_config(HALF_SPACES);
    scratch.write("study.toml", STUDY);
    scratch
}

/// Each entry's label, setting and final FIDs.
pub fn results(output: &Value) -> Vec<[Value; 3]> {
    output["rankings"][0]["standings"]
        .as_array()
        .unwrap()
        .iter()
        .map(|row| ["label", "setting", "fids"].map(|key| row[key].clone()))
        .collect()
}

#[test]
fn a_study_tunes_on_some_seeds_and_reports_on_others() {
    let scratch = with_study();
    let output = scratch.json("compare study.toml --out study --jobs 2");
    for (folder, label, updates) in [("0-gda", "gda", 40), ("1-eg", "eg", 20)] {
        let last = |setting: usize, seed: u64| {
            scratch.metrics(&format!("study/runs/{folder}/setting-{setting}-seed-{seed}")).pop().unwrap()
        };
        let winner = usize::from(last(1, 7)["fid"].as_f64() < last(0, 7)["fid"].as_f64());
        assert_eq!(scratch.names_in(&format!("study/runs/{folder}")).len(), 4);
        let row = results(&output).into_iter().find(|row| row[0] == label).unwrap();
        assert_eq!(row[2], Value::from([0, 1].map(|seed| last(winner, seed)["fid"].clone())));
        assert!(
            last(winner, 0)["update"] == updates
                && last(winner, 0)["operator_calls"] == 40
                && last(winner, 0)["shared_device"] == true
        );
    }
    // With next to no step, only the same initial weights and constraints give the same result.
    let still = ["0-gda/setting-0", "1-eg/setting-1"]
        .map(|run| scratch.flat_weights(&format!("study/runs/{run}-seed-7"), "g."));
    crate::support::assert_close(&still[0], &still[1], 1e-5);
    scratch.refused("compare study.toml --out study --set budget.operator_calls=50", &["the budget differs"]);
}

#[test]
#[cfg_attr(not(unix), ignore = "needs Unix's process groups")]
fn a_killed_study_continues_to_the_same_scores() {
    let scratch = with_study();
    let unbroken = scratch.json("compare study.toml --out unbroken");
    for reached in ["0-gda/setting-1-seed-7", "1-eg/setting-1-seed-7"] {
        let mut command = scratch.command("compare study.toml --out broken --jobs 2");
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
        let mut process = command.stderr(Stdio::null()).spawn().unwrap();
        wait_until(|| scratch.path(&format!("broken/runs/{reached}/checkpoints")).exists());
        assert!(scratch.shell(&format!("kill -KILL -- -{}", process.id())).status.success());
        assert_eq!(process.wait().unwrap().code(), None);
    }
    assert_eq!(results(&scratch.json("compare study.toml --out broken")), results(&unbroken));
}

#[test]
fn a_diverged_or_failed_run_is_shown_and_stops_no_other() {
    let scratch = Scratch::with_config("");
    let methods = "[{ name = 'gda', label = 'wild', set = { lr = 1e37, stepper = 'plain' } }, { name = 'gda' }]";
    scratch.write("study.toml", format!("base = 'tiny.toml'\nbudget.updates = 10\nseeds = [0, 1]\nset.eval = {{ every = 10, samples = 20 }}\nmethods = {methods}"));
    scratch.json("compare study.toml --out study --set seeds=[0]");
    // A file where a folder must go makes the run of the appended seed fail.
    let obstacle = scratch.write("study/runs/1-gda/setting-0-seed-1/samples", "");
    let statuses = |output: &[u8]| {
        let standings = serde_json::from_slice::<Value>(output).unwrap()["rankings"][0]["standings"].clone();
        format!("{} {} {}", standings[0]["statuses"], standings[1]["statuses"], standings[1]["rank"])
    };
    let first = scratch.run("compare study.toml --out study --json");
    assert_eq!(
        (first.status.code(), statuses(&first.stdout)),
        (Some(1), r#"["done","failed"] ["diverged","diverged"] null"#.into())
    );
    std::fs::remove_file(obstacle).unwrap();
    let second = scratch.run("compare study.toml --out study --json");
    assert_eq!(
        (second.status.code(), statuses(&second.stdout)),
        (Some(0), r#"["done","done"] ["diverged","diverged"] null"#.into())
    );
}

#[test]
fn a_budget_in_seconds_ends_each_run() {
    let scratch = with_study();
    scratch.write("study.toml", "base = 'tiny.toml'\nbudget.seconds = 0.2\nseeds = 0\nset.eval = { every = 1e6, samples = 20 }\nmethods = [{ name = 'eg' }]");
    let row = scratch.json("compare study.toml --out study")["rankings"][0]["standings"][0].clone();
    assert!(row["seconds"].as_f64().unwrap() >= 0.2 && row["statuses"][0] == "done" && row["shared_device"] == false);
}

#[test]
fn methods_take_turns_also_after_their_tuning() {
    let scratch = with_study();
    scratch.json("compare study.toml --out study --set budget.operator_calls=2 --set seeds=[0,1,2] --jobs 1");
    let mut runs = Vec::new();
    for method in ["0-gda", "1-eg"] {
        for run in scratch.names_in(&format!("study/runs/{method}")) {
            let ending = scratch.path(&format!("study/runs/{method}/{run}/ending.json"));
            runs.push((ending.metadata().unwrap().modified().unwrap(), &method[..1]));
        }
    }
    runs.sort();
    assert_eq!(runs.into_iter().map(|(_, method)| method).collect::<String>(), "0110011001");
}

#[test]
fn a_dry_run_counts_what_is_left_and_writes_nothing() {
    let scratch = with_study();
    let column = |forecast: &Value, key: &str| [0, 1].map(|method| forecast["methods"][method][key].as_f64().unwrap());
    let before = scratch.names_in("");
    let fresh = scratch.json("compare study.toml --dry-run --set stop_early.at=0.5");
    assert_eq!(scratch.names_in(""), before);
    // Two trials, one that goes on, and two seeds.
    assert_eq!((column(&fresh, "runs"), column(&fresh, "updates")), ([5.0; 2], [40.0, 20.0]));

    scratch.json("compare study.toml --out study");
    assert_eq!(scratch.json("compare study.toml --out study --dry-run --set seeds=[0,1,2]")["runs"], 2);
    let timed =
        scratch.json("compare study.toml --dry-run --jobs 2 --set budget={seconds=1e4} --set set.eval.every=1e9");
    // Eight runs, two at a time. Starting and scoring add a few seconds.
    assert!((4e4..4.1e4).contains(&timed["seconds"].as_f64().unwrap()), "{timed}");
    scratch.refused("compare study.toml --dry-run --set methods.1.name=acvi", &["without noise"]);
}

#[test]
fn an_unfair_or_unworkable_study_is_refused_before_any_run() {
    let scratch = with_study();
    for (change, words) in [
        ("methods.0.grid.lr=[1,2,3]", "tuning budgets must be equal"),
        ("tuning_seeds=[1]", "a seed stands twice"),
        ("tuning_seeds=[]", "needs `tuning_seeds`"),
        ("methods.1.name=acvi", "without noise"),
        ("methods.1.set.seed=3", "unknown key `seed`"),
        ("budget.updates=5", "exactly one"),
    ] {
        scratch.refused(&format!("compare study.toml --out study --set {change}"), &[words]);
        assert!(!scratch.path("study").exists());
    }
}

#[test]
fn a_stored_study_of_format_1_is_reported_and_continues() {
    let scratch = Scratch::new();
    crate::durability::unpack(&scratch, "study-format-1.zip");
    let stored: Value = serde_json::from_str(&scratch.text("expected.json")).unwrap();
    assert_eq!(results(&scratch.json("report study")), results(&stored));
    // Its configs lack the keys that were added since.
    let script = std::fs::read_to_string(crate::support::project_file("tests/fixtures/make_runs.sh")).unwrap();
    for name in ["base.toml", "study.toml"] {
        let rest = script.split_once(&format!("cat >{name} <<'TOML'")).unwrap().1;
        scratch.write(name, rest.split_once("TOML").unwrap().0);
    }
    assert_eq!(results(&scratch.json("compare study.toml --out study")), results(&stored));
    for [label, setting, fids] in results(&scratch.json("compare study.toml --out study --set seeds=[0,1,2]")) {
        assert!(results(&stored).contains(&[label, setting, numbers(&fids)[..2].into()]) && fids[2].is_f64());
    }
}
