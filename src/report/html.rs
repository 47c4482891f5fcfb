//! The page. Every piece of text from a run passes through `escape`.

use base64::Engine;

use super::{Entry, Ranking, Report, Run, Standing, Trouble, charts};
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
    Ok(format!(
        "<section><h2>{}</h2><p>{}</p>{}\
         <p class=\"note\">Figures are means over seeds of the delivered weights at the end of training. Intervals are Student's t; \
         differences are t-tests at 95%, paired by seed where the seeds match, and not corrected for the number of comparisons. \
         The target is FID {}.{star}</p>\
         <h3>Training</h3><ul class=\"legend\">{legend}</ul><div class=\"charts\">{figures}</div>\
         <h3>Runs</h3>{cards}</section>\n",
        escape(&ranking.title),
        escape(&ranking.conditions),
        table(Standing::COLUMNS, ranking.standings.iter().map(Standing::cells)),
        ranking.target_fid,
    ))
}

fn table(columns: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let head: String = columns.iter().map(|column| format!("<th>{}</th>", escape(column))).collect();
    let cells = |row: Vec<String>| row.iter().map(|cell| format!("<td>{}</td>", escape(cell))).collect::<String>();
    let body: String = rows.map(|row| format!("<tr>{}</tr>", cells(row))).collect();
    format!("<div class=\"scroll\"><table><tr>{head}</tr>{body}</table></div>")
}

fn labelled(place: usize, entry: &Entry) -> String {
    let (red, green, blue) = plot::colour(place);
    format!("<span class=\"key\" style=\"background:rgb({red},{green},{blue})\"></span>{}", escape(&entry.label))
}

fn card(place: usize, entry: &Entry) -> String {
    let row = |(setting, fid): &(String, Option<f64>)| match fid {
        None => vec![setting.clone(), "unfinished".into()],
        Some(fid) if fid.is_finite() => vec![setting.clone(), format!("{fid:.2}")],
        Some(_) => vec![setting.clone(), "diverged or failed".into()],
    };
    let tuning = match entry.tuning[..] {
        [] => String::new(),
        _ => format!(
            "<details><summary>Tuning</summary>{}</details>",
            table(&["setting", "FID on the tuning seeds"], entry.tuning.iter().map(row))
        ),
    };
    format!(
        "<h4>{}</h4>{tuning}<div class=\"runs\">{}</div>",
        labelled(place, entry),
        entry.runs.iter().map(run).collect::<String>()
    )
}

fn run(run: &Run) -> String {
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
        Trouble::Unfinished => "<p class=\"trouble\">unfinished</p>".to_owned(),
        Trouble::Diverged(cause) | Trouble::Failed(cause) => {
            format!("<p class=\"trouble\">{}: {}</p>", run.status(), escape(cause))
        }
    });
    let settings = run.config.as_ref().map(|config| {
        format!("<details><summary>Settings</summary><pre>{}</pre></details>", escape(&config.to_toml()))
    });
    format!(
        "<article><h5>{name}</h5>{}</article>",
        [trouble, grid, scores, settings].into_iter().flatten().collect::<String>()
    )
}
