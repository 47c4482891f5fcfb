//! The CSV, with a row for each run.

use std::io;

use serde_json::{Value, json};

use super::{Ranking, Verdict};
use crate::names::printable;

const HEADER: &str = "ranking,rank,entry,setting,run,seed,status,shared_device,samples,classifier_sha256,data_sha256,\
    update,operator_calls,seconds,seconds_to_target,fid,is,kid,precision,recall,violation,\
    collapsed,ratio_to_best,ratio_low,ratio_high,verdict,seeds_needed,edges,\
    worse_than,rule,raw_violation,lowest_fid,target_fid,margin,differences,conditions,format,\
    features,copies,copies_of_unseen,copying";
/// The columns that tell of near-copies, and their keys in JSON.
const COPIES: [(&str, &str); 3] = [("copies", "share"), ("copies_of_unseen", "of_unseen"), ("copying", "copying")];
/// Of a CSV that can be read back.
pub(super) const FORMAT: u64 = 1;
/// Between the items of a list in one cell.
pub(super) const SEPARATOR: &str = "; ";

/// Whether a file that begins so is a CSV as a report wrote it. Earlier ones have only the first columns.
pub(super) fn is_own(head: &[u8]) -> bool {
    let header = head.split(|byte| b"\r\n".contains(byte)).next().unwrap_or_default();
    header.starts_with(b"ranking,rank,entry,") && HEADER.as_bytes().starts_with(header)
}

/// A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first. Readers trim spaces and
/// quotes, unless there are apostrophes around them.
fn as_text(cell: &str) -> String {
    let cell = printable(cell);
    match (has_loose_ends(&cell), starts_like_a_formula(&cell)) {
        (true, _) => format!("'{cell}'"),
        (_, true) => format!("'{cell}"),
        _ => cell,
    }
}

pub(super) fn without_guard(cell: &str) -> &str {
    let Some(rest) = cell.strip_prefix('\'') else { return cell };
    let enclosed = rest.strip_suffix('\'').filter(|text| has_loose_ends(text));
    enclosed.or(starts_like_a_formula(rest).then_some(rest)).unwrap_or(cell)
}

fn has_loose_ends(cell: &str) -> bool {
    let looks_guarded = cell.starts_with('\'') || (starts_like_a_formula(cell) && cell.ends_with('\''));
    cell.trim() != cell || cell.starts_with('"') || looks_guarded
}

fn starts_like_a_formula(cell: &str) -> bool {
    cell.trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r', '\n'])
}

pub(super) fn csv(rankings: &[Ranking]) -> io::Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(HEADER.split(','))?;
    for ranking in rankings {
        for (standing, entry) in ranking.standings.iter().zip(&ranking.entries) {
            for run in &entry.runs {
                let mut row = run.scored().last().map_or_else(|| json!({}), |(line, _)| json!(line));
                for score in ["fid", "kid", "precision", "recall"] {
                    row[score] = row[ranking.features.key(score)].take();
                }
                row["features"] = json!(ranking.features);
                let copies = row["copies"].take();
                for (column, key) in COPIES {
                    row[column] = copies[key].clone();
                }
                row["ranking"] = json!(ranking.title);
                row["rank"] = json!(standing.rank);
                row["entry"] = json!(entry.label);
                row["setting"] = json!(entry.setting);
                row["run"] = json!(run.name);
                row["seed"] = json!(run.seed);
                row["status"] = json!(run.status());
                row["seconds_to_target"] = run.seconds_to(ranking.target_fid).into();
                row["shared_device"] = (row["shared_device"] == true).into();
                row["collapsed"] = entry.collapsed_from(run).is_some().into();
                row["ratio_to_best"] = standing.ratio_to_best.into();
                row["ratio_low"] = standing.ratio_interval.map(|[low, _]| low).into();
                row["ratio_high"] = standing.ratio_interval.map(|[_, high]| high).into();
                row["verdict"] = standing.verdict.map(Verdict::name).into();
                row["seeds_needed"] = standing.seeds_needed.into();
                row["edges"] = standing.edges.join(SEPARATOR).into();
                row["worse_than"] = standing.worse_than.join(SEPARATOR).into();
                row["rule"] = ranking.rule.into();
                row["raw_violation"] = run.raw_violation().into();
                row["lowest_fid"] = run.lowest_fid().into();
                row["target_fid"] = ranking.target_fid.into();
                row["margin"] = ranking.margin.into();
                row["differences"] = ranking.differences.join(SEPARATOR).into();
                row["conditions"] = json!(ranking.conditions);
                row["format"] = FORMAT.into();
                writer.write_record(HEADER.split(',').map(|column| match &row[column] {
                    Value::Null => String::new(),
                    Value::String(text) => as_text(text),
                    other => other.to_string(),
                }))?;
            }
        }
    }
    writer.into_inner().map_err(|error| error.into_error())
}
