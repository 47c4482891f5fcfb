//! `acvi report`, on runs whose scores are written here.

use serde_json::json;

use crate::support::{Scratch, assert_has};

pub fn write_run(scratch: &Scratch, name: &str, config: &str, fid: f64, classifier: &str, samples: u32) {
    let line = |update: u32, fid: f64| {
        json!({
            "update": update, "seconds": f64::from(update) / 10.0, "operator_calls": update, "fid": fid, "is": 7.0, "class_shares": [0.5, 0.5],
            "samples": samples, "classifier_sha256": classifier, "data_sha256": "d", "violation": 0.0, "raw_violation": 0.1,
        })
    };
    scratch.write(&format!("runs/{name}/config.toml"), format!("updates = 200\n{config}"));
    scratch.write(&format!("runs/{name}/metrics.jsonl"), format!("{}\n{}\n", line(100, 2.0 * fid), line(200, fid)));
}

#[test]
fn scores_of_other_classifiers_or_sample_counts_are_not_ranked_together() {
    let scratch = Scratch::new();
    for (seed, (classifier, samples)) in [("c", 5000), ("other", 5000), ("c", 1000)].into_iter().enumerate() {
        write_run(&scratch, &seed.to_string(), &format!("seed = {seed}"), 1.0 + seed as f64, classifier, samples);
    }
    let rankings = scratch.json("report runs")["rankings"].as_array().unwrap().clone();
    assert_eq!(
        rankings.iter().map(|ranking| ranking["standings"][0]["fids"].clone()).collect::<Vec<_>>(),
        [json!([1.0]), json!([2.0]), json!([3.0])]
    );
}

#[test]
#[cfg_attr(windows, ignore = "needs a folder with < in its name")]
fn names_stay_text_and_the_page_needs_no_network() {
    let scratch = Scratch::new();
    write_run(&scratch, "a<b>&c", "name = '<script>'", 1.0, "c", 5000);
    write_run(&scratch, "=1+1", "batch = 7", 2.0, "c", 5000);
    scratch.json("report runs --out out/page.html --plot plot.svg");
    assert!(scratch.text("plot.svg").lines().any(|line| line == "FID"), "the plot does not name its y axis");
    for page in [scratch.text("out/page.html"), scratch.text("plot.svg")] {
        assert!(page.contains("a&lt;b&gt;&amp;c") && !page.contains("<b>") && !page.contains("<script"));
        assert!(!page.replace("http://www.w3.org/2000/svg", "").contains("http"));
    }
    let entries: Vec<String> = csv::Reader::from_path(scratch.path("out/page.csv"))
        .unwrap()
        .records()
        .map(|row| row.unwrap()[2].to_owned())
        .collect();
    assert_eq!(entries, ["a<b>&c", "'=1+1"]);
}

#[test]
fn runs_with_unequal_tasks_are_ranked_with_a_warning() {
    let warnings = |other: &str, updates: u32| {
        let scratch = Scratch::new();
        write_run(&scratch, "a", "method.name = 'gda'", 1.0, "c", 5000);
        write_run(&scratch, "b", "", 2.0, "c", 5000);
        scratch.write("runs/b/config.toml", format!("updates = {updates}\n{other}"));
        scratch.json("report runs")["rankings"][0]["warnings"].to_string()
    };
    assert_has(&warnings("", 100), &["differ in the budget,"]);
    assert_has(&warnings("model.width = 8\nbatch = 7", 200), &["differ in `batch`, `model.width`,"]);
    assert_has(&warnings("constraints = [{ kind = 'l2-ball', radius = 1 }]", 200), &["differ in the constraints,"]);
    // Equal updates and equal operator calls are both fair.
    assert_eq!(
        [200, 100].map(|updates| warnings("method = { name = 'eg', lr = 0.1 }\nlog.every = 5", updates)),
        ["[]"; 2]
    );
}
