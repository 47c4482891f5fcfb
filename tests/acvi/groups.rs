//! Studies whose methods have constraints of their own, and are ranked in groups.

use serde_json::{Value, json};

use crate::durability::unpack;
use crate::support::{Scratch, assert_has, dot};

const STUDY: &str = r#"
name = "Balls"
base = "tiny.toml"
budget.updates = 4
seeds = [0, 1]
set = { eval.every = 2, eval.samples = 20, constraints = [{ kind = "l2-ball", radius = 3 }] }
methods = [{ name = "gda" }, { name = "gda", label = "free", constraints = [] }, { name = "pi-acvi", set.first_inner_steps = 2 }]
groups = [
    { name = "wide", methods = ["gda", "free"] },
    { name = "narrow", methods = ["gda", "pi-acvi"], constraints = [{ kind = "l2-ball", radius = 1 }] },
]
"#;

fn with_groups() -> Scratch {
    let scratch = Scratch::with_config("");
    scratch.write("study.toml", STUDY);
    scratch
}

/// The final FIDs of each entry, by the ranking's title and the entry's label.
fn fids(output: &Value) -> Value {
    let mut all = json!({});
    for ranking in output["rankings"].as_array().unwrap() {
        for row in ranking["standings"].as_array().unwrap() {
            all[ranking["title"].as_str().unwrap()][row["label"].as_str().unwrap()] = row["fids"].clone();
        }
    }
    all
}

#[test]
fn each_method_trains_under_its_own_constraints_or_its_groups() {
    let scratch = with_groups();
    let output = scratch.json("compare study.toml --out study");
    let norm = |method: &str| {
        let weights = scratch.flat_weights(&format!("study/runs/{method}/setting-0-seed-0"), "g.");
        dot(&weights, &weights).sqrt()
    };
    assert_eq!(["0-gda", "2-gda", "3-pi-acvi"].map(|method| (norm(method) * 10.0).round()), [30.0, 10.0, 10.0]);
    assert!(norm("1-free") > 4.0);
    let [wide, narrow] = [0, 1].map(|group| &output["rankings"][group]);
    assert_eq!([&wide["title"], &narrow["title"]], ["Balls: wide", "Balls: narrow"]);
    assert_has(&wide["warnings"].to_string(), &["differ in the constraints"]);
    assert_eq!(narrow["warnings"], json!([]));

    let raw = |seed: u64| {
        let lines = scratch.metrics(&format!("study/runs/3-pi-acvi/setting-0-seed-{seed}"));
        lines.iter().filter_map(|line| line["raw_violation"].as_f64()).fold(0.0, f64::max)
    };
    let row = narrow["standings"].as_array().unwrap().iter().find(|row| row["label"] == "pi-acvi").unwrap();
    assert!(raw(0) > 1.0 && (row["raw_violation"].as_f64().unwrap() - (raw(0) + raw(1)) / 2.0).abs() < 1e-12);

    // A method that joins the first group moves no other's runs.
    let mut wider =
        fids(&scratch.json("compare study.toml --out study --set groups.0.methods=['gda','free','pi-acvi']"));
    assert!(wider["Balls: wide"].as_object_mut().unwrap().remove("pi-acvi").is_some());
    assert_eq!(wider, fids(&output));
    assert_eq!(scratch.names_in("study/runs"), ["0-gda", "1-free", "2-gda", "3-pi-acvi", "4-pi-acvi"]);
    scratch.refused("compare study.toml --out study --set groups.1.constraints=[]", &["differs"]);
}

#[test]
fn a_bad_group_is_refused() {
    let scratch = with_groups();
    for (change, words) in [
        ("groups.0.methods=['gda','fre']", "did you mean `free`"),
        ("groups.0.methods=['gda']", "`free` is in no group"),
        ("groups.0.methods=[]", "has no `methods`"),
        ("groups.0.name=narrow", "the same `name`"),
        ("groups.1.constraints.0.radius=-1", "method `gda` of group `narrow`"),
        ("methods.1.constraints=3", "method `free` of group `wide`"),
    ] {
        scratch.refused(&format!("compare study.toml --out study --set {change}"), &[words]);
    }
    let said =
        scratch.notices("compare study.toml --dry-run --set groups=[] --set methods=[{name='gda',constraints=[]}]");
    assert_has(&said, &["`set.constraints` has no effect"]);
}

#[test]
fn the_presets_of_the_papers_and_of_our_study_run_when_scaled_down() {
    let scratch = Scratch::with_config("");
    let small = "--set set.model.width=1 --set set.batch=4 --set set.eval.samples=10 --set set.data.source=digits.idx";
    for (preset, entries, of_acvi) in [
        ("acvi-rows", &[4; 4][..], &[2, 3, 6, 7][..]),
        ("acvi-ball", &[4; 2], &[2, 3, 6, 7]),
        ("acvi-fashion", &[4; 2], &[2, 3, 6, 7]),
        ("pi-acvi-rows", &[4; 2], &[2, 3]),
        ("pi-acvi-warm-up", &[9; 2], &[1, 2, 3, 4, 5, 6, 7, 8]),
        ("extragradient", &[5], &[]),
        ("baselines --set trials=1", &[5], &[4]),
    ] {
        let folder = preset.split(' ').next().unwrap();
        let first_loops =
            String::from_iter(of_acvi.iter().map(|at| format!("--set methods.{at}.set.first_inner_steps=1 ")));
        let output = scratch.run(&format!(
            "compare {preset} {small} {first_loops} --set budget={{updates=2}} --set seeds=[0] --out {folder} --jobs 2 --json"
        ));
        assert!(!crate::support::stderr(&output).contains("no effect"), "{preset}");
        let rankings = crate::support::json_of(&output)["rankings"].as_array().cloned().unwrap();
        let sizes: Vec<usize> = rankings.iter().map(|ranking| ranking["standings"].as_array().unwrap().len()).collect();
        assert_eq!(sizes, entries, "{preset}");
    }
}

#[test]
fn a_stored_study_of_format_3_is_reported_and_continues() {
    let scratch = Scratch::new();
    unpack(&scratch, "groups-study-format-3.zip");
    let stored: Value = serde_json::from_str(&scratch.text("expected.json")).unwrap();
    assert_eq!(fids(&scratch.json("report study")), fids(&stored));
    assert_eq!(fids(&scratch.json("report scores.csv")), fids(&stored));
    assert_eq!(fids(&scratch.json("compare study.toml --out study")), fids(&stored));
    // It has the second Adam of the authors' extragradient.
    scratch.json("resume run");
    scratch.json("sample run --count 5 --out now.npy");
    let values = |name: &str| scratch.samples(name).1.into_iter().map(f64::from).collect::<Vec<_>>();
    crate::support::assert_close(&values("now.npy"), &values("expected.npy"), 1e-4);
}
