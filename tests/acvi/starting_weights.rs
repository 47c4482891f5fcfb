//! `model.init`, with state dicts as people wrap and name them.

use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::sample::Index;

use crate::support::formats::pth;
use crate::support::{Scratch, assert_close, assert_has, project_file, read_tensors, seeded};

type Tensors = BTreeMap<String, (Vec<usize>, Vec<f32>)>;

const TRAIN: &str =
    "train tiny.toml --set model.width=4 --set model.init=init.pth --set updates=1 --set method.lr=1e-12";

/// PyTorch's two networks at width 4, with `g.` and `d.` replaced. One without a prefix is left out.
fn networks(prefixes: [Option<&str>; 2]) -> Tensors {
    let rename = |name: &str| {
        Some(format!("{}{}", prefixes[["g.", "d."].iter().position(|own| name.starts_with(own))?]?, &name[2..]))
    };
    let stored = read_tensors(&project_file("tests/fixtures/parity-w4.safetensors"));
    stored.into_iter().filter_map(|(name, tensor)| Some((rename(&name)?, tensor))).collect()
}

fn with(mut tensors: Tensors, name: &str, shape: &[usize]) -> Tensors {
    tensors.insert(name.into(), (shape.to_vec(), vec![0.5; shape.iter().product()]));
    tensors
}

/// Trains from the file, checks which of `g.` and `d.` came from it, and returns what was said.
#[track_caller]
fn check(file: Vec<u8>, loaded: &[&str]) -> String {
    let scratch = Scratch::with_config("");
    scratch.write("init.pth", file);
    let said = scratch.notices(&format!("{TRAIN} --out run"));
    let (ours, theirs) = (scratch.weights("run"), networks([Some("g."), Some("d.")]));
    for (name, (_, values)) in theirs.iter().filter(|(name, _)| loaded.contains(&&name[..2])) {
        assert_close(&ours[name], &values.iter().map(|&value| value.into()).collect::<Vec<_>>(), 1e-9);
    }
    assert_eq!(said.contains("starts from the seed"), loaded.len() == 1, "{said}");
    said
}

#[test]
fn wrapped_and_nested_state_dicts_load() {
    for (prefixes, within) in [
        (["g.module.", "d."], None),
        (["g._orig_mod.", "d."], None),
        (["module.g.", "module.d."], None),
        (["g.", "d."], Some("state_dict")),
        (["netG.module.main.", "netD.module.main."], Some("model")),
        (["first.", "second."], None),
    ] {
        let tensors = with(networks(prefixes.map(Some)), &format!("{}1.running_mean", prefixes[0]), &[32]);
        let said = check(pth(&tensors, within), &["g.", "d."]);
        assert_has(&said, &["loaded the discriminator", "and the generator", prefixes[0]]);
        assert!(!said.contains("warning"), "{said}");
    }
}

#[test]
fn one_network_is_known_by_its_shapes() {
    for prefix in ["main.", "", "layers.block"] {
        let said = check(pth(&networks([Some(prefix), None]), None), &["g."]);
        assert_has(&said, &["loaded the generator", "the discriminator starts from the seed"]);
        assert_has(
            &check(pth(&networks([None, Some(prefix)]), None), &["d."]),
            &["the generator starts from the seed"],
        );
    }
}

#[test]
fn whatever_else_a_checkpoint_holds_is_named() {
    let mut tensors = with(networks([Some("generator."), Some("d.")]), "optimizer.state.0.exp_avg", &[128, 32, 3, 3]);
    let averaged = networks([Some("generator_ema."), None]).into_iter();
    tensors.extend(averaged.map(|(name, (shape, values))| (name, (shape, vec![0.0; values.len()]))));
    assert_has(
        &check(pth(&tensors, None), &["g.", "d."]),
        &["warning", "generator_ema.0.weight", "optimizer.state.0.exp_avg"],
    );
}

#[test]
fn a_network_that_would_compute_something_else_is_refused() {
    let (scratch, plain) = (Scratch::with_config(""), networks([Some("g."), Some("d.")]));
    let without = |name: &str| plain.clone().into_iter().filter(|(other, _)| other != name).collect();
    for (tensors, words) in [
        (with(plain.clone(), "g.9.bias", &[1]), "no place for `g.9.bias`"),
        (with(plain.clone(), "g.0.bias", &[32]), "no place for `g.0.bias`"),
        (with(networks([Some("g.main."), Some("d.")]), "g.embedding.weight", &[10, 8]), "`g.embedding.weight`"),
        (with(plain.clone(), "g.0.weight", &[100, 32, 3, 3]), "[128, 32, 3, 3] of `g.0.weight`"),
        (without("d.3.bias"), "`d.3.bias`"),
        (
            networks([Some("a."), None]).into_iter().chain(networks([Some("b."), None])).collect(),
            "`a.*`, `b.*` could each be",
        ),
        (with(Tensors::new(), "fc.weight", &[3, 5]), "neither of the two networks, but `fc.weight` [3, 5]"),
    ] {
        scratch.write("init.pth", pth(&tensors, None));
        scratch.refused(&format!("{TRAIN} --out run"), &["init.pth", words]);
    }
}

/// The stored run began from a file with a bias, which is refused today.
#[test]
fn a_stored_run_resumes_whatever_its_starting_weights_were() {
    let scratch = Scratch::new();
    crate::durability::unpack(&scratch, "run-from-weights-format-1.zip");
    assert_eq!(scratch.json("resume run --updates 4")["update"], 4);
    assert!(scratch.path("run/events.out.tfevents.acvi.000002").exists());
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn no_tensor_goes_unmentioned(prefix in "(g\\.|d\\.|module\\.|x\\.)?", leaf in "(weight|bias|scale|weight_u)", like: Index, dropped: Option<Index>) {
        let (scratch, mut tensors) = (Scratch::with_config(""), networks([Some("g."), Some("d.")]));
        let (name, shape) = (format!("{prefix}extra.{leaf}"), like.get(&tensors.values().collect::<Vec<_>>()).0.clone());
        let gone = dropped.map(|at| at.get(&tensors.keys().cloned().collect::<Vec<_>>()).clone());
        tensors.retain(|other, _| Some(other) != gone.as_ref());
        scratch.write("init.pth", pth(&with(tensors, &name, &shape), None));
        let output = scratch.run(&format!("{TRAIN} --dry-run"));
        let said = crate::support::stderr(&output);
        match output.status.code() {
            Some(0) => prop_assert!(said.contains(&name) && gone.is_none(), "{said}"),
            status => prop_assert!(status == Some(2) && said.lines().count() == 1, "{said}"),
        }
    }
}

#[test]
fn a_weight_norm_is_worked_into_the_weight() {
    let mut tensors = networks([Some("g."), Some("d.")]);
    let (shape, weight) = tensors.remove("d.2.weight").unwrap();
    let rows = weight.chunks(weight.len() / shape[0]);
    let lengths =
        rows.map(|row| row.iter().map(|value| f64::from(*value).powi(2)).sum::<f64>().sqrt() as f32).collect();
    tensors.insert("d.2.weight_g".into(), (vec![shape[0], 1, 1, 1], lengths));
    tensors.insert("d.2.weight_v".into(), (shape, weight.iter().map(|value| 4.0 * value).collect()));
    let scratch = Scratch::with_config("");
    scratch.write("init.pth", pth(&tensors, None));
    assert_has(&scratch.notices(&format!("{TRAIN} --out run")), &["`weight_norm`"]);
    assert_close(&scratch.weights("run")["d.2.weight"], &Vec::from_iter(weight.into_iter().map(f64::from)), 1e-7);
}

mod external {
    use super::*;
    use crate::support::{numbers, peer};

    #[test]
    #[ignore = "needs Python with PyTorch"]
    fn wrapped_layers_give_the_weights_that_pytorch_computes_with() {
        let scratch = Scratch::with_config(
            "model.latent = 5\nmodel.generator = [{ kind = 'linear', outputs = 147 }, { kind = 'reshape', shape = [3, 7, 7] }, \
             { kind = 'conv-transpose', outputs = 3, kernel = 4, stride = 4 }, { kind = 'conv', kernel = 1 }]",
        );
        let theirs = peer(&scratch, "wrapped.py", &[]);
        assert_eq!(theirs.as_object().unwrap().len(), 7);
        for (name, layers) in theirs.as_object().unwrap() {
            scratch.json(&format!("{} --out {name}", TRAIN.replace("init.pth", &format!("{name}.pth"))));
            let ours = scratch.weights(name);
            layers
                .as_object()
                .unwrap()
                .iter()
                .for_each(|(key, values)| assert_close(&ours[key], &numbers(values), 1e-5));
        }
    }
}
