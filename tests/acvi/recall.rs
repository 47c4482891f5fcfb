//! Making a report again from its CSV.

use serde_json::Value;

use crate::reports::write_run;
use crate::support::{Scratch, project_file};

/// Two rankings, with a run that diverged, one that collapsed, one that has no score, and a name like a formula.
fn with_scores() -> (Scratch, Value) {
    let scratch = Scratch::new();
    for (seed, fid) in [1.0, 1.25, 1.5, 0.75].into_iter().enumerate() {
        write_run(&scratch, &format!("=größe-{seed}"), &format!("seed = {seed}"), fid, "c", 5000);
        write_run(&scratch, &format!("b,{seed}"), &format!("seed = {seed}\nbatch = 7"), 3.0 * fid + 0.5, "c", 5000);
    }
    write_run(&scratch, "other", "", 1.0, "d", 5000);
    scratch
        .write("runs/b,0/metrics.jsonl", scratch.text("runs/b,0/metrics.jsonl").replace("\"fid\":7.0", "\"fid\":0.5"));
    scratch.write("runs/b,1/diverged.txt", "not finite");
    scratch.write("runs/b,2/metrics.jsonl", "");
    let rankings = scratch.json("report runs --out scores.html --target-fid 1.5 --margin 0.5")["rankings"].clone();
    (scratch, rankings)
}

#[test]
fn the_csv_gives_the_same_rankings_however_a_spreadsheet_saved_it() {
    let (scratch, rankings) = with_scores();
    assert_eq!(rankings[0]["standings"][1]["collapsed_seeds"][0], 0);
    assert_eq!(scratch.json("report scores.csv")["rankings"], rankings);
    assert_eq!(scratch.text("report.csv"), scratch.text("scores.csv"));

    let mut writer =
        csv::WriterBuilder::new().delimiter(b';').terminator(csv::Terminator::CRLF).from_writer(Vec::new());
    for row in csv::ReaderBuilder::new().has_headers(false).from_path(scratch.path("scores.csv")).unwrap().records() {
        let saved = |cell: &str| match cell {
            "true" | "false" | "fid" | "seed" => cell.to_uppercase(),
            "200" => "200.0".into(),
            _ if cell.parse::<f64>().is_ok() => cell.replace('.', ","),
            _ => cell.to_owned(),
        };
        writer.write_record(row.unwrap().iter().map(saved).chain(["a note".into()])).unwrap();
    }
    scratch.write("saved.csv", [&b"\xef\xbb\xbfMy scores\r\n"[..], &writer.into_inner().unwrap(), b";;\r\n"].concat());
    assert_eq!(scratch.json("report saved.csv")["rankings"], rankings);
}

/// A standing as the manual's tables give it.
fn cell_of(standing: &Value) -> String {
    let figure = |number: &Value| format!("{:.2}", number.as_f64().unwrap());
    let interval =
        || format!("(×{}–{})", figure(&standing["ratio_interval"][0]), figure(&standing["ratio_interval"][1]));
    let verdict = match standing["verdict"].as_str().unwrap() {
        "best" => "lowest".to_owned(),
        "worse" => format!("{} **worse**", interval()),
        _ => interval(),
    };
    let collapses = match standing["collapsed_seeds"].as_array().unwrap().len() {
        0 => String::new(),
        count => format!(", {count} collapsed"),
    };
    format!("{} {verdict}{collapses}", figure(&standing["geometric_fid"]))
}

#[test]
fn the_manual_gives_the_scores_and_verdicts_of_each_kept_study() {
    let scratch = Scratch::new();
    let page = std::fs::read_to_string(project_file("docs/results.md")).unwrap();
    let files = std::fs::read_dir(project_file("results")).unwrap().map(|file| file.unwrap().path());
    let studies: Vec<_> = files.filter(|path| path.extension().is_some_and(|ending| ending == "csv")).collect();
    assert!(!studies.is_empty());
    for study in studies {
        scratch.write("kept.csv", std::fs::read(&study).unwrap());
        let report = scratch.json("report kept.csv");
        let rankings = report["rankings"].as_array().unwrap();
        for standing in rankings.iter().flat_map(|ranking| ranking["standings"].as_array().unwrap()) {
            let start = format!("| {} |", standing["label"].as_str().unwrap());
            let expected = cell_of(standing);
            let mut cells = page.lines().filter(|row| row.starts_with(&start)).flat_map(|row| row.split('|'));
            assert!(
                cells.any(|cell| cell.replace('†', "").trim() == expected),
                "{}: {start} {expected}",
                study.display()
            );
        }
    }
}

#[test]
fn a_damaged_csv_is_refused_and_none_is_written_over() {
    let (scratch, _) = with_scores();
    let text = scratch.text("scores.csv");
    let second_row = text.lines().nth(1).unwrap();
    for (damaged, words) in [
        (text.replacen(",done,", ",fine,", 1), "`status`"),
        (text.replacen(",7.0,", ",high,", 1), "`is` must be a number"),
        (text.replacen(",7.0,", ",NaN,", 1), "`is` must be a finite"),
        (text.replacen(",format", ",other", 1), "no column `format`"),
        (text.replacen(",1,classifier,", ",2,classifier,", 1), "upgrade acvi"),
        (text[..text.len() - 30].to_owned(), "cut off"),
        (format!("{text}{second_row}"), "twice"),
        (text.lines().next().unwrap().to_owned(), "no run"),
        ("a,b\n1,2".to_owned(), "not the CSV of a report"),
    ] {
        scratch.write("damaged.csv", damaged);
        scratch.refused("report damaged.csv", &["damaged.csv", words]);
    }
    scratch.refused("report scores.csv --target-fid 3", &["only the times to FID 1.5"]);
    scratch.refused("report scores.csv --out scores.html", &["is an input", "another name"]);
    assert_eq!(scratch.text("scores.csv"), text);
}
