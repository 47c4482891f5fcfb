//! Scores by DINOv2, from a folder and by name.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use safetensors::Dtype;
use safetensors::tensor::TensorView;
use serde_json::json;

use crate::support::servers::{answer, serve};
use crate::support::{Scratch, assert_error, assert_has, json_of};

const FILES: [&str; 3] = ["config.json", "preprocessor_config.json", "model.safetensors"];
const SCORE: &str = "eval --images photos.npz --data photos.npz --samples 20 --json --classifier";

/// With a model of one block and eight features in the folder `tiny-dino`.
fn with_model() -> Scratch {
    let scratch = Scratch::with_photos("");
    let config = json!({
        "model_type": "dinov2", "hidden_size": 8, "num_hidden_layers": 1, "num_attention_heads": 2, "mlp_ratio": 1,
        "patch_size": 4, "image_size": 12,
    });
    let preprocessing = json!({ "size": { "shortest_edge": 20 }, "crop_size": { "height": 16, "width": 16 } });
    let mut shapes = BTreeMap::from([
        ("embeddings.cls_token".to_owned(), vec![1, 1, 8]),
        ("embeddings.position_embeddings".into(), vec![1, 10, 8]),
        ("encoder.layer.0.layer_scale1.lambda1".into(), vec![8]),
        ("encoder.layer.0.layer_scale2.lambda1".into(), vec![8]),
    ]);
    let linear = ["query", "key", "value"].map(|name| format!("attention.attention.{name}"));
    let linear = linear.into_iter().chain(["attention.output.dense", "mlp.fc1", "mlp.fc2"].map(String::from));
    let in_block = linear.map(|name| (name, vec![8, 8])).chain(["norm1", "norm2"].map(|name| (name.into(), vec![8])));
    let outer = [("embeddings.patch_embeddings.projection".into(), vec![8, 3, 4, 4]), ("layernorm".into(), vec![8])];
    for (name, shape) in in_block.map(|(name, shape)| (format!("encoder.layer.0.{name}"), shape)).chain(outer) {
        shapes.extend([(format!("{name}.weight"), shape), (format!("{name}.bias"), vec![8])]);
    }
    let draw = |(name, shape): (&String, &Vec<usize>)| acvi::Stream::new(0, name, 0).normals(shape.iter().product());
    let values: Vec<Vec<f32>> = shapes.iter().map(draw).collect();
    let views = shapes.into_iter().zip(&values).map(|((name, shape), values)| {
        (name, TensorView::new(Dtype::F32, shape, bytemuck::cast_slice(values)).unwrap())
    });
    scratch.write("tiny-dino/model.safetensors", safetensors::serialize(views, None).unwrap());
    scratch.write("tiny-dino/config.json", config.to_string());
    scratch.write("tiny-dino/preprocessor_config.json", preprocessing.to_string());
    scratch
}

#[test]
fn a_model_is_downloaded_once_and_scores_as_its_folder_does() {
    let scratch = with_model();
    let files =
        FILES.map(|file| (format!("/own/dino/resolve/main/{file} "), scratch.read(&format!("tiny-dino/{file}"))));
    let requests = Arc::new(Mutex::new(0));
    let counted = requests.clone();
    let hub = serve(move |head, stream| {
        *counted.lock().unwrap() += 1;
        match files.iter().find(|(path, _)| head.contains(path)) {
            Some((_, bytes)) => answer(stream, "200 OK", bytes.len(), bytes),
            None if head.contains("portal") => answer(stream, "200 OK", 6, b"<html>"),
            None => answer(stream, "404 Not Found", 0, b""),
        }
    });
    let by_name = |name: &str| scratch.command(&format!("{SCORE} {name}")).env("HF_ENDPOINT", &hub).output().unwrap();
    let wanted = json_of(&scratch.run(&format!("{SCORE} tiny-dino")));
    assert!(wanted["features"] == "dinov2" && wanted["fid"].as_f64().unwrap() > 0.0 && wanted.get("is").is_none());
    assert_eq!([json_of(&by_name("own/dino")), json_of(&by_name("own/dino"))], [wanted.clone(), wanted]);
    assert_error(&by_name("models/mine.safetensors"), 2, &["mine.safetensors"]);
    assert_eq!(*requests.lock().unwrap(), 3);
    assert_error(&by_name("own/dinosaur"), 1, &["`own/dinosaur`", "404", "Check its name"]);
    assert_error(&by_name("portal/dino"), 1, &["what came is not that file"]);
    assert_eq!(scratch.names_in("cache/models"), ["own"]);
}

#[test]
fn offline_the_error_says_where_the_files_go_and_they_work_there() {
    let scratch = with_model();
    let line = format!("{SCORE} facebook/dinov2-small");
    let folder = scratch.path("cache").join("models").join("facebook").join("dinov2-small");
    assert_error(&scratch.run(&line), 1, &[&FILES.join(", "), folder.to_str().unwrap()]);
    assert_error(&scratch.command(&line).env("HF_HUB_OFFLINE", "1").output().unwrap(), 1, &["HF_HUB_OFFLINE"]);
    let put_in = |folder: &str| {
        FILES.map(|file| scratch.write(&format!("{folder}/{file}"), scratch.read(&format!("tiny-dino/{file}"))))
    };
    put_in("cache/models/facebook/dinov2-small");
    put_in("hub/models--facebook--dinov2-base/snapshots/abc");
    scratch.write("hub/models--facebook--dinov2-base/refs/main", "abc");
    assert_eq!(json_of(&scratch.run(&line)), json_of(&scratch.run(&line.replace("small", "base"))));
}

#[test]
fn a_run_is_scored_by_a_name_or_a_folder_and_keeps_no_copy() {
    let scratch = with_model();
    for file in FILES {
        scratch.write(&format!("cache/models/own/dino/{file}"), scratch.read(&format!("tiny-dino/{file}")));
    }
    for (run, model) in [("named", "own/dino"), ("local", "tiny-dino")] {
        let scored = format!("--set eval.classifier={model} --set eval.every=2 --set eval.samples=20");
        scratch.json(&format!("train tiny.toml {scored} --set updates=2 --out {run}"));
        let printed = String::from_utf8(scratch.run(&format!("resume {run} --updates 4")).stdout).unwrap();
        assert_has(&printed, &["DINOv2-FID", "by DINOv2"]);
        assert!(!scratch.path(run).join("inputs").exists());
    }
    assert_eq!(scratch.json("eval named"), scratch.json("eval local"));
}

#[test]
fn another_model_or_a_damaged_one_is_refused() {
    let scratch = with_model();
    let line = format!("{SCORE} tiny-dino").replace(" --json", "");
    scratch.refused(&format!("{line}/model.safetensors"), &["give its whole folder"]);
    for (file, from, to, words) in [
        (0, "\"dinov2\"", "\"vit\"", "`model_type` is `vit`"),
        (0, "\"hidden_size\":8", "\"hidden_size\":16", "does not fit the config.json"),
        (0, "\"num_attention_heads\":2", "\"num_attention_heads\":0", "`num_attention_heads`"),
        (0, "\"patch_size\":4", "\"patch_size\":\"4\"", "patch_size"),
        (0, "{", "{\"use_swiglu_ffn\":true,", "plain GELU"),
        (1, "\"height\":16", "\"height\":21", "`crop_size.height`"),
        (1, "{", "{\"resample\":2,", "bicubically"),
    ] {
        let path = format!("tiny-dino/{}", FILES[file]);
        let whole = scratch.text(&path);
        scratch.write(&path, whole.replacen(from, to, 1));
        scratch.refused(&line, &["tiny-dino", words]);
        scratch.write(&path, whole);
    }
    std::fs::remove_file(scratch.path("tiny-dino/preprocessor_config.json")).unwrap();
    scratch.refused(&line, &["has no preprocessor_config.json"]);
}

mod external {
    use crate::support::gpu;
    use acvi::data::Sizing;
    use acvi::device::DeviceChoice;
    use acvi::eval::Classifier;

    use super::*;
    use crate::support::formats::{colour_png, digits, photos, pngs};
    use crate::support::{assert_close, numbers, peer};

    #[test]
    #[ignore = "needs Hugging Face, Python with transformers, and a GPU or software Vulkan"]
    fn the_published_model_gives_the_features_of_transformers() {
        let scratch = Scratch::new();
        let sizes = [("square", 9, 32, 32), ("wide", 2, 27, 45), ("tall", 2, 128, 95)];
        for (folder, count, height, width) in sizes {
            for (index, image) in photos(count, height, width).0.chunks(3 * height * width).enumerate() {
                scratch.write(&format!("{folder}/{index}.png"), colour_png(image, height, width));
            }
        }
        scratch.write("grey/0.png", &pngs(&digits(1).0)[0]);
        let mut download = scratch.command("eval --images wide --data tall --classifier facebook/dinov2-small --json");
        // This is the one test that goes out, so it gets the machine's way there back.
        let is_of_network =
            |name: &str| name.starts_with("SSL_") || name.to_lowercase().ends_with("_proxy") || name == "HF_ENDPOINT";
        download.env_remove("HF_ENDPOINT").envs(std::env::vars().filter(|(name, _)| is_of_network(name)));
        assert_eq!(json_of(&download.output().unwrap())["features"], "dinov2");
        let model = "cache/models/facebook/dinov2-small";
        let folders = ["square", "wide", "tall", "grey"];
        let theirs = peer(&scratch, "dinov2.py", &[&[model][..], &folders].concat());
        let classifier = Classifier::load(&scratch.path(model)).unwrap();
        for (position, device) in (0..4).map(|at| (at, DeviceChoice::Cpu)).chain([(3, gpu())]) {
            let images = scratch.images_as(folders[position], Sizing::Native).0;
            let ours = classifier.features(&images, &device.open().unwrap().0).unwrap();
            let ours = Vec::from_iter(ours.into_iter().map(f64::from));
            let wanted = numbers(&theirs[position]);
            let worst = ours.iter().zip(&wanted).fold(0.0_f64, |worst, (a, b)| worst.max((a - b).abs()));
            println!("{} on {device:?}: within {worst:.1e}", folders[position]);
            assert_close(&ours, &wanted, 1e-3);
        }
    }
}
