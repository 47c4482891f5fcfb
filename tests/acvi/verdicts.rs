//! What a ranking says of the differences between its entries.

use acvi::Stream;
use acvi::report::{Report, Verdict};
use serde_json::{Value, json};

use crate::reports::write_run;
use crate::support::{Scratch, assert_close, assert_has, numbers};

/// Writes a run for each seed of each entry. The entries differ in their batch size.
fn write_entries(scratch: &Scratch, entries: &[impl AsRef<[f64]>]) {
    for (entry, fids) in entries.iter().enumerate() {
        for (seed, fid) in fids.as_ref().iter().enumerate() {
            let config = format!("seed = {seed}\nbatch = {}", entry + 1);
            write_run(scratch, &format!("{entry}-{seed}"), &config, *fid, "c", 5000);
        }
    }
}

fn standings(entries: &[&[f64]], flags: &str) -> (Value, Scratch) {
    let scratch = Scratch::new();
    write_entries(&scratch, entries);
    (scratch.json(&format!("report runs {flags}"))["rankings"][0]["standings"].clone(), scratch)
}

fn column(standings: &Value, key: &str) -> Value {
    standings.as_array().unwrap().iter().map(|row| row[key].clone()).collect()
}

#[test]
fn a_ratio_and_its_interval_match_hand_values() {
    // The log ratios are 1, 2 and 3 times ln 2. With two degrees of freedom, t is q·√(2/(1 − q²)) for q = 0.95.
    let (rows, scratch) = standings(&[&[1.0, 2.0, 3.0], &[2.0, 8.0, 24.0]], "");
    let student = 0.95 * (2.0 / (1.0 - 0.95_f64.powi(2))).sqrt() / 3_f64.sqrt();
    let figures = [&rows[1]["ratio_to_best"], &rows[0]["geometric_fid"], &rows[0]["fid"], &rows[0]["fid_margin"]];
    assert_close(&figures.map(|value| value.as_f64().unwrap()), &[4.0, 6_f64.cbrt(), 2.0, student], 1e-8);
    // At either end of the ratio's interval, the evidence against it is 20. Here t's density is (2 + t²)^(−3/2).
    for end in numbers(&rows[1]["ratio_interval"]) {
        let t = (end.log2() - 2.0) * 3_f64.sqrt();
        let density = |stretch: f64| (2.0 + (t / stretch).powi(2)).powf(-1.5) / stretch;
        let mixture: f64 = (1..=12).map(|k| density((1.0 + 3.0 * 4_f64.powi(k)).sqrt()) / 2_f64.powi(k)).sum();
        assert_close(&[mixture / density(1.0)], &[20.0], 1e-6);
    }
    // At this mean and spread, t = 2√n gives the evidence 17 at six seeds, and 36 at seven.
    assert_eq!((&rows[1]["verdict"], &rows[1]["seeds_needed"]), (&json!("undecided"), &json!(7)));
    assert_eq!(column(&rows, "seconds_to_target"), json!([[10.0, 20.0], [20.0]]));
    assert_has(&scratch.text("report.html"), &["undecided: needs about 7 seeds", "confidence sequence"]);
    // Two seeds bound no ratio, even if they agree.
    let (rows, scratch) = standings(&[&[1.0, 1.0], &[9.0, 9.0]], "");
    assert_eq!((&rows[1]["ratio_interval"], &rows[1]["seeds_needed"]), (&json!([0.0, f64::MAX]), &json!(3)));
    assert_has(&scratch.text("report.html"), &["9.00 (unbounded)"]);
}

#[test]
fn worse_level_and_undecided_are_told_apart() {
    let twice = [[1.0, 2.0, 3.0], [1.05, 2.12, 3.16], [0.9, 3.5, 3.0], [2.0, 4.1, 5.9]].map(|fids| fids.repeat(2));
    let entries = twice.each_ref().map(Vec::as_slice);
    let (rows, scratch) = standings(&entries, "");
    assert_eq!(column(&rows, "verdict"), json!(["best", "level", "undecided", "worse"]));
    assert_eq!(column(&rows, "within_noise_of_best"), json!([null, true, null, false]));
    assert_eq!(column(&rows, "worse_than"), json!([[], [], [], ["0-0 and 5 more", "1-0 and 5 more"]]));
    assert_has(&scratch.text("report.html"), &["level within 25%"]);
    let header = scratch.text("report.csv").lines().next().unwrap().to_owned();
    assert!(
        header.starts_with("ranking,rank,entry,setting,run,seed,status,") && header.contains(",violation,collapsed,")
    );
    assert_eq!(standings(&entries, "--margin 0.02").0[1]["verdict"], "worse");
    scratch.refused("report runs --margin=0", &["--margin"]);
    assert_eq!(column(&standings(&[&[1.0], &[50.0]], "").0, "verdict"), json!(["best", "undecided"]));
}

#[test]
fn a_tenfold_fid_is_never_level_however_it_scatters() {
    let orders = [[13.0, 31.0, 95.0], [95.0, 31.0, 13.0], [31.0, 13.0, 95.0], [31.0, 95.0, 13.0]];
    for (poor, others) in orders.iter().flat_map(|poor| (0..3).map(move |others| (poor, others))) {
        let entries: [&[f64]; 4] = [&[2.9, 3.1, 3.3], poor, &[3.0, 3.4, 3.3], &[3.5, 3.2, 3.3]];
        let (rows, scratch) = standings(&entries[..2 + others], "");
        let row = &rows[1 + others];
        assert!(["worse", "undecided"].contains(&row["verdict"].as_str().unwrap()), "{row}");
        assert!(row["within_noise_of_best"] != true && row["within_noise_of_previous"] != true, "{row}");
        assert_eq!(row["collapsed_seeds"], json!([poor.iter().position(|fid| *fid == 95.0)]));
        assert_has(
            &scratch.text("report.html"),
            &["2 done, 1 collapsed", "collapsed: this setting has reached FID 13.00"],
        );
        assert_eq!(scratch.text("report.csv").matches(",true,").count(), 1);
    }
}

#[test]
fn a_run_that_falls_back_has_collapsed_and_one_that_is_missing_bars_level() {
    let (_, scratch) = standings(&[&[1.0, 1.0, 1.0], &[1.0, 1.0, 1.0]], "");
    let metrics = scratch.text("runs/1-2/metrics.jsonl");
    scratch.write("runs/0-1/metrics.jsonl", metrics.replace("\"fid\":2.0", "\"fid\":0.2"));
    scratch.write("runs/1-2/diverged.txt", "not finite");
    let rows = scratch.json("report runs")["rankings"][0]["standings"].clone();
    assert_eq!(column(&rows, "collapsed_seeds"), json!([[1], []]));
    assert_eq!(column(&rows, "verdict"), json!(["best", "undecided"]));
    assert_has(&scratch.text("report.html"), &["undecided: runs are missing"]);
}

#[test]
fn an_entry_that_lacks_a_run_keeps_its_place_and_the_first_is_not_called_lowest() {
    let (_, scratch) = standings(&[&[1.0, 1.1, 1.2], &[2.0, 2.1, 2.2], &[3.0, 3.1, 3.2]], "");
    scratch.write("runs/0-2/diverged.txt", "not finite");
    let rows = scratch.json("report runs")["rankings"][0]["standings"].clone();
    assert_eq!(column(&rows, "label"), json!(["1-0 and 2 more", "0-0 and 2 more", "2-0 and 2 more"]));
    let page = scratch.text("report.html");
    assert!(page.contains("first of those with every run") && !page.contains("lowest FID"));
}

/// The share of simulated rankings in which some entry is called worse than another.
fn share_called_different(truths: &[f64], seeds: usize, rankings: u64) -> f64 {
    let scratch = Scratch::new();
    let is_called_different = |index: &u64| {
        let mut stream = Stream::new(1, "simulated FIDs", *index);
        let of_seed = stream.normals(seeds);
        // The entries scatter unequally, and share what a seed does to all.
        let mut fids = |(entry, truth): (usize, &f64)| -> Vec<f64> {
            let own = stream.normals(seeds).into_iter().map(|noise| noise * 0.15 * (1 + entry % 2) as f32);
            own.zip(&of_seed).map(|(own, shared)| truth * f64::from(own + 0.3 * shared).exp()).collect()
        };
        write_entries(&scratch, &truths.iter().enumerate().map(&mut fids).collect::<Vec<_>>());
        let report = Report::read(&[scratch.path("runs")], None).unwrap();
        let mut rows = report.rankings[0].standings.iter();
        rows.any(|row| row.verdict == Some(Verdict::Worse) || row.within_noise_of_previous == Some(false))
    };
    (0..rankings).filter(is_called_different).count() as f64 / rankings as f64
}

#[test]
fn equal_methods_are_rarely_called_different() {
    let shares = [(5, 3, 100), (4, 6, 100), (2, 8, 200)]
        .map(|(methods, seeds, rankings)| share_called_different(&vec![2.0; methods], seeds, rankings));
    println!("{shares:?}");
    assert!(shares.iter().all(|share| *share <= 0.05), "{shares:?}");
    assert!(share_called_different(&[2.0, 2.0, 6.0], 8, 50) > 0.9);
}

mod external {
    use super::*;
    use crate::support::peer;

    #[test]
    #[ignore = "needs Python with SciPy"]
    fn intervals_and_seed_counts_match_scipy() {
        let mut counts_compared = 0;
        for (case, seeds) in [&[2, 2][..], &[3, 3, 3], &[5, 5, 5, 5, 5], &[30, 30, 4], &[4, 9, 3, 4]].iter().enumerate()
        {
            let mut stream = Stream::new(2, "FIDs", case as u64);
            let draw = |count: &usize| stream.normals(*count).iter().map(|z| f64::from(1.0 + 0.4 * z).exp()).collect();
            let entries: Vec<Vec<f64>> = seeds.iter().map(draw).collect();
            let (rows, scratch) = standings(&entries.iter().map(Vec::as_slice).collect::<Vec<_>>(), "--margin 0.3");
            scratch.write("fids.json", column(&rows, "fids").to_string());
            let wanted = peer(&scratch, "intervals.py", &["fids.json", "0.3"]);
            for (row, wanted) in rows.as_array().unwrap().iter().zip(wanted.as_array().unwrap()) {
                for (key, wanted) in wanted.as_object().unwrap() {
                    if key != "seeds_needed" {
                        let logs = |value: &Value| -> Vec<f64> {
                            value
                                .as_f64()
                                .map_or_else(|| numbers(value), |one| vec![one])
                                .into_iter()
                                .map(f64::ln)
                                .collect()
                        };
                        assert_close(&logs(&row[key]), &logs(wanted), 1e-6);
                    } else if row["verdict"] == "undecided" {
                        assert_eq!(&row[key], wanted);
                        counts_compared += 1;
                    }
                }
            }
        }
        assert!(counts_compared >= 5);
    }
}
