//! `data` and `classifier`.

use itertools::Itertools;
use serde_json::json;

use super::arguments::{Classifier, Data};
use super::{Context, Output};
use crate::Result;
use crate::data::{self, Description, Images, ReadOptions};
use crate::eval::{ClassifierOptions, train_classifier_with};

pub(super) fn data(command: Data, context: &Context) -> Result<Output> {
    match command {
        Data::Fetch { name, mirror } => {
            let folder = data::fetch(name, &mirror, &context.terminal)?;
            let text = format!("{name} is verified, in {}", folder.display());
            Ok(Output::new(text, json!({ "name": name, "folder": folder.to_string_lossy() })))
        }
        Data::Info { source, reading } => {
            let images = Images::read(&source, &reading.options(), &context.terminal)?;
            let found = images.describe();
            let Description { count, shape, mean_ink, pixels_sha256, class_counts, .. } = &found;
            let mut text = format!("{count} images of {shape}, mean ink {mean_ink:.4}, ");
            text += &if found.labelled { format!("images in each class {class_counts:?}") } else { "no labels".into() };
            if !found.class_names.is_empty() {
                text += &format!("\nclasses {}", images.classes().iter().join(", "));
            }
            text += &format!("\npixels' SHA-256 {pixels_sha256}");
            Ok(Output::new(text, found))
        }
    }
}

pub(super) fn classifier(command: Classifier, context: &Context) -> Result<Output> {
    let Classifier::Train { data, out, epochs, network, reading } = command;
    let ReadOptions { sizing, transpose, labels, .. } = reading.options();
    let options = ClassifierOptions { sizing, transpose, labels, epochs, network };
    let report = context.on_device(|device| train_classifier_with(&data, &options, &out, device, &context.terminal))?;
    context.warn_unless_safetensors(&out);
    let accuracy = format!("{:.2}% right on {} test images", 100.0 * report.test_accuracy, report.test_images);
    let text = format!("wrote {}, for {} images: {accuracy}", out.display(), report.shape);
    Ok(Output::new(text, report))
}
