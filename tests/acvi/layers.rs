//! Networks from the config.

use std::collections::BTreeMap;

use acvi::train::{Config, plan};
use serde_json::json;

use crate::runs::{BOX, GAN_METHODS, HALF_SPACES, check_resumes};
use crate::support::formats::pth;
use crate::support::{Scratch, assert_close, assert_has};

/// Every kind of layer, for the conditional images of [`Scratch::with_photos`].
pub const EVERY_LAYER: &str = r#"
model.conditional = true
model.latent = 5
model.generator = [
    { kind = "linear", outputs = 40, bias = false }, "batch-norm", "gelu",
    { kind = "linear", outputs = 48 }, "elu", { kind = "reshape", shape = [4, 3, 4] },
    { kind = "conv-transpose", outputs = 17, kernel = [3, 4], stride = [3, 4], padding = [1, 2], output_padding = [2, 2], bias = false },
    "batch-norm", "relu",
    { kind = "conv", kernel = [3, 5], padding = [1, 2] }, "sigmoid",
]
model.discriminator = [
    { kind = "Conv2d", out_channels = 9, kernel_size = 3, stride = [1, 2] }, "SiLU",
    { kind = "conv", outputs = 6, kernel = [7, 1], padding = [3, 0], bias = false }, "BatchNorm2d", "tanh", "flatten",
    { kind = "linear", outputs = 33 }, "leaky-relu", "linear",
]
"#;

#[test]
fn the_dcgan_fits_every_side() {
    for (height, width) in (8..=128).zip((8..=128).rev()).chain([(8, 8), (9, 9), (50, 50), (127, 127)]) {
        let settings = [format!("data.shape=[3,{height},{width}]"), "model.width=1".into()];
        let plan = plan(&Config::load("unconstrained", &settings).unwrap()).unwrap();
        assert_eq!(plan.generator_layers.summary().last().unwrap().output, [3, height, width]);
        assert_eq!(plan.discriminator_layers.summary().last().unwrap().output, [1, 1, 1]);
    }
}

#[test]
fn the_dcgan_reaches_every_pixel() {
    let scratch = Scratch::with_photos("");
    for (height, width) in [(8, 9), (11, 30), (15, 13), (128, 10), (27, 45)] {
        let shape = format!("--set data.shape=[1,{height},{width}] --set data.range=matched");
        scratch.json(&format!("train tiny.toml {shape} --set updates=1 --set model.width=4 --out {height}"));
        scratch.json(&format!("sample {height} --count 5 --out drawn.npy"));
        let (shape, values) = scratch.samples("drawn.npy");
        assert_eq!(shape, [5, height as u64, width as u64]);
        let varies = |pixel: usize| values[pixel..].iter().step_by(height * width).any(|value| *value != values[pixel]);
        assert!((0..height * width).all(varies), "{height}×{width}");
    }
}

#[test]
fn a_dry_run_gives_each_layers_shape_and_size() {
    let scratch = Scratch::with_photos(EVERY_LAYER);
    let plan = scratch.json("train tiny.toml --dry-run");
    let module = "ConvTranspose2d(4, 17, (3, 4), (3, 4), (1, 2), output_padding=2, bias=False)";
    let wanted = json!({ "name": "g.6", "module": module, "input": [4, 3, 4], "output": [17, 9, 14], "weights": 816 });
    assert_eq!(plan["generator_layers"][6], wanted);
    assert_eq!(plan["discriminator_layers"][8]["module"], "Linear(33, 3)");
    assert_has(plan["notices"][0].as_str().unwrap(), &["`model.width` has no effect"]);
    let printed = String::from_utf8(scratch.run("train tiny.toml --dry-run").stdout).unwrap();
    assert_has(&printed, &["9×14 colour", "1 (Sea Weed)", "takes [8]", module, "[17, 9, 14]  816"]);
    scratch.write("again.toml", &printed);
    assert_eq!(scratch.json("train again.toml --dry-run"), plan);
}

#[test]
fn a_layer_that_does_not_fit_is_refused_by_its_position() {
    let scratch = Scratch::with_photos(EVERY_LAYER);
    for (setting, words) in [
        ("generator.3.outputs=50", &["`model.generator`", "layer 5 (reshape)", "48 numbers", "[50]"][..]),
        ("generator.6.stride=2", &["layer 6 (conv-transpose)", "`output_padding`"]),
        ("generator.9.padding=0", &["layer 10", "[3, 7, 10]", "[3, 9, 14]"]),
        ("generator.9.outputs=1", &["[1, 9, 14]", "`outputs` of layer 9"]),
        ("generator.5=relu", &["layer 6", "put a reshape before it"]),
        ("generator.0=linear", &["layer 0", "`outputs` is missing"]),
        ("generator.2=mish", &["model.generator", "layer 2", "unknown layer `mish`"]),
        ("generator.0.kernel=3", &["layer 0", "`kernel` does not apply to linear"]),
        ("generator.6.kernal=3", &["layer 6", "did you mean `kernel`"]),
        ("generator.6.kernel=[1,2,3]", &["layer 6", "[rows, columns]"]),
        ("generator.6.stride=0", &["layer 6", "`stride` must be from 1"]),
        ("generator.5.shape=[4294967296,4294967296,0]", &["layer 5", "0 numbers"]),
        ("generator=[]", &["`model.generator`", "nothing to train"]),
        ("generator=[3]", &["layer 0", "`kind`"]),
        ("generator=['linear']", &["[378]", "add \"reshape\""]),
        ("discriminator.0.kernel=12", &["`model.discriminator`", "layer 0 (conv)", "no pixel of [3, 9, 14]"]),
        ("discriminator.5=relu", &["layer 6 (linear)", "put \"flatten\" before it"]),
        ("discriminator.8.outputs=1", &["[3]", "a logit for each class"]),
        ("discriminator.7.slope=nan", &["layer 7", "`slope`"]),
        ("discriminator.9=sigmoid --set model.loss=hinge", &["layer 9 (sigmoid)", "hinge"]),
        ("latent=5 --set batch=1", &["`g.1`", "`batch`"]),
    ] {
        scratch.refused(&format!("train tiny.toml --set model.{setting} --out run"), words);
    }
    assert!(!scratch.path("run").exists());
}

#[test]
fn listed_layers_resume_exactly_under_every_method_and_set() {
    let check =
        |sets: &str, settings: &str| check_resumes(&Scratch::with_photos(&format!("{EVERY_LAYER}{sets}")), settings);
    GAN_METHODS.iter().for_each(|method| check(BOX, &format!("--set method.name={method}")));
    check(HALF_SPACES, "--set constraints.0.rows=template");
    check("constraints = [{ kind = 'l2-ball', radius = 2, each = true }]", "--set method.name=i-acvi");
    check("constraints = [{ kind = 'l1-ball', radius = 9, parameters = '*.bias' }]", "--set method.name=eg");
    check("constraints = [{ kind = 'spectral-norm', max = 0.5 }]", "--set method.name=gda");
    check(
        "constraints = [{ kind = 'mean-ink', max = 0.1 }]",
        "--set method.name=cgm --set model.joint_batches=true --set data.reweight=false",
    );
}

#[test]
fn starting_weights_of_one_shape_go_by_their_numbers() {
    let hidden = "{ kind = 'linear', outputs = 4 }";
    let scratch =
        Scratch::with_photos(&format!("model.latent = 4\nmodel.generator = [{hidden}, {hidden}, 'linear', 'reshape']"));
    let write = |names: [&str; 3]| {
        let mut tensors = BTreeMap::new();
        for (name, (outputs, value)) in names.into_iter().zip([(4, 0.25), (4, 0.5), (378, 0.75)]) {
            tensors.insert(format!("netG.{name}.weight"), (vec![outputs, 4], vec![value; 4 * outputs]));
            tensors.insert(format!("netG.{name}.bias"), (vec![outputs], vec![-value; outputs]));
        }
        scratch.write("g.pth", pth(&tensors, None));
    };
    let train = "train tiny.toml --set updates=1 --set method.lr=1e-12 --out run --set model.init";
    for first in ["input", "downsample"] {
        write([first, "hidden", "output"]);
        scratch.refused(&format!("{train}=g.pth"), &["g.pth", "no single tensor has the shape [4, 4]"]);
    }
    write(["main.9", "main.10", "main.11"]);
    scratch.refused(&format!("{train}=['g.pth','g.pth']"), &["has the generator too"]);
    scratch.json(&format!("{train}=g.pth"));
    let weights = scratch.weights("run");
    let firsts = ["g.0.weight", "g.0.bias", "g.1.weight", "g.1.bias", "g.2.bias"].map(|name| weights[name][0]);
    assert_close(&firsts, &[0.25, -0.25, 0.5, -0.5, -0.75], 1e-9);
}

mod external {
    use acvi::burn::tensor::Device;
    use acvi::device::{read, upload};
    use acvi::train::{StoredRun, Which};

    use super::*;
    use crate::blocks::{BLOCKS, SHAPE};
    use crate::support::formats::npy;
    use crate::support::{numbers, peer};

    #[test]
    #[ignore = "needs Python with PyTorch"]
    fn the_printed_modules_load_the_export_strictly_and_draw_the_same_images() {
        for (more, shape) in [(EVERY_LAYER, ""), ("model.latent = 8", ""), (BLOCKS, SHAPE)] {
            let (scratch, latents) = (Scratch::with_photos(more), acvi::Stream::new(0, "latents", 0).normals(3 * 8));
            scratch.write("plan.json", scratch.json(&format!("train tiny.toml {shape} --dry-run")).to_string());
            scratch.write("latents.npy", npy("<f4", false, &[3, 8], bytemuck::cast_slice(&latents)));
            scratch.json(&format!("train tiny.toml {shape} --out run"));
            scratch.json("export run --out gan.safetensors");
            let theirs = numbers(&peer(&scratch, "sequential.py", &["plan.json", "gan.safetensors", "latents.npy"]));
            let run = StoredRun::open(&scratch.path("run"), Which::Last, &Device::flex(), &()).unwrap();
            assert_close(&read(&run.model().generate(upload(latents, [3, 8, 1, 1], &Device::flex()))), &theirs, 1e-5);
        }
    }
}

mod external_gpu {
    use super::*;
    use crate::support::distance;

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn listed_layers_follow_the_cpu_and_resume_exactly_on_a_gpu() {
        let scratch = Scratch::with_photos(&format!("{EVERY_LAYER}{HALF_SPACES}"));
        let train = "train tiny.toml --set method.first_inner_steps=2 --set method.inner_steps=2";
        for (run, updates, device) in [("cpu", 6, "cpu"), ("straight", 6, "$GPU"), ("resumed", 3, "$GPU")] {
            scratch.json(&format!("{train} --set updates={updates} --device {device} --out {run}"));
        }
        let weights = |run: &str| scratch.weights(run).into_values().flatten().collect::<Vec<f64>>();
        assert!(
            distance(&weights("straight"), &weights("cpu")) < 0.02 * distance(&weights("resumed"), &weights("cpu"))
        );
        scratch.json("resume resumed --updates 6 --device $GPU");
        assert!(scratch.state("resumed") == scratch.state("straight"));
        scratch
            .json("classifier train --data photos.npz --shape 3x8x9 --epochs 1 --device $GPU --out mine.safetensors");
        let drawn = ["cpu", "$GPU"].map(|device| {
            scratch.json(&format!("sample cpu --count 7 --device {device} --out drawn.npy"));
            scratch.samples("drawn.npy").1.into_iter().map(f64::from).collect::<Vec<_>>()
        });
        assert_close(&drawn[1], &drawn[0], 1e-4);
    }
}

#[test]
fn pytorchs_arguments_are_accepted_where_harmless_and_otherwise_named() {
    let scratch = Scratch::new();
    let line = |layers: &str| format!("train --dry-run --set model.discriminator=[{layers},'flatten','linear']");
    let layers = |layers: &str| scratch.json(&line(layers))["discriminator_layers"].clone();
    let in_full = "{kind='nn.Conv2d',in_channels=1,out_channels=4,kernel_size=3,dilation=[1,1],groups=1,padding_mode='zeros'},\
        {kind='BatchNorm2d',num_features=4,eps=1e-5,momentum=0.1,affine=true},{kind='ReLU',inplace=true}";
    assert_eq!(layers(in_full), layers("{kind='conv',outputs=4,kernel=3},'batch-norm','relu'"));
    for (layer, words) in [
        ("'Identity'", "`Identity`, which is not supported; remove it"),
        ("'PixelShuffle'", "`PixelShuffle`, which is not supported; use upsample"),
        ("'MaxPool2d'", "`MaxPool2d`, which is not supported"),
        ("'Transformer'", "unknown layer `Transformer`; The choices"),
        ("{kind='BatchNorm2d',eps=0.8}", "`eps` = 0.8 is not supported"),
        ("{kind='conv',outputs=2,kernel=3,dilation=2}", "`dilation` = 2 is not supported"),
        ("'flatten',{kind='Linear',in_features=100,out_features=9}", "`in_features` is 100, but the layer gets [784]"),
    ] {
        scratch.refused(&line(layer), &[words]);
    }
}
