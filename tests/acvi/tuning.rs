//! Ranges, early stopping, edges, and what a study keeps.

use serde_json::{Value, json};

use crate::studies::{results, with_study};
use crate::support::{Scratch, assert_has};

const RANGES: &str = r#"
base = "tiny.toml"
budget.operator_calls = 24
tuning_seeds = [7]
seeds = [0]
trials = 5
set = { eval.every = 6, eval.samples = 40, log.grid_every = 6, method.schedule = "cosine" }

[[methods]]
name = "eg"
range.lr.log = [1e-5, 1e-1]

[[methods]]
name = "pi-acvi"
grid.alternating = [true, false]
range = { lr.log = [1e-5, 1e-1], beta.linear = [1, 2], inner_steps.log = [1, 16] }
"#;

fn with_ranges() -> Scratch {
    let scratch = with_study();
    scratch.write("study.toml", RANGES);
    scratch
}

fn last_line(scratch: &Scratch, run: &str) -> Value {
    scratch.metrics(run).pop().unwrap()
}

#[test]
fn ranges_are_covered_evenly_and_stopping_keeps_the_best_trials_as_they_would_have_run() {
    let scratch = with_ranges();
    scratch.json("compare study.toml --out whole --jobs 2");
    let tried = |method: &str, key: &str| -> Vec<Value> {
        let of_setting = |setting: usize| {
            let config: toml::Table =
                scratch.text(&format!("whole/runs/{method}/setting-{setting}-seed-7/config.toml")).parse().unwrap();
            json!(config["method"][key])
        };
        (0..5).map(of_setting).collect()
    };
    let sorted = |key: &str| {
        let mut values: Vec<f64> = tried("1-pi-acvi", key).iter().map(|value| value.as_f64().unwrap()).collect();
        assert!(!values.is_sorted(), "`{key}` rises with `lr`");
        values.sort_by(f64::total_cmp);
        values
    };
    for method in ["0-eg", "1-pi-acvi"] {
        assert_eq!(tried(method, "lr"), [1e-5, 1e-4, 1e-3, 1e-2, 1e-1]);
    }
    assert_eq!(sorted("beta"), [1.0, 1.25, 1.5, 1.75, 2.0]);
    assert_eq!(sorted("inner_steps"), [1.0, 2.0, 4.0, 8.0, 16.0]);
    assert!((2..=3).contains(&tried("1-pi-acvi", "alternating").iter().filter(|value| **value == true).count()));

    let stopped = scratch.json("compare study.toml --out stopped --jobs 2 --set stop_early.at=[0.25,0.5]");
    for method in ["0-eg", "1-pi-acvi"] {
        let run = |study: &str, setting: usize| format!("{study}/runs/{method}/setting-{setting}-seed-7");
        let line_at = |setting: usize, calls: u64| {
            scratch.metrics(&run("whole", setting)).into_iter().find(|line| line["operator_calls"] == calls).unwrap()
        };
        // The rule, worked on the runs that never stopped: 5 trials, then 3, then 2.
        let mut alive: Vec<usize> = (0..5).collect();
        for (calls, kept) in [(6, 3), (12, 2), (24, 1)] {
            alive.sort_by(|&a, &b| {
                line_at(a, calls)["fid"].as_f64().partial_cmp(&line_at(b, calls)["fid"].as_f64()).unwrap()
            });
            for setting in alive.split_off(kept) {
                let last = last_line(&scratch, &run("stopped", setting));
                assert!(last["operator_calls"] == calls && last["fid"] == line_at(setting, calls)["fid"], "{last}");
            }
        }
        assert_eq!(scratch.state(&run("stopped", alive[0])), scratch.state(&run("whole", alive[0])));
        assert!(scratch.path(&format!("stopped/runs/{method}/setting-{}-seed-0/ending.json", alive[0])).exists());
    }
    assert_eq!(scratch.text("stopped/report.html").matches("<td>stopped early</td>").count(), 6);
    assert_eq!(results(&scratch.json("report stopped")), results(&stopped));
    scratch.refused("compare study.toml --out stopped", &["`stop_early` differs"]);
}

#[test]
fn a_winner_on_the_edge_is_flagged() {
    let scratch = with_study();
    let grid = "--set methods=[{name='gda',grid={lr=[2e-3,1e-3,3e-3],alternating=[true,false]}}] --set seeds=[0]";
    scratch.json(&format!("compare study.toml --out study --jobs 2 --set budget.operator_calls=2 {grid}"));
    for (winner, edges) in [
        (0, json!([])),
        (1, json!(["lr = 0.001 is the lowest tried"])),
        (5, json!(["lr = 0.003 is the highest tried"])),
    ] {
        for setting in 0..6 {
            let ending = json!({ "done": { "fid": if setting == winner { 1 } else { 2 } } });
            scratch.write(&format!("study/runs/0-gda/setting-{setting}-seed-7/ending.json"), ending.to_string());
        }
        assert_eq!(scratch.json("report study")["rankings"][0]["standings"][0]["edges"], edges);
        let printed = String::from_utf8(scratch.run("report study").stdout).unwrap();
        for text in [printed, scratch.text("report.html")] {
            assert_eq!(text.contains("the winner of `gda` is on the edge"), winner != 0);
        }
    }
}

#[test]
fn so_is_one_on_the_edge_of_its_own_branch() {
    let scratch = with_study();
    let range = "--set methods=[{name='gda',range.lr.linear=[1,4],grid.alternating=[true,false]}] --set trials=4";
    scratch.json(&format!("compare study.toml --out study --set budget.operator_calls=1 --set seeds=[0] {range}"));
    // The branches alternate, so 2 is the lowest of its own, and 3 the highest.
    for (winner, edge) in
        [(1, "lr = 2.0 is the lowest tried with alternating = "), (2, "lr = 3.0 is the highest tried with")]
    {
        for setting in 0..4 {
            let ending = json!({ "done": { "fid": if setting == winner { 1 } else { 2 } } });
            scratch.write(&format!("study/runs/0-gda/setting-{setting}-seed-7/ending.json"), ending.to_string());
        }
        assert_has(&scratch.json("report study")["rankings"][0]["standings"][0]["edges"].to_string(), &[edge]);
    }
}

#[test]
fn a_study_can_keep_only_what_its_report_needs() {
    let scratch = with_ranges();
    let command = "compare study.toml --out study --jobs 2 --set trials=2 --set stop_early.at=0.5";
    let (whole, page) = (scratch.json(command), scratch.text("study/report.html"));
    let count = |part: &str| -> usize {
        let runs = |method: &str| {
            scratch
                .names_in(&format!("study/runs/{method}"))
                .into_iter()
                .map(|run| format!("{method}/{run}"))
                .collect::<Vec<_>>()
        };
        ["0-eg", "1-pi-acvi"]
            .into_iter()
            .flat_map(runs)
            .map(|run| scratch.names_in(&format!("study/runs/{run}/{part}")).len())
            .sum()
    };
    assert!(count("checkpoints") >= 12 && count("samples") >= 12);
    assert_eq!(scratch.json(&format!("{command} --set keep=report")), whole);
    assert_eq!((count("checkpoints"), count("samples"), scratch.text("study/report.html")), (0, 6, page));

    std::fs::remove_dir_all(scratch.path("study")).unwrap();
    assert_eq!(results(&scratch.json(&format!("{command} --set keep=report"))), results(&whole));
    assert_eq!((count("checkpoints"), count("samples")), (0, 6));
}

#[test]
fn a_bad_range_or_rule_is_refused_and_repeated_trials_are_mentioned() {
    let scratch = with_ranges();
    for (change, words) in [
        ("methods.0.range.lr=[1e-3,1e-2]", "`lr.log = [1e-4, 1e-2]`"),
        ("methods.0.range.lr.log=[1e-3]", "`range.lr.log`"),
        ("methods.0.range.lr.log=[0,1]", "positive ends"),
        ("methods.0.range.lr.log=[1,0.1]", "the lower first"),
        ("methods.0.range.lr.log=[1,inf]", "finite"),
        ("methods.0.range.lr.linear=[0.1,1]", "tuned twice"),
        ("methods.0.range.adam_beta1.linear=[0,1]", "`method.adam_beta1`"),
        ("methods.0.range.bta.log=[1,2]", "did you mean `beta`"),
        ("methods.0={name='gda',grid.lr=[1,2]}", "gda has 2"),
        ("trials=0", "`trials`"),
        ("stop_early.at=[0.5,0.25]", "rising"),
        ("stop_early={at=0.5,keep=1}", "`stop_early.keep`"),
        ("keep=nothing", "everything, report"),
        ("margin=-1", "`margin`"),
    ] {
        scratch.refused(&format!("compare study.toml --out study --set {change}"), &[words]);
    }
    scratch.write("open.toml", RANGES.replace("trials = 5", ""));
    scratch.refused("compare open.toml --out study", &["needs `trials`"]);
    assert!(!scratch.path("study").exists());
    let few = "--set methods=[{name='lookahead',range.k.linear=[1,2]}] --set trials=3 --set budget.operator_calls=1";
    assert_has(&scratch.notices(&format!("compare study.toml --out study {few}")), &["only 2 settings differ"]);
}
