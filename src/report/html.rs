//! The page. Maud escapes every piece of text, but for the style and the charts.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::ranking::COLLAPSE;
use super::standing::percent;
use super::{Entry, Ranking, Run, Standing, Trouble, charts};
use crate::train::Scored;
use crate::{Result, plot};

/// Whether a file that begins so is such a page.
pub(super) fn is_own(head: &[u8]) -> bool {
    String::from_utf8_lossy(head).contains("acvi report</title>")
}

pub(super) fn page(rankings: &[Ranking]) -> Result<String> {
    let page = html! {
        (DOCTYPE) html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { "acvi report" }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                h1 { "acvi report" }
                @if rankings.len() > 1 {
                    p { "Each section is ranked apart. Do not compare scores across sections that were scored differently." }
                }
                @for ranking in rankings { section { (section(ranking)?) } }
            }
        }
    };
    Ok(page.into_string())
}

fn section(ranking: &Ranking) -> Result<Markup> {
    Ok(html! {
        h2 { (ranking.title) }
        p { (ranking.conditions) }
        (table(&ranking.columns(), ranking.standings.iter().map(Standing::cells)))
        @for warning in &ranking.warnings { p.warning { "Warning: " (warning) "." } }
        p.note {
            "Figures are of the delivered weights at the end of training. FID is the geometric mean over seeds, "
            "and the others are plain means. Ratios are paired by seed where the seeds match. Their intervals are "
            "from a " (ranking.rule) " on a log scale, and all hold together at 95% however seeds are added. An entry is " strong { "level" }
            " if its whole interval lies within " (percent(ranking.margin)) " of #1, and otherwise " strong { "worse" }
            " if the interval lies above 1. The seeds that an " strong { "undecided" } " entry needs assume that its "
            "ratio and spread stay as they are. A " strong { "collapsed" } " run ended at over " (COLLAPSE.to_string())
            " times its own earlier FID or another seed's, and counts in every figure. "
            "The " strong { "raw violation" } " is the largest of the method's own iterate at any score. "
            "The target is " (ranking.features.label("FID")) " " (ranking.target_fid.to_string()) "."
            @if ranking.standings.iter().any(|standing| standing.shared_device) {
                " * marks times taken while runs shared a device: do not compare them with others."
            }
        }
        h3 { "Training" }
        ul.legend { @for (place, entry) in ranking.entries.iter().enumerate() { li { (labelled(place, entry)) } } }
        div.charts { @for chart in charts::all(ranking) { figure { (PreEscaped(chart.to_svg()?)) } } }
        h3 { "Runs" }
        @for (place, entry) in ranking.entries.iter().enumerate() {
            h4 { (labelled(place, entry)) }
            @for failure in &entry.tuning.failures { p.trouble { "Tuning with " (failure) } }
            @if !entry.tuning.rows.is_empty() {
                details { summary { "Tuning" } (table(&entry.tuning.columns, entry.tuning.rows.iter().cloned())) }
            }
            div.runs { @for run in &entry.runs { article { (card(run, entry.collapsed_from(run))) } } }
        }
    })
}

fn table(columns: &[impl AsRef<str>], rows: impl Iterator<Item = Vec<String>>) -> Markup {
    html! {
        div.scroll { table {
            tr { @for column in columns { th { (column.as_ref()) } } }
            @for row in rows { tr { @for cell in row { td { (cell) } } } }
        } }
    }
}

fn labelled(place: usize, entry: &Entry) -> Markup {
    let (red, green, blue) = plot::colour(place);
    html! { span.key style=(format!("background:rgb({red},{green},{blue})")) {} (entry.label) }
}

fn card(run: &Run, collapsed_from: Option<f64>) -> Markup {
    html! {
        h5 { (run.name) }
        @match &run.trouble {
            None => {}
            Some(Trouble::Unfinished(log)) => p.trouble { "unfinished" @if let Some(log) = log { "; see " (log) } },
            Some(Trouble::Diverged(cause) | Trouble::Failed(cause)) => p.trouble { (run.status()) ": " (cause) },
        }
        @if let Some(fid) = collapsed_from { p.trouble { (format!("collapsed: this setting has reached FID {fid:.2}")) } }
        @if let Some(png) = run.grid.as_ref().and_then(|path| std::fs::read(path).ok()) {
            img alt={ "Samples of " (run.name) } src={ "data:image/png;base64," (STANDARD.encode(png)) };
        }
        @if let Some((line, scored)) = run.scored().last() { (scores(line.update, scored)) }
        @if let Some(config) = &run.config { details { summary { "Settings" } pre { (config.to_toml()) } } }
    }
}

fn scores(update: u64, Scored { scores, violation, .. }: &Scored) -> Markup {
    let tallest = scores.class_shares.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    html! {
        ol.classes aria-label="Class shares" {
            @for (class, share) in scores.class_shares.iter().enumerate() {
                @let height = format!("height:{:.0}px", 36.0 * share / tallest);
                li title=(format!("{:.1}%", 100.0 * share)) { span style=(height) {} (class) }
            }
        }
        p {
            (format!("Update {update}: {}, delivered violation {violation:.1e}", scores.headline(2)))
            @for (name, bound) in &scores.bounds { (format!("; {name} {:.3}", bound.value)) @if bound.missed { " (missed)" } }
            @for name in scores.each_sample.keys() { "; every sample meets " (name) }
            @if let Some(own) = &scores.treated { (format!("; {} {:.2} against the {} data", scores.features.label("FID"), own.fid, own.treatment)) }
            @if let Some(copies) = &scores.copies { "; " (copies) }
        }
    }
}
