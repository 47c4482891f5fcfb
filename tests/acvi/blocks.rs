//! Residual blocks, resampling and dropout.

use acvi::burn::tensor::Device;
use acvi::device::read;
use acvi::game::Game;
use acvi::train::{self, Config};
use serde_json::json;

use crate::durability::unpack;
use crate::runs::{BOX, GAN_METHODS, HALF_SPACES, check_resumes};
use crate::support::{Scratch, assert_close, assert_has, distance, dot};

/// For conditional images of [`SHAPE`].
pub const BLOCKS: &str = r#"
model.conditional = true
model.latent = 5
model.generator = [
    { kind = "linear", outputs = 360 }, { kind = "dropout", p = 0.2 }, { kind = "reshape", shape = [20, 3, 6] },
    { kind = "upsample", scale = [3, 2], mode = "bilinear" },
    { kind = "residual", layers = [
        { kind = "conv", outputs = 7, kernel = 3, padding = 1 }, "silu",
        { kind = "residual", layers = [{ kind = "conv", kernel = 1 }] }, { kind = "conv", kernel = 1 },
    ] },
    { kind = "Upsample", scale_factor = 2.0 }, { kind = "conv", kernel = [3, 4], padding = 1 }, "tanh",
]
model.discriminator = [
    { kind = "conv", outputs = 9, kernel = 3, padding = 1 }, { kind = "leaky-relu", slope = 0.2 },
    { kind = "Dropout2d", p = 0.25, inplace = true }, { kind = "AvgPool2d", kernel_size = 3, stride = 2, padding = 1 },
    { kind = "conv", outputs = 6, kernel = 3, bias = false }, "batch-norm", { kind = "leaky-relu", slope = 0.2 },
    "dropout", "avg-pool", "flatten", "linear",
]
"#;
pub const SHAPE: &str = "--set data.shape=[3,18,23]";
const EVERYTHING: &str = "--set data.augment=[true,'mirror'] --set model.penalty=wgan-gp";

#[test]
fn a_dry_run_lists_what_is_in_a_block_and_reads_back() {
    let scratch = Scratch::with_photos(BLOCKS);
    let line = format!("train tiny.toml {SHAPE} --dry-run");
    let plan = scratch.json(&line);
    let block = &plan["generator_layers"][4];
    let inner = "Residual(Sequential(Conv2d(7, 7, 1, 1, 0)))";
    let module = format!("Residual(Sequential(Conv2d(20, 7, 3, 1, 1), SiLU(), {inner}, Conv2d(7, 20, 1, 1, 0)))");
    assert_eq!([&block["module"], &block["weights"]], [&json!(module), &json!(1267 + 56 + 160)]);
    assert_eq!(block["inner"][2]["inner"][0]["name"], "g.4.layers.2.layers.0");
    assert_eq!(plan["discriminator_layers"][2]["module"], "Dropout2d(0.25)");
    let printed = String::from_utf8(scratch.run(&line).stdout).unwrap();
    assert_has(&printed, &["g.4.layers.2.layers.0.weight", "Upsample(scale_factor=(3, 2), mode='bilinear')"]);
    scratch.write("again.toml", &printed);
    assert_eq!(scratch.json("train again.toml --dry-run"), plan);
}

#[test]
fn mistakes_are_told_by_their_place_in_a_block() {
    let scratch = Scratch::with_photos(BLOCKS);
    for (setting, words) in [
        ("generator.4.layers.3.outputs=9", &["layer 4 (residual)", "[9, 9, 12]", "[20, 9, 12]", "`shortcut`"][..]),
        ("generator.4.layers.2.layers.0.kernal=1", &["layer 4", "in `layers`", "layer 2", "did you mean `kernel`"]),
        ("generator.4.shortcut=['flatten','avg-pool']", &["in `shortcut`", "layer 1 (avg-pool)", "takes an image"]),
        ("generator.4=residual", &["layer 4", "`layers` is missing"]),
        ("generator.4.layer=[]", &["layer 4", "did you mean `layers`"]),
        ("generator.1.p=1", &["layer 1", "`p` must be at least 0 and below 1"]),
        ("generator.1=Dropout2d", &["layer 1", "takes an image"]),
        ("generator.3.scale=0", &["layer 3", "`scale` must be from 1"]),
        ("generator.3.mode=bicubic", &["layer 3", "nearest, bilinear"]),
        ("generator.3.align_corners=true", &["layer 3", "`align_corners` = true is not supported"]),
        ("discriminator.3.padding=2", &["layer 3", "half of `kernel`"]),
        ("discriminator.8={kind='avg-pool',kernel=11}", &["layer 8", "no pixel"]),
        ("discriminator.8={kind='AdaptiveAvgPool2d',output_size=2}", &["layer 8", "`output_size` = 2"]),
        ("penalty=r2", &["`model.penalty`", "did you mean `r1`"]),
        ("penalty_weight=-1", &["`model.penalty_weight`"]),
    ] {
        scratch.refused(&format!("train tiny.toml {SHAPE} --set model.{setting} --out run"), words);
    }
    scratch.refused("train tiny.toml --set data.augment=rotate", &["`data.augment`", "colour, mirror, shift, cut-out"]);
    scratch.refused("train tiny.toml --set data.augment=0.5", &["`data.augment`", "give true"]);
    assert!(!scratch.path("run").exists());
}

#[test]
fn all_of_it_resumes_exactly_under_every_method_and_set() {
    let check = |sets: &str, settings: &str| {
        check_resumes(&Scratch::with_photos(&format!("{BLOCKS}{sets}")), &format!("{SHAPE} {EVERYTHING} {settings}"))
    };
    GAN_METHODS.iter().for_each(|method| check(BOX, &format!("--set method.name={method}")));
    check(HALF_SPACES, "--set model.penalty=r1 --set model.precision=bf16");
    check("constraints = [{ kind = 'spectral-norm', max = 0.5 }]", "--set method.name=gda");
    check("constraints = [{ kind = 'l2-ball', radius = 1, parameters = 'g.4.*' }]", "--set model.joint_batches=true");
    check("constraints = [{ kind = 'mean-ink', max = 0.1 }]", "--set method.name=cgm --set data.reweight=false");
    check("constraints = [{ kind = 'mean-ink', on = 'each-sample', max = 0.3 }]", "--set method.name=gda");
}

#[test]
fn an_export_of_blocks_is_read_back_whole() {
    // Its tensors of one shape lie in a block, in its shortcut and outside it.
    let point = "{ kind = 'conv', outputs = 3, kernel = 1 }";
    let block = format!("{{ kind = 'residual', layers = ['batch-norm', {point}], shortcut = [{point}] }}");
    let scratch = Scratch::with_photos(&format!(
        "model.discriminator = [{point}, {block}, 'batch-norm', {block}, 'flatten', 'linear']"
    ));
    let train = "train tiny.toml --set updates=1";
    scratch.json(&format!("{train} --out first"));
    scratch.json("export first --out gan.safetensors");
    scratch.json(&format!("{train} --set seed=1 --set method.lr=1e-12 --set model.init=gan.safetensors --out second"));
    let [first, second] = ["first", "second"].map(|run| scratch.weights(run));
    assert!(first.contains_key("d.1.shortcut.0.weight") && first.contains_key("d.3.layers.1.bias"));
    first.iter().for_each(|(name, values)| assert_close(&second[name], values, 1e-5));
}

/// The gradient of a linear critic's weights is the mean of what dropout lets through.
#[test]
fn dropout_keeps_its_share_scales_the_rest_and_draws_anew() {
    let scratch = Scratch::new();
    scratch.write("white.npy", crate::support::formats::npy("|u1", false, &[2, 64, 64], &[255; 2 * 64 * 64]));
    let settings = [
        &format!("data.source={}", scratch.path("white.npy").display()),
        "data.shape=native",
        "batch=1",
        "model.loss=wasserstein",
        "model.generator=['linear','reshape']",
        "model.discriminator=['flatten',{kind='dropout',p=0.25},{kind='linear',bias=false}]",
    ];
    let config = Config::load("unconstrained", &settings.map(String::from)).unwrap();
    let game = train::game(&config, &Device::flex(), &()).unwrap();
    let black = game.start().map(|weights| weights.zeros_like());
    let passed = |draw| read::<f32, 1>(&game.gradient(0, &black, draw).neg());
    let [first, second] = [0, 1].map(passed);
    assert!(first.iter().all(|value| [0.0, 4.0 / 3.0].contains(value)));
    let share = |test: &dyn Fn(usize) -> bool| (0..4096).filter(|at| test(*at)).count() as f64 / 4096.0;
    let dropped = [share(&|at| first[at] == 0.0), share(&|at| first[at] + second[at] == 0.0)];
    assert_close(&dropped, &[0.25, 0.0625], 0.02);
    assert_close(&[share(&|at| first[at] + first[(at + 1) % 4096] == 0.0)], &[0.0625], 0.02);
    assert_eq!(passed(0), first);
}

#[cfg(feature = "ndarray")]
#[test]
fn all_of_it_gives_the_same_in_burns_own_operators() {
    use acvi::device::DeviceChoice;
    let scratch = Scratch::with_photos(BLOCKS);
    let settings = ["data.shape=[3,18,23]", "data.augment=[true,'mirror']", "model.penalty=wgan-gp"].map(String::from);
    let config = Config::load(scratch.path("tiny.toml").to_str().unwrap(), &settings).unwrap();
    let games = [DeviceChoice::Cpu, DeviceChoice::Ndarray]
        .map(|choice| train::game(&config, &choice.open().unwrap().0, &()).unwrap());
    for player in 0..2 {
        let [ours, burns] = games.each_ref().map(|game| read::<f64, 1>(&game.gradient(player, &game.start(), 3)));
        assert!(distance(&ours, &burns) < 1e-3 * dot(&burns, &burns).sqrt());
    }
}

#[test]
fn a_stored_run_with_all_of_it_goes_on_and_scores_as_it_did() {
    let scratch = Scratch::new();
    unpack(&scratch, "few-pictures-format-1.zip");
    let stored: serde_json::Value = serde_json::from_str(&scratch.text("expected.json")).unwrap();
    for source in ["scores.csv", "run"] {
        let ranking = &scratch.json(&format!("report {source}"))["rankings"][0];
        assert_eq!(
            [&ranking["features"], &ranking["standings"][0]["fids"][0]],
            [&json!("random"), &stored["random_fid"]]
        );
    }
    let now = scratch.json("resume run --data photos");
    assert_eq!([&now["classifier_sha256"], &now["copies"]], [&stored["classifier_sha256"], &stored["copies"]]);
    assert_close(&[now["random_fid"].as_f64().unwrap() / stored["random_fid"].as_f64().unwrap()], &[1.0], 1e-3);
    scratch.json("sample run --count 5 --out now.npy");
    let values = |name: &str| scratch.samples(name).1.into_iter().map(f64::from).collect::<Vec<_>>();
    assert_close(&values("now.npy"), &values("expected.npy"), 1e-4);
}

mod external_gpu {
    use super::*;

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn all_of_it_follows_the_cpu_and_resumes_exactly_on_a_gpu() {
        let scratch = Scratch::with_photos(&format!("{BLOCKS}{BOX}"));
        let train =
            format!("train tiny.toml {SHAPE} {EVERYTHING} --set method.name=gda --set model.joint_batches=true");
        for (run, updates, device) in [("cpu", 6, "cpu"), ("straight", 6, "$GPU"), ("resumed", 3, "$GPU")] {
            scratch.json(&format!("{train} --set updates={updates} --device {device} --out {run}"));
        }
        let weights = |run: &str| scratch.weights(run).into_values().flatten().collect::<Vec<f64>>();
        assert!(
            distance(&weights("straight"), &weights("cpu")) < 0.02 * distance(&weights("resumed"), &weights("cpu"))
        );
        scratch.json("resume resumed --updates 6 --device $GPU");
        assert!(scratch.state("resumed") == scratch.state("straight"));
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn augmentation_adds_at_most_six_launches() {
        let [plain, augmented] = ["false", "[true,'mirror']"].map(|augment| {
            let settings =
                format!("--set model.joint_batches=true --set data.augment={augment} --updates 1 --warm-up 1");
            let bench = Scratch::with_photos("").json(&format!("bench tiny.toml {settings} --device $GPU"));
            bench["launches"]["count"].as_u64().unwrap()
        });
        println!("{augmented} launches against {plain}");
        assert!((1..=6).contains(&(augmented - plain)));
    }
}
