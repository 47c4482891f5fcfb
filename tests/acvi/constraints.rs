//! What is exported satisfies the constraints, checked in f64 by plain loops.

use acvi::constraint::{HalfSpaces, Projection};
use nalgebra::DMatrix;

use crate::runs::{BOX, GAN_METHODS, HALF_SPACES};
use crate::support::formats::{grey, join, npy_f64, npz, picture, safetensors_f64, utf16};
use crate::support::{Scratch, assert_close, dot};

const FOUR_METHODS: [&str; 4] = ["gda", "eg", "i-acvi", "pi-acvi"];
const PLAYERS: [(&str, &str); 2] = [("generator", "g."), ("discriminator", "d.")];

/// Trains with and without the constraints, and checks that only the first stays within them.
fn check_delivery(constraints: &str, methods: &[&str], excess: impl Fn(&str, &[f64]) -> f64) {
    let scratch = Scratch::with_config(constraints);
    scratch.json("train tiny.toml --set constraints=[] --set updates=1 --out free");
    assert!(PLAYERS.iter().all(|(player, prefix)| excess(player, &scratch.flat_weights("free", prefix)) > 0.1));
    for method in methods {
        scratch.json(&format!("train tiny.toml --set method.name={method} --out {method}"));
        for (player, prefix) in PLAYERS {
            let excess = excess(player, &scratch.flat_weights(method, prefix));
            assert!(excess <= 0.0, "{method} leaves the {player} outside by {excess:e}");
        }
    }
}

#[test]
fn exports_lie_in_the_balls() {
    check_delivery("constraints = [{ kind = 'l2-ball', radius = 2 }]", &GAN_METHODS, |_, x| dot(x, x) - 4.0);
    check_delivery(
        "constraints = [{ kind = 'l1-ball', radius = 20 }]",
        &["gda", "pi-acvi", "frank-wolfe", "cgm"],
        |_, x| x.iter().map(|x| x.abs()).sum::<f64>() - 20.0,
    );
}

#[test]
fn exports_lie_in_the_box() {
    check_delivery(BOX, &GAN_METHODS, |_, x| x.iter().map(|x| (x - 0.3).max(-0.1 - x)).fold(f64::MIN, f64::max));
}

#[test]
fn exports_lie_in_the_random_half_spaces() {
    let excess = |player: &str, x: &[f64]| {
        let set = HalfSpaces::random(0, &format!("{player} 0"), 100, x.len(), Projection::Greedy).unwrap();
        set.rows().map(|(a, b)| dot(&a, x) - b).fold(f64::MIN, f64::max)
    };
    let hundred = HALF_SPACES.replace("10", "100");
    check_delivery(&hundred, &[&FOUR_METHODS[..], &["cgm"]].concat(), excess);
    check_delivery(&hundred.replace(" }", ", projection = 'exact' }"), &FOUR_METHODS, excess);
}

#[test]
fn the_template_row_pulls_the_batch_norm_scales_down() {
    // The row is 1 on each scale and small elsewhere, and its bound is just above 3.
    let scratch = Scratch::with_config("constraints = [{ kind = 'random-halfspaces', rows = 'template' }]");
    scratch.json("train tiny.toml --set model.width=16 --set updates=1 --set method.name=gda --out run");
    let scales = &scratch.weights("run")["g.1.weight"];
    assert!(scales.iter().all(|scale| (0.2..0.5).contains(scale)), "{scales:?}");
}

#[test]
fn constraints_on_chosen_layers_hold_together() {
    let scratch = Scratch::with_config(
        "constraints = [
            { kind = 'box', parameters = 'g.0.weight', min = -0.02, max = 0.02 },
            { kind = 'l2-ball', parameters = ['g.3.*', 'g.6.weight'], each = true, radius = 0.5 },
            { kind = 'equalities', player = 'generator', file = 'rows.npz' },
            { kind = 'spectral-norm', player = 'discriminator', max = 0.4 },
        ]",
    );
    let plan = scratch.json("train tiny.toml --set constraints=[] --dry-run");
    let size = plan["generator"].as_array().unwrap().last().unwrap()["range"]["end"].as_u64().unwrap() as usize;
    let (a, b): (Vec<f64>, _) =
        (acvi::Stream::new(0, "rows", 0).normals(3 * size).into_iter().map(f64::from).collect(), [1.0, -2.0, 0.5]);
    scratch.write("rows.npz", npz(&[("A", npy_f64(&[3, size], &a)), ("b", npy_f64(&[3], &b))]));
    for method in ["gda", "i-acvi", "pi-acvi", "cgm"] {
        scratch.json(&format!("train tiny.toml --set method.name={method} --set updates=14 --out {method}"));
        let (weights, flat) = (scratch.weights(method), scratch.flat_weights(method, "g."));
        assert!(weights["g.0.weight"].iter().all(|weight| weight.abs() <= 0.02 + 1e-5));
        for name in ["g.3.weight", "g.6.weight"] {
            assert!((0.3..=0.5 + 1e-5).contains(&dot(&weights[name], &weights[name]).sqrt()), "{method} {name}");
        }
        assert!(dot(&weights["g.9.weight"], &weights["g.9.weight"]) > 0.25, "an unselected layer was bound");
        a.chunks(size).zip(b).for_each(|(row, b)| assert_close(&[dot(row, &flat)], &[b], 1e-5 * dot(row, row).sqrt()));
        for (name, rows) in [("d.0.weight", 2), ("d.2.weight", 4), ("d.5.weight", 8), ("d.8.weight", 1)] {
            let largest =
                DMatrix::from_row_slice(rows, weights[name].len() / rows, &weights[name]).singular_values().max();
            assert!((0.3..=0.4).contains(&largest), "{method} {name} {largest}");
        }
    }
}

#[test]
fn every_form_of_constraint_file_gives_the_same_weights() {
    let scratch =
        Scratch::with_config("constraints = [{ kind = 'equalities', parameters = 'd.3.bias', file = 'rows' }]");
    let (a, b) = ([1.0, 0.5, 0.0, -2.25, 0.0, 1.0, 1.0, 0.125], [1.5, -1.0]);
    let joined = [&a[..4], &b[..1], &a[4..], &b[1..]].concat();
    let csv = join(joined.chunks(5).map(|row| join(row, ",")), "\n");
    let forms = [
        npy_f64(&[2, 5], &joined),
        npz(&[("A", npy_f64(&[2, 4], &a)), ("b", npy_f64(&[2, 1], &b))]),
        safetensors_f64(&[("A", &[2, 4], &a), ("b", &[2], &b)]),
        csv.clone().into_bytes(),
        csv.replace(',', " ").into_bytes(),
        utf16(&format!("\u{feff}My rows\r\n\r\nw;x;y;z;b\r\n{}", csv.replace(',', ";").replace('.', ",")), false),
        format!(",0,1,2,3,4\n0,{}", csv.replace('\n', "\n1,")).into_bytes(),
    ];
    for (index, form) in forms.iter().enumerate() {
        scratch.write("rows", form);
        scratch.json(&format!("train tiny.toml --set updates=2 --set method.first_inner_steps=1 --out {index}"));
        let bias = &scratch.weights(&index.to_string())["d.3.bias"];
        assert_close(&[dot(&a[..4], bias), dot(&a[4..], bias)], &b, 1e-6);
        assert!(scratch.state(&index.to_string()) == scratch.state("0"));
    }
    scratch.write("rows", "b,w,x,y,z\n9,1,1,1,1\n");
    scratch.refused("train tiny.toml", &["rows", "`b` must be the last"]);
    scratch.write("rows", "1,2,2\n");
    scratch.refused("train tiny.toml", &["rows", "2 numbers", "4 coordinates"]);
}

#[test]
fn a_constraint_that_already_holds_changes_nothing() {
    let scratch = Scratch::with_config(
        "constraints = [{ kind = 'l2-ball', radius = 1e3 }, { kind = 'box', parameters = 'g.*', max = 50 }]",
    );
    scratch.json("train tiny.toml --set method.name=gda --out loose");
    scratch.json("train tiny.toml --set method.name=gda --set constraints=[] --out free");
    assert!(scratch.state("loose") == scratch.state("free"));
}

#[test]
fn impossible_or_misspelt_constraints_are_refused_before_training() {
    for (constraints, words) in [
        ("{ kind = 'box', parameters = 'g.2.*', max = 1 }", &["`g.2.*` matches none", "g.0.weight", "d.8.weight"][..]),
        (
            "{ name = 'small', kind = 'l2-ball', radius = 1 }, { name = 'loud', kind = 'box', parameters = 'g.1.weight', min = 1 }",
            &["`small` and constraint `loud`", "generator"],
        ),
        (
            "{ kind = 'class-share', class = 1, min = 0.6 }, { kind = 'class-share', class = 7, min = 0.6 }",
            &["class-share.0 and class-share.1"],
        ),
        ("{ kind = 'class-share', class = 10, min = 0.1 }", &["`class` must be from 0 to 9"]),
        ("{ kind = 'mean-ink', max = 0.1 }", &["`pi-acvi` needs", "no projection", "cgm, augmented-lagrangian"]),
        ("{ kind = 'l2-ball', count = 3 }", &["`count` does not apply", "radius"]),
        ("{ kind = 'l2-ball', radius = 1, player = 'critic' }", &["unknown player `critic`"]),
    ] {
        let scratch = Scratch::with_config(&format!("constraints = [{constraints}]"));
        scratch.refused("train tiny.toml --out run", words);
        assert!(!scratch.path("run").exists());
    }
}

#[test]
fn bounds_on_samples_steer_the_generator_and_are_reported() {
    let scratch =
        Scratch::with_config("constraints = [{ name = 'top', kind = 'mask-ink', file = 'top.png', min = 0.5 }]");
    scratch
        .write("top.png", picture(grey(&[[255; 4 * 28].as_slice(), &[0; 24 * 28]].concat()), image::ImageFormat::Png));
    let report = |method: &str, updates: u32| {
        let run = format!("{method}-{updates}");
        scratch.json(&format!("train tiny.toml --set method.name={method} --set method.lr=5e-3 --set method.schedule=constant --set method.average=none --set data.range=unit --set data.reweight=false --set method.dual_lr=0.5 --set batch=16 --set updates={updates} --out {run}"));
        scratch.json(&format!("sample {run} --count 500 --out s.npy"));
        let pixels: Vec<f32> = npyz::NpyFile::new(&scratch.read("s.npy")[..]).unwrap().into_vec().unwrap();
        let ink = pixels.chunks(784).flat_map(|image| &image[..4 * 28]).map(|&pixel| f64::from(pixel)).sum::<f64>()
            / (500.0 * 4.0 * 28.0);
        let bound = scratch.json(&format!("eval {run} --samples 500"))["bounds"]["top"].clone();
        assert_close(&[bound["value"].as_f64().unwrap()], &[ink], 1e-6);
        (ink, bound["missed"] == true)
    };
    // Real digits have next to no ink in their top four rows.
    assert!(report("augmented-lagrangian", 1).1);
    for method in ["augmented-lagrangian", "cgm"] {
        let (ink, _) = report(method, 400);
        assert!(ink > 0.4, "{method}: {ink}");
    }
}
