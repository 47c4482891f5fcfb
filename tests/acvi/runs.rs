//! Training, resuming, sampling and exporting.

use crate::support::formats::{digits, idx, npy_f64};
use crate::support::{Scratch, assert_close, assert_error, project_file, read_tensors};

pub const HALF_SPACES: &str = "constraints = [{ kind = 'random-halfspaces', count = 10 }]";
pub const BOX: &str = "constraints = [{ kind = 'box', min = -0.1, max = 0.3 }]";
pub const GAN_METHODS: [&str; 11] = [
    "gda",
    "eg",
    "ogda",
    "lookahead",
    "frank-wolfe",
    "i-acvi",
    "pi-acvi",
    "cgm",
    "augmented-lagrangian",
    "ir-eg-mm",
    "hoeg",
];

/// Update 12 is inside ACVI's second inner loop, between two Lookahead pull-backs, and mid-epoch.
#[track_caller]
fn check_exact_resume(constraints: &str, settings: &str) {
    check_resumes(&Scratch::with_config(constraints), settings);
}

#[track_caller]
pub fn check_resumes(scratch: &Scratch, settings: &str) {
    scratch.json(&format!("train tiny.toml {settings} --out straight"));
    scratch.json(&format!("train tiny.toml {settings} --set updates=12 --out broken"));
    let at_twelve = scratch.state("broken");
    assert_eq!(scratch.json("resume broken --updates 30")["update"], 30);
    assert!(scratch.state("broken") == scratch.state("straight"), "{settings}");
    assert_ne!(at_twelve["x/1"], scratch.state("broken")["x/1"]);
    assert_eq!(scratch.metrics("broken").last(), scratch.metrics("straight").last());
}

#[test]
fn every_method_resumes_to_the_same_bits() {
    GAN_METHODS.iter().for_each(|method| check_exact_resume(BOX, &format!("--set method.name={method}")));
    for method in ["gda", "eg", "i-acvi", "pi-acvi"] {
        check_exact_resume(HALF_SPACES, &format!("--set method.name={method}"));
        check_exact_resume(
            HALF_SPACES,
            &format!("--set method.name={method} --set method.stepper=plain --set method.alternating=false"),
        );
    }
}

#[test]
fn averages_schedules_and_multipliers_resume_too() {
    check_exact_resume(HALF_SPACES, "--set method.name=i-acvi --set method.base=eg --set method.y_step=gradient");
    check_exact_resume(BOX, "--set method.average=exponential --set method.schedule=cosine --set method.horizon=30");
    check_exact_resume(
        "constraints = [{ kind = 'mean-ink', max = 0.01 }]",
        "--set method.name=augmented-lagrangian --set model.joint_batches=true --set data.reweight=false",
    );
}

#[test]
#[cfg_attr(not(feature = "ndarray"), ignore = "needs the ndarray feature")]
fn the_reference_back_end_follows_the_cpu() {
    // Here it is the fused Adam and the packed rows that meet their plain counterparts.
    let scratch = Scratch::with_config(HALF_SPACES);
    let bench = scratch.json(
        "bench tiny.toml --device ndarray --set method.name=gda --set method.metric=euclidean --updates 2 --warm-up 1",
    );
    assert_eq!(bench["traffic"]["numbers_read"], 2 * 2 * 10);
    crate::gpu::check_follows_cpu("ndarray");
}

#[test]
fn a_moved_run_resumes_with_its_own_copies() {
    let scratch =
        Scratch::with_config("constraints = [{ kind = 'equalities', parameters = 'd.3.bias', file = 'rows.npy' }]");
    let rows = scratch.write("rows.npy", npy_f64(&[1, 5], &[1.0, 1.0, 1.0, 1.0, 2.0]));
    scratch.json("train tiny.toml --out straight");
    scratch.json("train tiny.toml --set updates=12 --out here");
    std::fs::remove_file(rows).unwrap();
    std::fs::rename(scratch.path("here"), scratch.path("là bas")).unwrap();
    std::fs::rename(scratch.path("digits.idx"), scratch.path("moved.idx")).unwrap();
    scratch.json("sample là␣bas --out without-data.png");
    scratch.refused("resume là␣bas", &["digits.idx", "no such file"]);
    scratch.json("resume là␣bas --updates 30 --data moved.idx");
    assert!(scratch.state("là bas") == scratch.state("straight"));
}

#[test]
fn changed_data_files_or_settings_are_refused_by_name() {
    let scratch =
        Scratch::with_config("constraints = [{ kind = 'halfspaces', parameters = 'd.3.bias', file = 'rows.csv' }]");
    scratch.write("rows.csv", "1,1,1,1,2");
    scratch.json("train tiny.toml --out run");
    let config = scratch.text("run/config.toml");
    for (file, changed, words) in [
        ("run/config.toml", config.replace("width = 2", "width = 3").into_bytes(), "`model.width` was 2 and is now 3"),
        ("run/config.toml", config.replace("beta = 0.02", "beta = 0.5").into_bytes(), "`method.beta`"),
        ("rows.csv", b"1,1,1,1,3".to_vec(), "`constraints.0.file`"),
        ("digits.idx", idx(&[41, 28, 28], &digits(41).0), "`data.source`"),
    ] {
        let original = scratch.read(file);
        scratch.write(file, changed);
        scratch.refused("resume run --updates 40", &[words]);
        scratch.write(file, original);
    }
    scratch.refused("resume run --updates 20", &["already done 30"]);
    assert_eq!(scratch.json("resume run")["update"], 30);
    assert_eq!(scratch.text("run/config.toml"), config);
}

#[test]
fn a_run_is_never_overwritten_and_bad_input_leaves_no_folder() {
    let scratch = Scratch::with_config("");
    scratch.json("train tiny.toml");
    let before = scratch.state("checkpoints/tiny");
    let folder = format!("checkpoints{}tiny", std::path::MAIN_SEPARATOR);
    scratch.refused("train tiny.toml --set seed=1", &[&folder, "acvi resume"]);
    assert!(scratch.state("checkpoints/tiny") == before);
    scratch.refused("train tiny.toml --set data.source=absent --out new", &["absent"]);
    scratch.json("train tiny.toml --dry-run --out new");
    assert!(!scratch.path("new").exists());
}

#[test]
fn a_diverged_run_says_where_and_keeps_its_last_good_checkpoint() {
    for constraints in ["", HALF_SPACES] {
        let scratch = Scratch::with_config(constraints);
        let output = scratch.run("train tiny.toml --set method.name=gda --set method.stepper=plain --set method.lr=1e37 --set checkpoint.every=1 --out run");
        assert_error(&output, 1, &["diverged", "update", "is whole"]);
        assert!(scratch.weights("run").values().flatten().all(|weight| weight.is_finite()));
        assert_eq!(scratch.json("report run")["rankings"][0]["standings"][0]["statuses"][0], "diverged");
    }
}

#[test]
fn samples_are_seeded_clamped_and_independent_of_their_batch() {
    let scratch = Scratch::with_config("");
    scratch.json("train tiny.toml --out run");
    let sample = |arguments: &str| {
        scratch.json(&format!("sample run {arguments} --out s.npy"));
        let bytes = scratch.read("s.npy");
        let array = npyz::NpyFile::new(&bytes[..]).unwrap();
        (array.shape().to_vec(), array.into_vec::<f32>().unwrap())
    };
    let ((shape, many), (_, one)) = (sample("--count 300"), sample("--count 1"));
    assert_eq!(shape, [300, 28, 28]);
    assert!(many.iter().all(|pixel| (0.0..=1.0).contains(pixel)) && many[..784] == one && many[784..2 * 784] != one);
    assert_ne!(sample("--count 1 --seed 1").1, one);
    scratch.json("sample run --count 12 --out s.png");
    let grid = image::load_from_memory(&scratch.read("s.png")).unwrap().into_luma8();
    assert_eq!(grid.dimensions(), (4 * 30 + 2, 3 * 30 + 2));
    assert_eq!(grid.get_pixel(2 + 14, 2 + 10).0[0], (one[10 * 28 + 14] * 255.0).round() as u8);
    scratch.refused("sample run --out s.bmp", &[".png or .npy"]);
}

#[test]
fn training_logs_scores_and_keeps_the_best_checkpoint() {
    let scratch = Scratch::with_config(HALF_SPACES);
    scratch.json("train tiny.toml --set eval.every=10 --set eval.samples=300 --set log.every=5 --set log.grid_every=15 --out run");
    let metrics = scratch.metrics("run");
    assert_eq!(
        metrics.iter().map(|line| line["update"].as_u64().unwrap()).collect::<Vec<_>>(),
        [5, 10, 15, 20, 25, 30]
    );
    let scored: Vec<_> = metrics.iter().filter(|line| line["fid"].is_f64()).collect();
    assert!(
        scored.len() == 3
            && scored.iter().all(|line| line["violation"] == 0.0 && line["operator_calls"] == line["update"])
    );
    assert!(scored[0]["raw_violation"].as_f64().unwrap() > 0.0 && scored[0]["xy_distance"].as_f64().unwrap() > 0.0);
    assert_eq!(scratch.names_in("run/samples"), ["update-00000015.png", "update-00000030.png"]);
    let lowest = scored.iter().map(|line| line["fid"].as_f64().unwrap()).fold(f64::INFINITY, f64::min);
    assert_eq!(scratch.json("eval run --checkpoint best")["fid"], lowest);
    assert_eq!(scratch.json("eval run")["fid"], scored[2]["fid"]);
}

#[test]
fn a_short_run_learns() {
    let scratch = Scratch::new();
    scratch.json("train fast --set model.width=8 --set updates=300 --set method.horizon=300 --set data.source=mnist-sample --set eval.samples=1000 --out run");
    // An untrained generator has an inception score of about 1.
    assert!(scratch.metrics("run").last().unwrap()["is"].as_f64().unwrap() > 3.0);
}

#[test]
fn weights_from_pytorch_come_back_under_the_same_names() {
    let (scratch, fixture) = (Scratch::with_config(""), project_file("tests/fixtures/parity-w4.safetensors"));
    scratch.write("torch.safetensors", std::fs::read(&fixture).unwrap());
    scratch.refused(
        "train tiny.toml --set model.init=torch.safetensors",
        &["`model.width` is 2; set it to 4", "d.0.weight"],
    );
    scratch.json("train tiny.toml --set model.init=torch.safetensors --set model.width=4 --set updates=1 --set method.lr=1e-7 --out run");
    let (ours, theirs) = (scratch.weights("run"), read_tensors(&fixture));
    assert!(ours.keys().eq(theirs.keys().filter(|name| name.starts_with("g.") || name.starts_with("d."))));
    for (name, (shape, _)) in read_tensors(&scratch.path("exported.safetensors")) {
        assert_eq!(shape, theirs[&name.replace("running_mean", "bias").replace("running_var", "bias")].0);
    }
    ours.iter().for_each(|(name, values)| {
        assert_close(values, &theirs[name].1.iter().map(|&value| value.into()).collect::<Vec<_>>(), 1e-6)
    });
}

mod external {
    use acvi::burn::tensor::Device;
    use acvi::device::{read, upload};
    use acvi::train::{StoredRun, Which};

    use crate::support::formats::npy;
    use crate::support::{Scratch, assert_close, numbers, peer};

    #[test]
    #[ignore = "needs Python with torch"]
    fn pytorch_loads_the_export_strictly_and_draws_the_same_images() {
        let scratch = Scratch::with_config(super::HALF_SPACES);
        scratch.json("train tiny.toml --set model.width=5 --set updates=100 --out run");
        scratch.json("export run --out gan.safetensors");
        let latents = acvi::Stream::new(3, "latents", 0).normals(4 * 128);
        scratch.write("z.npy", npy("<f4", false, &[4, 128, 1, 1], bytemuck::cast_slice(&latents)));
        let run = StoredRun::open(&scratch.path("run"), Which::Last, &Device::flex(), &()).unwrap();
        let ours = read(&run.model().generate(upload(latents, [4, 128, 1, 1], &Device::flex())));
        assert_close(&ours, &numbers(&peer(&scratch, "generate.py", &["gan.safetensors", "z.npy", "again.pth"])), 1e-4);
        scratch.json("train tiny.toml --set model.width=5 --set model.init=again.pth --set updates=1 --set method.lr=1e-9 --out again");
        assert_close(&scratch.flat_weights("again", "g."), &scratch.flat_weights("run", "g."), 1e-7);
    }
}
