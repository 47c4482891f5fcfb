//! The extragradient of the ACVI papers' code.

use crate::runs::{HALF_SPACES, check_resumes};
use crate::support::{Scratch, assert_close, numbers};

#[test]
fn a_plain_step_matches_hand_values() {
    // F = (2x + y, y − x) is (3, 0) at (1, 1), which extrapolates to (0.7, 1).
    let scratch = Scratch::new();
    scratch.write("game.toml", "matrix = [[2, 1], [-1, 1]]\nplayers = [1, 1]\nstart = [1, 1]");
    let step = |whom: &str| {
        numbers(
            &scratch.json(&format!("solve game.toml --method eg --steps 1 --set lr=0.1 --set extrapolate={whom}"))["x"],
        )
    };
    assert_close(&step("all"), &[1.0 - 0.1 * (1.4 + 1.0), 1.0 - 0.1 * (1.0 - 0.7)], 1e-12);
    assert_close(&step("opponents"), &[1.0 - 0.1 * (2.0 + 1.0), 1.0 - 0.1 * (1.0 - 0.7)], 1e-12);
    scratch.write("alone.toml", "matrix = [[1]]\nplayers = [1]");
    scratch.refused("solve alone.toml --method eg --set extrapolate=opponents", &["separate players"]);
}

#[test]
fn it_resumes_to_the_same_bits_alone_and_inside_other_methods() {
    for method in ["eg --set method.metric=adam", "lookahead", "i-acvi", "pi-acvi"] {
        let settings = format!("--set method.name={method} --set method.base=eg --set method.extrapolate=opponents");
        check_resumes(&Scratch::with_config(HALF_SPACES), &settings);
    }
}

mod external {
    use acvi::Stream;
    use acvi::burn::tensor::Device;
    use acvi::game::Game;
    use acvi::train::{self, Config};

    use super::*;
    use crate::support::formats::{digits, npy};
    use crate::support::{distance, peer};

    const UPDATES: u64 = 5;
    /// All of the data, so that every batch is the same.
    const BATCH: usize = 40;
    /// Without ReLUs. At their kinks, a change in the seventh digit sets PyTorch apart from itself by 1e-3.
    const SMOOTH: &str = r#"
constraints = [{ kind = "l2-ball", radius = 4 }]
model.generator = [
    { kind = "conv-transpose", outputs = 8, kernel = 7, bias = false }, "batch-norm", "silu",
    { kind = "conv-transpose", kernel = 4, stride = 4 }, "tanh",
]
model.discriminator = [
    { kind = "conv", outputs = 20, kernel = 4, stride = 4, bias = false }, "batch-norm", "silu",
    { kind = "conv", kernel = 7 },
]
"#;

    #[test]
    #[ignore = "needs Python with PyTorch"]
    fn five_updates_follow_pytorch() {
        let scratch = Scratch::with_config(SMOOTH);
        let as_the_peer = ["data.range=unit", "method={name='eg',schedule='constant',average='none',metric_floor=0}"];
        let sizes = [format!("batch={BATCH}"), format!("updates={UPDATES}")];
        let settings = [sizes, as_the_peer.map(String::from)].concat();
        let config = Config::load(scratch.path("tiny.toml").to_str().unwrap(), &settings).unwrap();
        let start = train::game(&config, &Device::flex(), &()).unwrap().start();
        for (index, player) in ["discriminator", "generator"].into_iter().enumerate() {
            let weights: Vec<f32> = acvi::device::read(&start[index]);
            scratch
                .write(&format!("{player}.npy"), npy("<f4", false, &[weights.len()], bytemuck::cast_slice(&weights)));
            let draw = |draw: u64| Stream::new(0, &format!("{player} latents"), draw).normals(BATCH * 128);
            let latents: Vec<f32> = (0..2 * UPDATES).flat_map(draw).collect();
            let shape = [2 * UPDATES as usize, BATCH, 128, 1, 1];
            scratch.write(&format!("{player}-latents.npy"), npy("<f4", false, &shape, bytemuck::cast_slice(&latents)));
        }
        scratch.write("real.npy", npy("|u1", false, &[BATCH, 1, 28, 28], &digits(BATCH).0));
        let ours = |whom: &str, metric: &str| {
            let run = format!("{whom}-{metric}");
            let keys = format!("--set method.extrapolate={whom} --set method.metric={metric}");
            scratch.json(&format!("train tiny.toml --set {} {keys} --out {run}", settings.join(" --set ")));
            [scratch.flat_weights(&run, "d."), scratch.flat_weights(&run, "g.")].concat()
        };
        let [euclidean, weighted] =
            ["euclidean", "adam"].map(|metric| numbers(&peer(&scratch, "extragradient.py", &["4", metric])));
        assert_close(&ours("opponents", "euclidean"), &euclidean, 1e-4);
        assert!(distance(&ours("all", "euclidean"), &euclidean) > 0.05);
        // We aim four roundings inside the ball. In Adam's metric a few light weights take all of that, by up to 1e-3.
        assert!(distance(&ours("opponents", "adam"), &weighted) < 0.05 * distance(&euclidean, &weighted));
    }
}
