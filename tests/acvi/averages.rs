//! Bounds on averages, with real images that are reweighted to meet them.

use serde_json::Value;

use crate::each_sample::INK;
use crate::runs::check_resumes;
use crate::support::formats::{digits, idx};
use crate::support::{Scratch, assert_close, assert_has, numbers, project_file};

const REWEIGHTED: &str = "data.reweight = true\n";

/// The effective number of images that a notice gives.
fn worth(said: &str) -> f64 {
    said.split(" images' worth").next().unwrap().rsplit(' ').next().unwrap().parse().unwrap()
}

fn labels(scratch: &Scratch, arguments: &str) -> Vec<f64> {
    numbers(&scratch.json(&format!("sample run {arguments} --out s.npy"))["labels"])
}

#[test]
fn the_weights_are_the_exponential_tilt() {
    let scratch = Scratch::with_config(&format!("{REWEIGHTED}constraints = [{{ kind = 'mean-ink', max = 0.098 }}]"));
    let ink = |image: &[u8]| image.iter().map(|&pixel| f64::from(pixel)).sum::<f64>() / (255.0 * 784.0);
    let inks: Vec<f64> = digits(10_000).0.chunks(784).map(ink).collect();
    let sum =
        |rate: f64, term: &dyn Fn(f64) -> f64| inks.iter().map(|&ink| (-rate * ink).exp() * term(ink)).sum::<f64>();
    let (mut low, mut high) = (0.0, 200.0);
    for _ in 0..50 {
        let rate = 0.5 * (low + high);
        *(if sum(rate, &|ink| ink - 0.098) > 0.0 { &mut low } else { &mut high }) = rate;
    }
    let train = "train tiny.toml --set data.source=mnist-sample --set method.name=cgm --set updates=1";
    let said = scratch.notices(&format!("{train} --out run"));
    assert_close(&[worth(&said)], &[sum(low, &|_| 1.0).powi(2) / sum(2.0 * low, &|_| 1.0)], 1.0);
    assert!(!said.contains("carry the weight"), "{said}");

    assert_has(
        &scratch.notices(&format!("{train} --set constraints.0.max=0.05 --out few")),
        &["warning: only", "carry the weight"],
    );
    assert_has(&scratch.notices(&format!("{train} --set constraints.0.max=0.2 --out met")), &["as they are"]);
    scratch.refused(
        &format!("{train} --set constraints.0.max=0.01 --out none"),
        &["no weighting", "`mean-ink.0`", "data.reweight"],
    );
    assert!(!scratch.path("none").exists());
}

#[test]
fn batches_and_scores_follow_the_weights() {
    // Only the first image has so little ink, so it gets all the weight.
    let scratch = Scratch::with_config(&format!("{REWEIGHTED}constraints = [{{ kind = 'mean-ink', max = 0.2 }}]"));
    scratch.write("digits.idx", idx(&[40, 28, 28], &[vec![51; 784], vec![200; 39 * 784]].concat()));
    scratch.write("only.idx", idx(&[40, 28, 28], &[51; 40 * 784]));
    let train = "train tiny.toml --set method.name=augmented-lagrangian --set constraints.0.max=0.200001";
    scratch.json(&format!("{train} --out weighted"));
    scratch.json(&format!("{train} --set data.source=only.idx --out only"));
    scratch.json(&format!("{train} --set data.reweight=false --out plain"));
    assert!(scratch.state("weighted") == scratch.state("only") && scratch.state("weighted") != scratch.state("plain"));
    scratch.write("c.pth", std::fs::read(project_file("tests/fixtures/tiny-classifier.pth")).unwrap());
    let [weighted, only] =
        ["weighted", "only"].map(|run| scratch.json(&format!("eval {run} --samples 50 --classifier c.pth")));
    assert_eq!(weighted["treated"]["fid"], only["fid"]);
    assert!(weighted["fid"] != only["fid"] && only["treated"].is_null());
}

#[test]
fn reweighted_runs_resume_exactly() {
    let bounds = "{ kind = 'mean-ink', max = 0.095 }, { kind = 'class-share', class = 7, min = 0.3 }";
    let scratch = Scratch::with_config(&format!("{REWEIGHTED}constraints = [{bounds}, {INK}]"));
    check_resumes(&scratch, "--set method.name=augmented-lagrangian");
    assert_eq!(scratch.json("eval straight --samples 50")["treated"]["treatment"], "projected and reweighted");
}

#[test]
fn a_conditional_generator_draws_its_class_shares_exactly() {
    let scratch = Scratch::with_config(&format!(
        "{REWEIGHTED}model.conditional = true\nconstraints = [{{ name = 'sevens', kind = 'class-share', class = 7, min = 0.3 }},
                                                             {{ kind = 'class-share', class = 1, max = 0.02 }}]"
    ));
    let train = "train tiny.toml --set data.source=mnist-sample --set updates=2";
    scratch.json(&format!("{train} --out run"));
    for seed in 0..3 {
        let (mut sevens, mut ones) = (0, 0);
        for (count, label) in (1..).zip(labels(&scratch, &format!("--count 2000 --seed {seed}"))) {
            (sevens, ones) = (sevens + u32::from(label == 7.0), ones + u32::from(label == 1.0));
            assert!(10 * sevens >= 3 * count && 50 * ones <= count, "{sevens} and {ones} of {count}");
        }
        assert!(sevens < 680 && ones > 20, "{sevens} and {ones}");
    }
    let drawn = labels(&scratch, "--count 2000");
    assert_eq!(labels(&scratch, "--count 300"), drawn[..300]);
    let share = |label: f64| drawn.iter().filter(|own| **own == label).count() as f64 / 2000.0;
    [0.0, 2.0, 9.0].into_iter().for_each(|label| assert_close(&[share(label)], &[0.085], 0.025));
    let report: Value = scratch.json("eval run --samples 2000")["bounds"]["sevens"].clone();
    assert!(report["value"] == share(7.0) && report["missed"] == false);

    scratch.refused(&format!("{train} --set constraints.0.class=12 --out other"), &["no `class` 12", "seven"]);
    scratch.refused(&format!("{train} --set data.reweight=false --out judged"), &["no projection"]);
}

#[test]
fn shares_that_leave_no_freedom_are_met_to_an_image() {
    let share = |class, share| format!("{{ kind = 'class-share', class = {class}, min = {share}, max = {share} }}");
    let bounds = [share(0, 0.55), share(1, 0.3), share(2, 0.15)].join(",");
    let scratch = Scratch::with_photos(&format!("{REWEIGHTED}model.conditional = true\nconstraints = [{bounds}]"));
    scratch.json("train tiny.toml --set updates=2 --out run");
    let mut taken = [0.0; 3];
    for (count, label) in (1..).zip(labels(&scratch, "--count 1000")) {
        taken[label as usize] += 1.0;
        assert_close(&taken, &[0.55, 0.3, 0.15].map(|share| share * f64::from(count)), 1.0);
    }
    assert_eq!(taken, [550.0, 300.0, 150.0]);
}
