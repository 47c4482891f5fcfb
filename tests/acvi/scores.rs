//! FID, IS, KID, precision and recall.

use serde_json::Value;

use crate::support::formats::{digits, idx, npy_f64, npz, sha256};
use crate::support::{Scratch, assert_close, json_of, numbers, project_file, stderr};

const KEYS: [&str; 5] = ["fid", "is", "kid", "precision", "recall"];

/// 600 real images, and 407 others with every second pixel blanked.
fn with_images() -> Scratch {
    let (scratch, (pixels, _)) = (Scratch::new(), digits(1007));
    let striped: Vec<u8> = pixels[600 * 784..].iter().enumerate().map(|(at, pixel)| pixel * (at % 2) as u8).collect();
    scratch.write("real.idx", idx(&[600, 28, 28], &pixels[..600 * 784]));
    scratch.write("fake.idx", idx(&[407, 28, 28], &striped));
    scratch
}

fn check_against(ours: &Value, theirs: &Value) {
    for key in KEYS {
        let wanted = theirs[key].as_f64().unwrap();
        assert_close(&[ours[key].as_f64().unwrap()], &[wanted], 1e-4 * wanted.abs());
    }
    assert_close(&numbers(&ours["class_shares"]), &numbers(&theirs["class_shares"]), 1e-12);
}

#[test]
fn a_legacy_pth_gives_the_scores_that_scipy_gave() {
    let (scratch, classifier) =
        (with_images(), std::fs::read(project_file("tests/fixtures/tiny-classifier.pth")).unwrap());
    scratch.write("tiny.pth", &classifier);
    let ours = scratch.json("eval --images fake.idx --data real.idx --classifier tiny.pth");
    check_against(
        &ours,
        &serde_json::from_slice(&std::fs::read(project_file("tests/fixtures/tiny-classifier-scores.json")).unwrap())
            .unwrap(),
    );
    assert_eq!((&ours["samples"], &ours["classifier_sha256"]), (&407.into(), &sha256(&classifier).into()));
}

#[test]
fn fid_statistics_stand_for_the_real_images() {
    let (scratch, weights) = (with_images(), crate::support::read_tensors(&project_file("models/mnist.safetensors")));
    let layer = |name: &str, inputs: Vec<f64>| -> Vec<f64> {
        let [weight, bias] = ["weight", "bias"].map(|part| &weights[&format!("model.{name}.{part}")].1);
        let unit = |row: &[f32]| row.iter().zip(&inputs).map(|(weight, input)| f64::from(*weight) * input).sum::<f64>();
        weight.chunks(inputs.len()).zip(bias).map(|(row, bias)| unit(row) + f64::from(*bias)).collect()
    };
    let of_image = |image: &[u8]| {
        let hidden = layer("fc1", image.iter().map(|pixel| f64::from(*pixel) / 255.0).collect());
        layer("fc2", hidden.into_iter().map(|value| value.max(0.0)).collect())
    };
    let features: Vec<Vec<f64>> = digits(600).0.chunks(784).map(of_image).collect();
    let size = features[0].len();
    let mu: Vec<f64> = (0..size).map(|at| features.iter().map(|own| own[at]).sum::<f64>() / 600.0).collect();
    let covariance =
        |a: usize, b: usize| features.iter().map(|own| (own[a] - mu[a]) * (own[b] - mu[b])).sum::<f64>() / 599.0;
    let sigma: Vec<f64> = (0..size * size).map(|at| covariance(at / size, at % size)).collect();
    let statistics =
        |mu: &[f64], sigma: &[f64]| npz(&[("mu", npy_f64(&[mu.len()], mu)), ("sigma", npy_f64(&[mu.len(); 2], sigma))]);
    scratch.write("real.npz", statistics(&mu, &sigma));
    scratch.json("train --set model.width=1 --set updates=1 --set eval.every=0 --out run");
    for scored in ["--images fake.idx", "run --samples 300"] {
        let [ours, of_images] =
            ["npz", "idx"].map(|ending| scratch.json(&format!("eval {scored} --data real.{ending}")));
        assert_close(&[ours["fid"].as_f64().unwrap() / of_images["fid"].as_f64().unwrap()], &[1.0], 1e-4);
        assert!(ours.get("kid").is_none() && ours["is"] == of_images["is"]);
    }
    scratch.refused("data info real.npz --shape native", &["FID statistics", "acvi eval --data"]);
    scratch.write("other.npz", statistics(&[0.0; 2], &[1.0, 0.0, 0.0, 1.0]));
    scratch.refused("eval --images fake.idx --data other.npz", &["of 2 features", "--classifier"]);
}

#[test]
fn a_wrapped_classifier_loads_and_a_further_layer_is_named() {
    let scratch = with_images();
    let plain = crate::support::read_tensors(&project_file("models/mnist.safetensors"));
    let mut wrapped: std::collections::BTreeMap<_, _> =
        plain.into_iter().map(|(name, tensor)| (format!("module.{name}"), tensor)).collect();
    wrapped.insert("module.model.norm.weight".into(), (vec![2], vec![1.0; 2]));
    scratch.write("wrapped.pth", crate::support::formats::pth(&wrapped, Some("state_dict")));
    let output = scratch.run("eval --images fake.idx --data real.idx --classifier wrapped.pth --json");
    assert_eq!(json_of(&output)["fid"], scratch.json("eval --images fake.idx --data real.idx")["fid"]);
    assert!(stderr(&output).contains("norm.weight` is passed over"));
}

#[test]
fn nothing_in_a_pickle_is_run() {
    let scratch = with_images();
    let legacy_magic = &std::fs::read(project_file("tests/fixtures/tiny-classifier.pth")).unwrap()[..15];
    for start in [&[][..], legacy_magic] {
        scratch.write("trap.pth", [start, b"\x80\x02cos\nsystem\nX\x09\x00\x00\x00touch ran\x85R."].concat());
        scratch.refused("eval --images fake.idx --classifier trap.pth", &["trap.pth"]);
        assert!(!scratch.path("ran").exists());
    }
}

#[test]
fn equal_sets_score_zero_and_order_hardly_matters() {
    let scratch = with_images();
    assert_eq!(scratch.json("eval --images real.idx --data real.idx")["fid"], 0.0);
    // Reversed, the images fall into other batches.
    let reversed: Vec<u8> = digits(600).0.chunks(784).rev().flatten().copied().collect();
    scratch.write("reversed.idx", idx(&[600, 28, 28], &reversed));
    assert!((0.0..1e-4).contains(&scratch.json("eval --images reversed.idx --data real.idx")["fid"].as_f64().unwrap()));
}

#[test]
fn a_singular_covariance_gives_a_finite_score_and_a_warning() {
    let scratch = with_images();
    scratch.write("collapsed.idx", idx(&[20, 28, 28], &digits(1).0.repeat(20)));
    let output = scratch.run("eval --images collapsed.idx --data real.idx --json");
    let scores = json_of(&output);
    assert!(
        scores["fid"].as_f64().unwrap() > 1.0 && stderr(&output).contains("20 samples are too few for 256 features")
    );
    assert_eq!((&scores["recall"], &scores["class_shares"][5]), (&(1.0 / 600.0).into(), &1.0.into()));
    assert_close(&[scores["is"].as_f64().unwrap()], &[1.0], 1e-9);
}

#[test]
fn each_data_set_gets_its_own_built_in_classifier() {
    for name in ["mnist", "fashion-mnist"] {
        let scores = Scratch::new().json(&format!("eval --images {name}-sample --samples 500"));
        assert_eq!(
            scores["classifier_sha256"],
            sha256(&std::fs::read(project_file(&format!("models/{name}.safetensors"))).unwrap())
        );
        assert!(scores["is"].as_f64().unwrap() > 6.5);
    }
}

#[test]
fn a_trained_classifier_tells_the_classes_apart() {
    let scratch = with_images();
    let report = scratch.json("classifier train --data mnist-sample --epochs 2 --out new.safetensors");
    assert!(report["test_accuracy"].as_f64().unwrap() > 0.9 && report["test_images"] == 1000);
    assert_eq!(
        scratch.json("eval --images real.idx --data real.idx --classifier new.safetensors")["classifier_sha256"],
        report["classifier_sha256"]
    );
    scratch.refused("classifier train --data real.idx --out x.safetensors", &["no labels"]);
}

mod external {
    use super::*;

    #[test]
    #[ignore = "needs Python with torch and scikit-learn"]
    fn the_scores_match_scipy_and_scikit_learn() {
        let (scratch, classifier) = (with_images(), project_file("models/mnist.safetensors"));
        let theirs =
            crate::support::peer(&scratch, "scores.py", &[classifier.to_str().unwrap(), "real.idx", "fake.idx"]);
        check_against(&scratch.json("eval --images fake.idx --data real.idx"), &theirs);
    }

    #[test]
    #[ignore = "needs Python with torch and scikit-learn"]
    fn the_python_scripts_read_a_legacy_pth_and_run_nothing_in_it() {
        let (scratch, legacy) =
            (with_images(), std::fs::read(project_file("tests/fixtures/tiny-classifier.pth")).unwrap());
        scratch.write("tiny.pth", &legacy);
        let theirs = crate::support::peer(&scratch, "scores.py", &["tiny.pth", "real.idx", "fake.idx"]);
        check_against(&scratch.json("eval --images fake.idx --data real.idx --classifier tiny.pth"), &theirs);
        scratch.write("trap.pth", [&legacy[..15], b"\x80\x02cos\nsystem\nX\x09\x00\x00\x00touch ran\x85R."].concat());
        let output = crate::support::run_peer(&scratch, "scores.py", &["trap.pth", "real.idx", "fake.idx"]);
        assert!(stderr(&output).contains("os.system is no part of a state dict") && !scratch.path("ran").exists());
    }
}

mod papers {
    use super::*;

    #[test]
    #[ignore = "needs ACVI_TEST_MNIST (a folder of full MNIST) and ACVI_TEST_CLASSIFIER (the papers' .pth)"]
    fn real_images_get_the_reference_scores() {
        let [mnist, classifier] =
            ["ACVI_TEST_MNIST", "ACVI_TEST_CLASSIFIER"].map(|name| std::env::var(name).expect(name));
        for (images, fid, is) in [
            (format!("{mnist}/t10k-images-idx3-ubyte.gz"), 0.06835, 9.5049),
            (format!("{mnist} --samples 5000"), 0.09082, 9.5960),
            (mnist.clone(), 0.0, 9.6439),
        ] {
            let scores =
                Scratch::new().json(&format!("eval --images {images} --data {mnist} --classifier {classifier}"));
            assert_close(&[scores["fid"].as_f64().unwrap()], &[fid], 0.5e-5);
            assert_close(&[scores["is"].as_f64().unwrap()], &[is], 0.5e-4);
        }
    }
}
