//! A study knows its inputs by their content, each run's budget, and its labels.

use serde_json::{Value, json};

use crate::support::formats::{digits, idx};
use crate::support::{Scratch, assert_error, assert_has};

const RUN: &str = "study/runs/0-gda/setting-0-seed-0";
const COMPARE: &str = "compare study.toml --out study";

fn with_study(methods: &str) -> Scratch {
    let scratch =
        Scratch::with_config("constraints = [{ kind = 'halfspaces', parameters = 'd.3.bias', file = 'rows.csv' }]");
    scratch.write("rows.csv", "1,1,1,1,-1");
    let start = "base = 'tiny.toml'\nbudget.updates = 6\nseeds = [0]\nset.eval = { every = 4, samples = 30 }";
    scratch.write("study.toml", format!("{start}\nmethods = [{methods}]"));
    scratch
}

fn column(report: &Value, key: &str) -> Vec<Value> {
    report["rankings"][0]["standings"].as_array().unwrap().iter().map(|standing| standing[key].clone()).collect()
}

#[test]
fn a_study_refuses_to_go_on_with_changed_files_or_data() {
    let scratch = with_study("{ name = 'gda' }");
    scratch.json(COMPARE);
    let other_data = idx(&[41, 28, 28], &digits(41).0);
    let check = || {
        for (file, changed, name) in
            [("rows.csv", b"1,1,1,1,-2".to_vec(), "rows.csv"), ("digits.idx", other_data.clone(), "the data")]
        {
            let original = scratch.read(file);
            scratch.write(file, changed);
            scratch.refused(&format!("{COMPARE} --set seeds=[0,1]"), &[name, "has changed since this study began"]);
            scratch.write(file, original);
        }
    };
    check();
    // An earlier format has no checksums, but its runs have copies.
    let mut plan: Value = serde_json::from_str(&scratch.text("study/study.json")).unwrap();
    plan["inputs"] = json!({});
    scratch.write("study/study.json", plan.to_string());
    let config = scratch.text(&format!("{RUN}/config.toml"));
    let original = |line: &str| {
        if line.starts_with("file =") { format!("file = {:?}", scratch.path("rows.csv")) } else { line.to_owned() }
    };
    scratch.write(&format!("{RUN}/config.toml"), Vec::from_iter(config.lines().map(original)).join("\n"));
    check();
    scratch.json(&format!("{COMPARE} --set seeds=[0,1]"));
}

#[test]
fn a_file_that_changes_while_a_study_works_reaches_no_run() {
    let scratch = with_study("{ name = 'gda' }");
    let before = column(&scratch.json(COMPARE), "fids");
    let train_again = || {
        std::fs::remove_dir_all(scratch.path(RUN)).unwrap();
        scratch.json("work study 0");
        scratch.json("report study")
    };
    scratch.write("rows.csv", "1,1,1,1,-9");
    assert_eq!(column(&train_again(), "fids"), before);
    scratch.write("digits.idx", idx(&[41, 28, 28], &digits(41).0));
    assert_eq!(column(&train_again(), "statuses"), [json!(["failed"])]);
}

#[test]
fn runs_under_a_changed_file_are_not_one_entry() {
    let scratch = with_study("");
    for (seed, bound) in [(0, -1), (1, -2)] {
        scratch.write("rows.csv", format!("1,1,1,1,{bound}"));
        scratch.json(&format!(
            "train tiny.toml --set seed={seed} --set eval.every=30 --set eval.samples=30 --out runs/{seed}"
        ));
    }
    let report = scratch.json("report runs");
    assert_eq!(column(&report, "label").len(), 2);
    assert_has(&report["rankings"][0]["warnings"].to_string(), &["the file of `constraints.0.file`"]);
}

#[test]
fn a_run_is_ranked_at_the_budget_of_its_study() {
    let scratch = with_study("{ name = 'gda' }");
    let before = column(&scratch.json(COMPARE), "fids");
    scratch.refused(&format!("resume {RUN} --updates 20"), &["has set this run's budget"]);
    let config = format!("{RUN}/config.toml");
    scratch.write(&config, scratch.text(&config).replace("updates = 6", "updates = 20"));
    assert_eq!(scratch.json(&format!("resume {RUN}"))["update"], 20);
    assert_eq!(column(&scratch.json("report study"), "fids"), before);
    // Without its checkpoints, it passes the budget with no score there.
    std::fs::remove_dir_all(scratch.path(&format!("{RUN}/checkpoints"))).unwrap();
    scratch.json(&format!("resume {RUN}"));
    assert_eq!(column(&scratch.json("report study"), "statuses"), [json!(["failed"])]);
}

#[test]
fn labels_come_back_from_the_csv_as_they_were() {
    let labels = ["'-a", "b ", "\"c\"", "'d'", "=e'", "+f", "e\u{301}t\u{e9}"];
    let methods = labels.map(|label| format!("{{ name = 'gda', label = {} }}", json!(label)));
    let scratch = with_study(&methods.join(", "));
    scratch.json(&format!("{COMPARE} --set seeds=[0,1]"));
    assert_eq!(column(&scratch.json("report study/report.csv"), "label"), labels.map(Value::from));
    // Another program has composed the accent in one row.
    scratch.write("mixed.csv", scratch.text("study/report.csv").replacen("e\u{301}", "\u{e9}", 1));
    assert_eq!(column(&scratch.json("report mixed.csv"), "label").len(), labels.len());
    let output = scratch.run("compare study.toml --set methods.0.label=\"a\\u0007\" --out other");
    assert_error(&output, 2, &["control character"]);
}

#[test]
#[cfg(unix)]
fn a_control_character_in_the_name_of_a_run_breaks_no_plot_or_table() {
    let scratch = with_study("");
    scratch.json("train tiny.toml --set eval.every=30 --set eval.samples=30 --out a\u{1}b");
    scratch.json("report a\u{1}b --plot plot.svg");
    assert!(!scratch.text("plot.svg").contains('\u{1}'));
    assert_eq!(column(&scratch.json("report report.csv --out again.html"), "label"), ["a\u{fffd}b"]);
}

#[test]
fn a_grid_that_is_too_large_is_counted_right() {
    let values = format!("{:?}", Vec::from_iter((1..=70).map(|step| f64::from(step) / 100.0)));
    let scratch = with_study(&format!(
        "{{ name = 'gda', grid = {{ lr = {values}, adam_beta1 = {values}, adam_beta2 = {values} }} }}"
    ));
    scratch.refused(&format!("{COMPARE} --set tuning_seeds=[1,2]"), &["686001 runs"]);
}
