//! `train`, `resume`, `sample`, `eval` and `export`.

use burn::tensor::Device;
use itertools::Itertools;
use serde_json::json;

use super::arguments::{Eval, Export, Resume, RunSource, Sample, Train, with_flags};
use super::{Context, Output, table};
use crate::eval::sources::SourceScoring;
use crate::eval::{Features, Scores, TreatedScores};
use crate::nn::LayerSummary;
use crate::train::{self, Config, EvalOptions, Plan, ResumeOptions, StoredRun, Summary};
use crate::{Progress, Result};

pub(super) fn train(arguments: Train, context: &Context) -> Result<Output> {
    let config = arguments.source.load(&context.catalogue)?;
    if arguments.dry_run {
        let mut plan = train::plan(&config)?;
        for notice in &mut plan.notices {
            context.terminal.notice(notice);
            *notice = with_flags(notice);
        }
        return Ok(Output::new(describe_plan(&plan), plan));
    }
    let out = arguments.out.unwrap_or_else(|| config.default_folder());
    context.terminal.catch_signals();
    context.on_device(|device| train::train(&config, &out, device, &context.terminal)).map(finished)
}

pub(super) fn resume(arguments: Resume, context: &Context) -> Result<Output> {
    let options = ResumeOptions {
        updates: arguments.updates,
        data: arguments.data,
        catalogue: context.catalogue.clone(),
        ..ResumeOptions::default()
    };
    context.terminal.catch_signals();
    context.on_device(|device| train::resume(&arguments.run, &options, device, &context.terminal)).map(finished)
}

pub(super) fn sample(arguments: &Sample, context: &Context) -> Result<Output> {
    let run =
        context.on_device(|device| open(&arguments.source, arguments.project_onto.as_deref(), device, context))?;
    let out = &arguments.out;
    let model =
        arguments.class.as_ref().map_or_else(|| Ok(run.model().clone()), |class| run.model().of_class(class))?;
    let model = arguments.walk.map_or(Ok(model.clone()), |[from, to]| model.walking(from, to))?;
    let is_grid = out.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("png"));
    let count = arguments.count.unwrap_or(model.usual_count(out));
    model.write_samples_watched(count, arguments.seed, out, &context.terminal)?;
    let text = format!("wrote {count} samples of update {} to {}", run.update(), out.display());
    let mut result = json!({ "out": out.to_string_lossy(), "count": count, "update": run.update() });
    if let Some(labels) = model.labels(count, arguments.seed).filter(|_| !is_grid) {
        result["labels"] = json!(labels);
    }
    Ok(Output::new(text, result))
}

pub(super) fn export(arguments: &Export, context: &Context) -> Result<Output> {
    let run = context.on_device(|device| open(&arguments.source, None, device, context))?;
    let out = &arguments.out;
    run.model().export(out)?;
    context.warn_unless_safetensors(out);
    run.model().export_caveat().inspect(|caveat| context.terminal.notice(&format!("warning: {caveat}")));
    let text = format!("wrote the weights of update {} to {}", run.update(), out.display());
    Ok(Output::new(text, json!({ "out": out.to_string_lossy(), "update": run.update() })))
}

pub(super) fn eval(arguments: Eval, context: &Context) -> Result<Output> {
    let scores = if let Some(run) = arguments.run {
        let options =
            EvalOptions { data: arguments.data, classifier: arguments.classifier, samples: arguments.samples };
        let source = RunSource { run, checkpoint: arguments.checkpoint };
        let project_onto = arguments.project_onto.as_deref();
        context
            .on_device(|device| open(&source, project_onto, device, context)?.evaluate(&options, &context.terminal))?
    } else {
        let Eval { data, classifier, samples, shape, transpose, .. } = arguments;
        let labels = arguments.labels.unwrap_or_default();
        let scoring = SourceScoring { data, classifier, samples, shape, transpose, labels };
        scoring.score(&arguments.images.unwrap_or_default(), context.device_choice()?, &context.terminal)?
    };
    Ok(Output::new(describe_scores(&scores), scores))
}

fn open(source: &RunSource, project_onto: Option<&str>, device: &Device, context: &Context) -> Result<StoredRun> {
    let run = StoredRun::open(&source.run, source.checkpoint, device, &context.terminal)?;
    match project_onto {
        Some(config) => run.projected_onto(&Config::load_with(&context.catalogue, config, &[])?, &context.terminal),
        None => Ok(run),
    }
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

fn describe_pairwise(values: [Option<f64>; 3], features: Features) -> String {
    let named = ["KID", "precision", "recall"].into_iter().zip(values);
    named.filter_map(|(name, value)| Some(format!(", {} {:.4}", features.label(name), value?))).collect()
}

fn describe_scores(scores: &Scores) -> String {
    let more = describe_pairwise([scores.kid, scores.precision, scores.recall], scores.features);
    let shares: Vec<String> = scores.class_shares.iter().map(|share| format!("{:.0}%", 100.0 * share)).collect();
    let mut text = format!("{}{more}\n", scores.headline(4));
    let shares = if shares.is_empty() { String::new() } else { format!("; class shares {}", shares.join(" ")) };
    text += &format!(
        "from {} samples, by {}{shares}\n",
        scores.samples,
        scores.features.network(&scores.classifier_sha256)
    );
    if let Some(TreatedScores { treatment, fid, kid, precision, recall, data_fid }) = &scores.treated {
        let more = describe_pairwise([*kid, *precision, *recall], scores.features);
        let name = scores.features.label("FID");
        text +=
            &format!("against the {treatment} data: {name} {fid:.4}{more}; that data's own {name} is {data_fid:.4}\n");
    }
    if let Some(copies) = &scores.copies {
        text += &format!("{}{copies}\n", if copies.copying { "warning: this is copying: " } else { "" });
    }
    for (name, &farthest) in &scores.each_sample {
        let slack = (farthest > 0.0).then(|| format!(" to a distance of {farthest:.1e}"));
        text += &format!("{name}: every sample meets it{}\n", slack.unwrap_or_default());
    }
    if let Some(share) = scores.as_asked {
        let of_real =
            scores.real_as_labelled.map(|real| format!(", and {:.1}% of the real images in their own", 100.0 * real));
        text +=
            &format!("it puts {:.1}% in the class that was asked for{}\n", 100.0 * share, of_real.unwrap_or_default());
    }
    for (name, bound) in &scores.bounds {
        let limits = [("at least", bound.min), ("at most", bound.max)];
        let wanted = limits.iter().filter_map(|(side, limit)| Some(format!("{side} {}", (*limit)?))).join(" and ");
        let [low, high] = bound.interval;
        let verdict = if bound.missed { "MISSED" } else { "met within the interval" };
        text += &format!("{name}: {:.4} (95%: {low:.4} to {high:.4}), wanted {wanted}: {verdict}\n", bound.value);
    }
    text
}

/// The layers and the order of the weights are given in comments, so the whole text is still a config.
fn describe_plan(plan: &Plan) -> String {
    let mut text = plan.config.to_toml();
    text += &format!("\n# The images are {}.\n", plan.shape);
    if !plan.classes.is_empty() {
        text += &format!("# Their classes, in the networks' order: {}.\n", plan.classes.iter().join(", "));
    }
    for (player, network) in [("generator", &plan.generator_layers), ("discriminator", &plan.discriminator_layers)] {
        let layers = network.summary();
        let layout = network.layout();
        text += &format!("\n# The {player} takes {:?}:\n", layers[0].input);
        let rows =
            table(&["layer", "in torch.nn", "gives", "weights"], layers.into_iter().flat_map(layer_rows).collect());
        text.extend(rows.lines().map(|line| format!("#   {line}\n")));
        text += &format!("# The {player}'s {} weights, each tensor row-major:\n", layout.size());
        for tensor in layout.parameters() {
            text += &format!("#   {:<11} {:<18} {:?}\n", tensor.name, format!("{:?}", tensor.shape), tensor.range);
        }
    }
    text
}

/// A block's layers have rows of their own.
fn layer_rows(layer: LayerSummary) -> Vec<Vec<String>> {
    let module = if layer.inner.is_empty() { layer.module } else { "acvi.torch.Residual, of:".into() };
    let own = vec![layer.name, module, format!("{:?}", layer.output), layer.weights.to_string()];
    std::iter::once(own).chain(layer.inner.into_iter().flat_map(layer_rows)).collect()
}
