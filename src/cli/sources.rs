//! `data` and `classifier`.

use crate::Result;
use crate::data::{self, Images};
use crate::eval::{ClassifierOptions, train_classifier_with};
use serde_json::json;

use super::arguments::{Classifier, Data};
use super::{Context, Output};

pub(super) fn data(command: Data, context: &Context) -> Result<Output> {
    match command {
        Data::Fetch { name, mirror } => {
            let folder = data::fetch(name, &mirror, &context.terminal)?;
            let text = format!("{name} is verified, in {}", folder.display());
            Ok(Output::new(text, json!({ "name": name, "folder": folder.to_string_lossy() })))
        }
        Data::Info { source, reading } => {
            let images =
                Images::load_as(&source, reading.shape.unwrap_or_default(), reading.transpose, &context.terminal)?;
            let found = images.describe();
            let labels = if found.labelled {
                let names: Vec<String> = images.classes().iter().map(ToString::to_string).collect();
                let names = if found.class_names.is_empty() {
                    String::new()
                } else {
                    format!("\nclasses {}", names.join(", "))
                };
                format!("images in each class {:?}{names}", found.class_counts)
            } else {
                "no labels".into()
            };
            let text = format!(
                "{} images of {}, mean ink {:.4}, {labels}\npixels' SHA-256 {}",
                found.count, found.shape, found.mean_ink, found.pixels_sha256
            );
            Ok(Output::new(text, found))
        }
    }
}

pub(super) fn classifier(command: Classifier, context: &Context) -> Result<Output> {
    let Classifier::Train { data, out, epochs, network, reading } = command;
    let mut options = ClassifierOptions::default();
    options.epochs = epochs;
    options.network = network;
    options.sizing = reading.shape.unwrap_or_default();
    options.transpose = reading.transpose;
    let report = context.on_device(|device| train_classifier_with(&data, &options, &out, device, &context.terminal))?;
    let text = format!(
        "wrote {}, for {} images: {:.2}% right on {} test images",
        out.display(),
        report.shape,
        100.0 * report.test_accuracy,
        report.test_images
    );
    Ok(Output::new(text, report))
}
