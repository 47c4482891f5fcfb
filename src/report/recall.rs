//! Reading a report's CSV back, so that its tables can be made again without the runs.
//!
//! Only what was measured is read. Ranks, ratios and verdicts are worked out afresh.

use std::path::Path;
use std::str::FromStr;

use serde_json::json;

use super::group::{Group, Heading};
use super::spreadsheet::{FORMAT, SEPARATOR, without_guard};
use super::{Entry, Recalled, Run, Trouble, TuningTable};
use crate::data::composed;
use crate::eval::PROBES;
use crate::files::table::cells;
use crate::train::Metrics;
use crate::{Context, Error, Result, files, invalid, require};

const NO_CAUSE: &str = "the CSV does not keep the cause";

pub(super) fn groups(path: &Path, target_fid: Option<f64>) -> Result<Vec<Group>> {
    let foreign = || Error::file(path, "this is not the CSV of a report; give that, or the folder of a run or study");
    let text = cells::text(files::open(path)?).map_err(|_| foreign())?;
    let rows = cells::rows(&text).map_err(|cause| files::unreadable(path, &cause))?;
    let is_header = |row: &Vec<String>| row.iter().any(|name| name.eq_ignore_ascii_case("fid"));
    let above = rows.iter().position(is_header).ok_or_else(foreign)?;
    let header = &rows[above];
    let mut groups = Vec::new();
    for (number, cells) in
        (1..).zip(&rows).skip(above + 1).filter(|(_, cells)| cells.iter().any(|cell| !cell.is_empty()))
    {
        Row { header, cells }.add_to(&mut groups, target_fid).within(format!("row {number}")).in_file(path)?;
    }
    if groups.is_empty() { Err(Error::file(path, "it lists no run; write it again from the runs")) } else { Ok(groups) }
}

struct Row<'a> {
    header: &'a [String],
    cells: &'a [String],
}

impl Row<'_> {
    fn add_to(&self, groups: &mut Vec<Group>, target_fid: Option<f64>) -> Result<()> {
        let heading = self.heading()?;
        let keeps_target = target_fid.is_none() || target_fid == heading.target_fid;
        require!(keeps_target, "it has only the times to FID {}; leave <target_fid> out", self.text("target_fid")?);
        let is_own = |group: &Group| {
            is_same(&group.heading.title, &heading.title) && group.heading.conditions == heading.conditions
        };
        let place = groups.iter().position(is_own).unwrap_or(groups.len());
        if place == groups.len() {
            groups.push(Group { heading, entries: Vec::new() });
        }
        let entries = &mut groups[place].entries;
        let run = self.run()?;
        let label = self.text("entry")?.to_owned();
        let setting = self.text("setting")?.to_owned();
        let Some(entry) =
            entries.iter_mut().find(|entry| is_same(&entry.label, &label) && is_same(&entry.setting, &setting))
        else {
            let tuning = TuningTable { edges: self.list("edges")?, ..TuningTable::default() };
            entries.push(Entry { label, setting, tuning, runs: vec![run] });
            return Ok(());
        };
        let is_new = entry.runs.iter().all(|other| other.seed != run.seed);
        require!(is_new, "`{label}` has seed {} twice; remove one row, or rename its entry", run.seed);
        entry.runs.push(run);
        Ok(())
    }

    fn heading(&self) -> Result<Heading> {
        let format: u64 = self.needed("format")?;
        require!(format <= FORMAT, "it has format version {format}, and this acvi reads up to {FORMAT}; upgrade acvi");
        let positive = |column: &str| {
            let value = self.real(column)?.filter(|value| *value > 0.0);
            value.map(Some).ok_or_else(|| invalid!("`{column}` must be a positive number"))
        };
        Ok(Heading {
            title: self.text("ranking")?.to_owned(),
            conditions: self.text("conditions")?.to_owned(),
            target_fid: positive("target_fid")?,
            margin: positive("margin")?,
            differences: self.list("differences")?,
            is_budget_shared: true,
        })
    }

    fn run(&self) -> Result<Run> {
        let trouble = match self.text("status")? {
            "done" => None,
            "unfinished" => Some(Trouble::Unfinished(None)),
            "diverged" => Some(Trouble::Diverged(NO_CAUSE.into())),
            "failed" => Some(Trouble::Failed(NO_CAUSE.into())),
            other => return Err(invalid!("`status` must be done, unfinished, diverged or failed, not `{other}`")),
        };
        let recalled =
            Recalled { lowest_fid: self.real("lowest_fid")?, seconds_to_target: self.real("seconds_to_target")? };
        Ok(Run {
            name: self.text("run")?.to_owned(),
            seed: self.needed("seed")?,
            config: None,
            checksums: Default::default(),
            trouble,
            lines: self.real("fid")?.map(|fid| self.last_line(fid)).into_iter().collect::<Result<_>>()?,
            grid: None,
            recalled: Some(recalled),
        })
    }

    fn last_line(&self, fid: f64) -> Result<Metrics> {
        let mut line = json!({ "fid": fid, "class_shares": [] });
        line["shared_device"] = self.text("shared_device")?.eq_ignore_ascii_case("true").into();
        for column in ["update", "operator_calls", "samples"] {
            line[column] = self.needed::<u64>(column)?.into();
        }
        for column in ["seconds", "violation", "raw_violation"] {
            line[column] = self.real(column)?.ok_or_else(|| empty(column))?.into();
        }
        for column in ["kid", "precision", "recall"] {
            line[column] = self.real(column)?.into();
        }
        // Earlier reports lack these columns.
        let is_recent = self.header.iter().any(|name| name.eq_ignore_ascii_case("features"));
        line["features"] = if is_recent { self.text("features")? } else { "classifier" }.into();
        if line["features"] == "classifier" {
            line["is"] = self.real("is")?.ok_or_else(|| empty("is"))?.into();
        }
        if is_recent && !self.text("copies")?.is_empty() {
            let samples = self.needed::<usize>("samples")?.min(PROBES);
            let copying = self.text("copying")?.eq_ignore_ascii_case("true");
            let [share, of_unseen] = ["copies", "copies_of_unseen"].map(|column| self.real(column));
            line["copies"] =
                json!({ "share": share?, "of_unseen": of_unseen?, "samples": samples, "copying": copying });
        }
        for column in ["classifier_sha256", "data_sha256"] {
            line[column] = self.text(column)?.into();
        }
        serde_json::from_value(line).map_err(|cause| invalid!("{cause}"))
    }

    fn text(&self, column: &str) -> Result<&str> {
        let lacking = || invalid!("there is no column `{column}`; write the CSV again from the runs, with this acvi");
        let place = self.header.iter().position(|name| name.eq_ignore_ascii_case(column)).ok_or_else(lacking)?;
        let short = || invalid!("it ends before the column `{column}`; the file may have been cut off");
        self.cells.get(place).map(|cell| without_guard(cell)).ok_or_else(short)
    }

    fn list(&self, column: &str) -> Result<Vec<String>> {
        Ok(self.text(column)?.split_terminator(SEPARATOR).map(String::from).collect())
    }

    /// A spreadsheet may have saved it with a decimal comma, and pandas a whole one with `.0`.
    fn number<T: FromStr>(&self, column: &str) -> Result<Option<T>> {
        let text = self.text(column)?;
        let plain = text.replace(',', ".");
        let plain = plain.strip_suffix(".0").unwrap_or(&plain);
        let parse = || plain.parse().map_err(|_| invalid!("`{column}` must be a number, not `{text:.40}`"));
        (!text.is_empty()).then(parse).transpose()
    }

    fn real(&self, column: &str) -> Result<Option<f64>> {
        let value: Option<f64> = self.number(column)?;
        require!(value.is_none_or(f64::is_finite), "`{column}` must be a finite number");
        Ok(value)
    }

    fn needed<T: FromStr>(&self, column: &str) -> Result<T> {
        self.number(column)?.ok_or_else(|| empty(column))
    }
}

/// Programs save an accented letter as one character or as two.
fn is_same(one: &str, other: &str) -> bool {
    one == other || composed(one) == composed(other)
}

fn empty(column: &str) -> Error {
    invalid!("`{column}` is empty; restore it, or remove the row")
}
