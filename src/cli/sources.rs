//! `data` and `classifier`.

use acvi::Result;
use acvi::data::{self, Images};
use acvi::eval::train_classifier;
use serde_json::json;

use super::arguments::{Classifier, Data};
use super::{Context, Output};

pub fn data(command: Data, context: &Context) -> Result<Output> {
    match command {
        Data::Fetch { name, mirror } => {
            let folder = data::fetch(name, &mirror, &context.terminal)?;
            let text = format!("{name} is verified, in {}", folder.display());
            Ok(Output::new(text, json!({ "name": name, "folder": folder.to_string_lossy() })))
        }
        Data::Info { source, transpose } => {
            let found = Images::load(&source, &context.terminal)?.transposed_if(transpose).describe();
            let labels = if found.labelled {
                format!("images in each class {:?}", found.class_counts)
            } else {
                "no labels".into()
            };
            let text = format!(
                "{} images, mean ink {:.4}, {labels}\npixels' SHA-256 {}",
                found.count, found.mean_ink, found.pixels_sha256
            );
            Ok(Output::new(text, found))
        }
    }
}

pub fn classifier(Classifier::Train { data, out, epochs, transpose }: Classifier, context: &Context) -> Result<Output> {
    let report = train_classifier(&data, transpose, epochs, &out, &context.device()?, &context.terminal)?;
    let text = format!(
        "wrote {}: {:.2}% right on {} test images",
        out.display(),
        100.0 * report.test_accuracy,
        report.test_images
    );
    Ok(Output::new(text, report))
}
