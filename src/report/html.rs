//! The page. Every piece of text from a run passes through `escape`.

use base64::Engine;

use super::ranking::COLLAPSE;
use super::standing::percent;
use super::{Entry, Ranking, Report, Run, Standing, Trouble, TuningTable, charts};
use crate::{Result, plot};

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;").replace('\'', "&#39;")
}

pub fn page(report: &Report) -> Result<String> {
    let sections: String = report.rankings.iter().map(section).collect::<Result<_>>()?;
    let apart = if report.rankings.len() > 1 {
        "<p>Each section is ranked apart. Do not compare scores across sections that were scored differently.</p>"
    } else {
        ""
    };
    Ok(format!(
        "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\
         <title>acvi report</title><style>{}</style></head>\n<body><h1>acvi report</h1>{apart}\n{sections}</body></html>\n",
        include_str!("page.css")
    ))
}

fn section(ranking: &Ranking) -> Result<String> {
    let figures: String = charts::all(ranking)
        .iter()
        .map(|chart| Ok(format!("<figure>{}</figure>", chart.to_svg()?)))
        .collect::<Result<_>>()?;
    let entries = || ranking.entries.iter().enumerate();
    let legend: String = entries().map(|(place, entry)| format!("<li>{}</li>", labelled(place, entry))).collect();
    let cards: String = entries().map(|(place, entry)| card(place, entry)).collect();
    let shared = ranking.standings.iter().any(|standing| standing.shared_device);
    let star =
        if shared { " * marks times taken while runs shared a device: do not compare them with others." } else { "" };
    let warnings: String = ranking
        .warnings
        .iter()
        .map(|warning| format!("<p class=\"warning\">Warning: {}.</p>", escape(warning)))
        .collect();
    let margin = percent(ranking.margin);
    Ok(format!(
        "<section><h2>{}</h2><p>{}</p>{}{warnings}\
         <p class=\"note\">Figures are of the delivered weights at the end of training. FID is the geometric mean over seeds, \
         and the others are plain means. Ratios are paired by seed where the seeds match. Their intervals are Student's t on a \
         log scale, widened so that all hold together at 95%. An entry is <strong>level</strong> if its whole interval lies within {margin} \
         of #1, and otherwise <strong>worse</strong> if the interval lies above 1. The seeds that an <strong>undecided</strong> entry needs assume that \
         its ratio and spread stay as they are. A <strong>collapsed</strong> run ended at over {COLLAPSE} times its own earlier FID or another \
         seed's, and counts in every figure. The target is FID {}.{star}</p>\
         <h3>Training</h3><ul class=\"legend\">{legend}</ul><div class=\"charts\">{figures}</div>\
         <h3>Runs</h3>{cards}</section>\n",
        escape(&ranking.title),
        escape(&ranking.conditions),
        table(Standing::COLUMNS, ranking.standings.iter().map(Standing::cells)),
        ranking.target_fid,
    ))
}

fn table(columns: &[impl AsRef<str>], rows: impl Iterator<Item = Vec<String>>) -> String {
    let head: String = columns.iter().map(|column| format!("<th>{}</th>", escape(column.as_ref()))).collect();
    let cells = |row: Vec<String>| row.iter().map(|cell| format!("<td>{}</td>", escape(cell))).collect::<String>();
    let body: String = rows.map(|row| format!("<tr>{}</tr>", cells(row))).collect();
    format!("<div class=\"scroll\"><table><tr>{head}</tr>{body}</table></div>")
}

fn labelled(place: usize, entry: &Entry) -> String {
    let (red, green, blue) = plot::colour(place);
    format!("<span class=\"key\" style=\"background:rgb({red},{green},{blue})\"></span>{}", escape(&entry.label))
}

fn card(place: usize, entry: &Entry) -> String {
    let TuningTable { columns, rows, failures, .. } = &entry.tuning;
    let mut tuning: String =
        failures.iter().map(|failure| format!("<p class=\"trouble\">Tuning with {}</p>", escape(failure))).collect();
    if !rows.is_empty() {
        tuning += &format!("<details><summary>Tuning</summary>{}</details>", table(columns, rows.iter().cloned()));
    }
    format!(
        "<h4>{}</h4>{tuning}<div class=\"runs\">{}</div>",
        labelled(place, entry),
        entry.runs.iter().map(|each| run(each, entry.collapsed_from(each))).collect::<String>()
    )
}

fn run(run: &Run, collapsed_from: Option<f64>) -> String {
    let name = escape(&run.name);
    let grid = run.grid.as_ref().and_then(|path| std::fs::read(path).ok()).map(|png| {
        format!(
            "<img alt=\"Samples of {name}\" src=\"data:image/png;base64,{}\">",
            base64::engine::general_purpose::STANDARD.encode(png)
        )
    });
    let scores = run.scored().last().map(|(line, scored)| {
        let (scores, shares) = (&scored.scores, &scored.scores.class_shares);
        let tallest = shares.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        let bar = |(class, share): (usize, &f64)| format!("<li title=\"{:.1}%\"><span style=\"height:{:.0}px\"></span>{class}</li>", 100.0 * share, 36.0 * share / tallest);
        let bound = |(name, bound): (&String, &crate::eval::BoundReport)| format!("; {} {:.3}{}", escape(name), bound.value, if bound.missed { " (missed)" } else { "" });
        format!(
            "<ol class=\"classes\" aria-label=\"Class shares\">{}</ol><p>Update {}: FID {:.2}, IS {:.2}, delivered violation {:.1e}{}{}{}</p>",
            shares.iter().enumerate().map(bar).collect::<String>(),
            line.update,
            scores.fid,
            scores.is,
            scored.violation,
            scores.bounds.iter().map(bound).collect::<String>(),
            scores.each_sample.keys().map(|name| format!("; every sample meets {}", escape(name))).collect::<String>(),
            scores.treated.iter().map(|own| format!("; FID {:.2} against the {} data", own.fid, escape(&own.treatment))).collect::<String>(),
        )
    });
    let trouble = run.trouble.as_ref().map(|trouble| match trouble {
        Trouble::Unfinished(None) => "<p class=\"trouble\">unfinished</p>".to_owned(),
        Trouble::Unfinished(Some(log)) => format!("<p class=\"trouble\">unfinished; see {}</p>", escape(log)),
        Trouble::Diverged(cause) | Trouble::Failed(cause) => {
            format!("<p class=\"trouble\">{}: {}</p>", run.status(), escape(cause))
        }
    });
    let collapse =
        collapsed_from.map(|fid| format!("<p class=\"trouble\">collapsed: this setting has reached FID {fid:.2}</p>"));
    let settings = run.config.as_ref().map(|config| {
        format!("<details><summary>Settings</summary><pre>{}</pre></details>", escape(&config.to_toml()))
    });
    format!(
        "<article><h5>{name}</h5>{}</article>",
        [trouble, collapse, grid, scores, settings].into_iter().flatten().collect::<String>()
    )
}
