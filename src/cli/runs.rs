//! `train`, `resume`, `sample`, `eval` and `export`.

use std::path::Path;

use acvi::data::Images;
use acvi::eval::{Classifier, Scorer, Scores};
use acvi::train::{self, Config, EvalOptions, Plan, ResumeOptions, StoredRun, Summary};
use acvi::{Progress, Result};
use serde_json::json;

use super::arguments::{Eval, Export, Resume, RunSource, Sample, Train};
use super::{Context, Output};

pub fn train(arguments: Train, context: &Context) -> Result<Output> {
    let config = Config::load(&arguments.source.config, &arguments.source.overrides)?;
    if arguments.dry_run {
        let plan = train::plan(&config)?;
        plan.notices.iter().for_each(|notice| context.terminal.notice(notice));
        return Ok(Output::new(describe_plan(&plan), plan));
    }
    let out = arguments.out.unwrap_or_else(|| Path::new("checkpoints").join(config.name()));
    context.terminal.catch_signals();
    train::train(&config, &out, &context.device()?, &context.terminal).map(finished)
}

pub fn resume(arguments: Resume, context: &Context) -> Result<Output> {
    let mut options = ResumeOptions::default();
    (options.updates, options.data) = (arguments.updates, arguments.data);
    context.terminal.catch_signals();
    train::resume(&arguments.run, &options, &context.device()?, &context.terminal).map(finished)
}

pub fn sample(arguments: &Sample, context: &Context) -> Result<Output> {
    let (run, out) = (open(&arguments.source, context)?, &arguments.out);
    run.model().write_samples(arguments.count, arguments.seed, out)?;
    let text = format!("wrote {} samples of update {} to {}", arguments.count, run.update(), out.display());
    Ok(Output::new(text, json!({ "out": out.to_string_lossy(), "count": arguments.count, "update": run.update() })))
}

pub fn export(arguments: &Export, context: &Context) -> Result<Output> {
    let (run, out) = (open(&arguments.source, context)?, &arguments.out);
    run.model().export(out)?;
    let text = format!("wrote the weights of update {} to {}", run.update(), out.display());
    Ok(Output::new(text, json!({ "out": out.to_string_lossy(), "update": run.update() })))
}

pub fn eval(arguments: Eval, context: &Context) -> Result<Output> {
    let progress = &context.terminal;
    let scores = if let Some(run) = arguments.run {
        let mut options = EvalOptions::default();
        (options.data, options.classifier, options.samples) = (arguments.data, arguments.classifier, arguments.samples);
        open(&RunSource { run, checkpoint: arguments.checkpoint }, context)?.evaluate(&options, progress)?
    } else {
        let images = Images::load(&arguments.images.unwrap_or_default(), progress)?;
        let source = arguments.data.unwrap_or_else(|| {
            let sample = format!("{}-sample", images.resembles());
            progress.notice(&format!("scoring against {sample}; choose other real data with --data"));
            sample
        });
        let real = Images::load(&source, progress)?.transposed_if(arguments.transpose);
        let classifier = Classifier::choose_and_warn(arguments.classifier.as_deref(), &real, progress)?;
        Scorer::new(&classifier, &real, &context.device()?)?.score_images(&images, arguments.samples, progress)?
    };
    Ok(Output::new(describe_scores(&scores), scores))
}

fn open(source: &RunSource, context: &Context) -> Result<StoredRun> {
    StoredRun::open(&source.run, source.checkpoint, &context.device()?, &context.terminal)
}

fn finished(summary: Summary) -> Output {
    let mut text = String::new();
    if let Some(last) = &summary.last {
        text += &format!("{} updates in {:.1} s of training\n", last.update, last.seconds);
        if let Some(scored) = &last.scored {
            text += &describe_scores(&scored.scores);
            let slack = (scored.violation > 0.0).then(|| format!(" to a distance of {:.1e}", scored.violation));
            text += &format!("the delivered weights meet their constraints{}\n", slack.unwrap_or_default());
        }
    }
    Output::new(format!("{text}checkpoints, sample grids and metrics are in {}", summary.run.display()), summary)
}

fn describe_scores(scores: &Scores) -> String {
    let optional = [("KID", scores.kid), ("precision", scores.precision), ("recall", scores.recall)];
    let more: String = optional.iter().filter_map(|(name, value)| Some(format!(", {name} {:.4}", (*value)?))).collect();
    let shares: Vec<String> = scores.class_shares.iter().map(|share| format!("{:.0}%", 100.0 * share)).collect();
    let mut text = format!("FID {:.4}, IS {:.4}{more}\n", scores.fid, scores.is);
    text += &format!(
        "from {} samples, by classifier {:.12}; class shares {}\n",
        scores.samples,
        scores.classifier_sha256,
        shares.join(" ")
    );
    for (name, bound) in &scores.bounds {
        let limits = [("at least", bound.min), ("at most", bound.max)];
        let wanted: Vec<String> =
            limits.iter().filter_map(|(side, limit)| Some(format!("{side} {}", (*limit)?))).collect();
        let ([low, high], verdict) = (bound.interval, if bound.missed { "MISSED" } else { "met within the interval" });
        text += &format!(
            "{name}: {:.4} (95%: {low:.4} to {high:.4}), wanted {}: {verdict}\n",
            bound.value,
            wanted.join(" and ")
        );
    }
    text
}

/// The order of the weights is given in comments, so the whole text is still a config.
fn describe_plan(plan: &Plan) -> String {
    let mut text = plan.config.to_toml();
    for (player, layout) in [("generator", &plan.generator), ("discriminator", &plan.discriminator)] {
        text += &format!("\n# The {player}'s {} weights, each tensor row-major:\n", layout.size());
        for tensor in layout.parameters() {
            text += &format!("#   {:<11} {:<18} {:?}\n", tensor.name, format!("{:?}", tensor.shape), tensor.range);
        }
    }
    text
}
