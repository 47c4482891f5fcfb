//! The CSV, with a row for each run.

use std::io;

use super::{Report, Verdict};

const COLUMNS: [&str; 28] = [
    "ranking",
    "rank",
    "entry",
    "setting",
    "run",
    "seed",
    "status",
    "shared_device",
    "samples",
    "classifier_sha256",
    "data_sha256",
    "update",
    "operator_calls",
    "seconds",
    "seconds_to_target",
    "fid",
    "is",
    "kid",
    "precision",
    "recall",
    "violation",
    "collapsed",
    "ratio_to_best",
    "ratio_low",
    "ratio_high",
    "verdict",
    "seeds_needed",
    "edges",
];

/// A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
fn as_text(cell: &str) -> String {
    if cell.trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r', '\n']) {
        format!("'{cell}")
    } else {
        cell.to_owned()
    }
}

pub fn csv(report: &Report) -> io::Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(COLUMNS)?;
    for ranking in &report.rankings {
        for (standing, entry) in ranking.standings.iter().zip(&ranking.entries) {
            for run in &entry.runs {
                let mut row =
                    run.scored().last().map_or_else(|| serde_json::json!({}), |(line, _)| serde_json::json!(line));
                for (column, text) in [
                    ("ranking", &ranking.title),
                    ("entry", &entry.label),
                    ("setting", &entry.setting),
                    ("run", &run.name),
                ] {
                    row[column] = text.as_str().into();
                }
                (row["rank"], row["seed"], row["status"]) =
                    (standing.rank.into(), run.seed.into(), run.status().into());
                row["seconds_to_target"] = run.seconds_to(ranking.target_fid).into();
                row["shared_device"] = (row["shared_device"] == true).into();
                row["collapsed"] = entry.collapsed_from(run).is_some().into();
                row["ratio_to_best"] = standing.ratio_to_best.into();
                row["ratio_low"] = standing.ratio_interval.map(|[low, _]| low).into();
                row["ratio_high"] = standing.ratio_interval.map(|[_, high]| high).into();
                row["verdict"] = standing.verdict.map(Verdict::name).into();
                row["seeds_needed"] = standing.seeds_needed.into();
                row["edges"] = standing.edges.join("; ").into();
                writer.write_record(COLUMNS.map(|column| match &row[column] {
                    serde_json::Value::Null => String::new(),
                    serde_json::Value::String(text) => as_text(text),
                    other => other.to_string(),
                }))?;
            }
        }
    }
    writer.into_inner().map_err(|error| error.into_error())
}
