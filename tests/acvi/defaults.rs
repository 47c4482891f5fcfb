//! What a config gets that names only the problem, and what stored runs and studies keep.

use acvi::device::{read, upload};
use acvi::game::Game;
use acvi::train::Config;
use serde_json::{Value, json};

use crate::durability::unpack;
use crate::runs::HALF_SPACES;
use crate::support::formats::{colour_png, digits, idx, npy, photo_archive, photos};
use crate::support::{Scratch, assert_close, assert_error, assert_has, dot, numbers, project_file};

fn config_of(scratch: &Scratch, arguments: &str) -> Value {
    scratch.json(&format!("train {arguments} --dry-run"))["config"].clone()
}

fn picked(config: &Value, keys: &[&str]) -> Value {
    keys.iter().map(|key| config.pointer(&format!("/{}", key.replace('.', "/"))).unwrap().clone()).collect()
}

const CHANGED: [&str; 7] = [
    "data.range",
    "method.lr",
    "method.schedule",
    "method.average",
    "method.adam_beta1",
    "method.metric",
    "method.first_inner_steps",
];

#[test]
fn a_bare_config_gets_the_tuned_settings_and_the_papers_presets_keep_theirs() {
    let scratch = Scratch::new();
    scratch.write("bare.toml", "constraints = [{ kind = 'l2-ball', radius = 10 }]");
    let bare = config_of(&scratch, "bare.toml");
    assert_eq!(bare["method"]["name"], "pi-acvi");
    assert_eq!(picked(&bare, &CHANGED), json!(["matched", 4e-3, "cosine", "exponential", 0.05, "adam", 20]));
    for preset in ["paper-gda", "paper-pi-acvi", "unconstrained", "paper-gda --set method.name=eg"] {
        let papers = json!(["unit", 1e-3, "constant", "none", 0.05, "euclidean", 500]);
        assert_eq!(picked(&config_of(&scratch, preset), &CHANGED), papers, "{preset}");
    }
    for (settings, key, wanted) in [
        ("method.name=eg", "method.adam_beta1", json!(0.5)),
        ("method.base=eg", "method.adam_beta1", json!(0.5)),
        ("method.name=eg --set method.extrapolate=opponents", "method.adam_beta1", json!(0.05)),
        ("model.width=32", "method.lr", json!(2e-3)),
        ("model.width=64 --set method.lr=0.01", "method.lr", json!(0.01)),
        ("model.generator=['linear','tanh','reshape']", "method.lr", json!(1e-3)),
        ("model.generator=['linear','sigmoid','reshape']", "data.range", json!("unit")),
    ] {
        assert_eq!(
            picked(&config_of(&scratch, &format!("bare.toml --set {settings}")), &[key])[0],
            wanted,
            "{settings}"
        );
    }
}

#[test]
fn pictures_keep_their_colour_and_proportions() {
    let scratch = Scratch::new();
    for (index, image) in photos(4, 18, 30).0.chunks(3 * 18 * 30).enumerate() {
        scratch.write(&format!("album/{index}.png"), colour_png(image, 18, 30));
    }
    assert_eq!(scratch.json("train --set data.source=album --dry-run")["shape"], json!([3, 18, 30]));
    assert_eq!(scratch.json("data info album")["shape"], json!([3, 18, 30]));
    assert_eq!(scratch.json("data info album --shape digits")["shape"], json!([1, 28, 28]));
}

#[test]
fn a_new_run_takes_the_pixel_range_of_the_run_that_it_starts_from() {
    let scratch = Scratch::with_config("");
    scratch.json("train tiny.toml --set data.range=unit --out first");
    assert!(!scratch.notices("train tiny.toml --set model.init=first --out second").contains("warning"));
    assert_has(&scratch.text("second/config.toml"), &["range = \"unit\""]);
}

#[test]
fn acvi_projects_before_the_end_or_is_refused() {
    let scratch = Scratch::with_config(HALF_SPACES);
    for preset in ["quickstart", "digits"] {
        assert_eq!(config_of(&scratch, &format!("{preset} --set updates=14"))["method"]["first_inner_steps"], 7);
    }
    assert_eq!(config_of(&scratch, "--set updates=14 --set method.horizon=40")["method"]["first_inner_steps"], 20);
    let words = ["`method.first_inner_steps`", "never heed"];
    scratch.refused("train tiny.toml --set updates=8 --out run", &words);
    scratch.refused("train --set updates=14 --set method.first_inner_steps=20 --out run", &words);
    scratch.json("train tiny.toml --set updates=8 --set constraints=[] --out free");
    let inner_only = "train tiny.toml --set updates=8 --set method.inner_steps=8";
    scratch.refused(&format!("{inner_only} --set eval.every=4 --out scored"), &words);
    scratch.json(&format!("{inner_only} --out profiled"));
    let study =
        "base = 'tiny.toml'\nseeds = [0]\nset.eval = { every = 50, samples = 20 }\nmethods = [{ name = 'i-acvi' }]";
    scratch.write("study.toml", study);
    scratch.refused("compare study.toml --set budget.operator_calls=6 --out study", &words);
    let late = "compare study.toml --set budget.seconds=0.05 --set set.method.first_inner_steps=9999999 --out timed";
    assert_eq!(scratch.run(late).status.code(), Some(1));
    assert_has(&scratch.text("timed/report.html"), &["before its first y step"]);
}

#[test]
fn the_data_is_reweighted_to_a_bound_on_an_average() {
    let scratch = Scratch::with_config("constraints = [{ kind = 'mean-ink', max = 0.1 }]");
    let line = "train tiny.toml --set method.name=cgm --set eval.every=30 --set eval.samples=20 --out run";
    assert_eq!(scratch.json(line)["treated"]["treatment"], "reweighted");
}

#[test]
fn too_many_constraints_are_refused_at_once() {
    let ball = "{ kind = 'l2-ball', radius = 1 },";
    let scratch = Scratch::with_config(&format!("constraints = [{}]", ball.repeat(1001)));
    scratch.refused("train tiny.toml --out run", &["1001 constraints", "limit of 1000"]);
    scratch.write("wide.toml", format!("model.width = 64\nconstraints = [{}]", ball.repeat(100)));
    scratch.refused("train wide.toml --out run", &["100 constraints share weights", "limit of 83"]);
}

/// Against the generator's gradient without the term, and a central difference of the term's value.
#[test]
fn photographs_hold_the_generator_to_their_contrast_and_drawings_do_not() {
    let scratch = Scratch::with_photos("");
    let grey: Vec<u8> = (0..40 * 64).map(|at| if at % 2 == 0 { 51 } else { 153 }).collect();
    scratch.write("grey.npy", npy("|u1", false, &[40, 8, 8], &grey));
    scratch.write("digits.idx", idx(&[40, 28, 28], &digits(40).0));
    let game = |source: &str, more: &[&str]| {
        let source = format!("data.source={}", scratch.path(source).display());
        let settings = Vec::from_iter(more.iter().map(|&setting| setting.to_owned()).chain([source]));
        let config = Config::load(scratch.path("tiny.toml").to_str().unwrap(), &settings).unwrap();
        acvi::train::game(&config, &acvi::burn::tensor::Device::flex(), &()).unwrap()
    };
    let with_and_without = |source: &str| [game(source, &[]), game(source, &["model.contrast_weight=0"])];
    let gradient = |game: &dyn Game| read::<f64, 1>(&game.gradient(1, &game.start(), 0));
    let [with, without] = with_and_without("digits.idx");
    assert_eq!(gradient(&with), gradient(&without));

    let [with, without] = with_and_without("grey.npy");
    let term_at = |weights: &acvi::game::Point| {
        let [with, without] = [&with, &without].map(|game| {
            game.gradient(1, weights, 0);
            game.diagnostics()["generator_loss"]
        });
        with - without
    };
    let start = with.start();
    // A generator of zeros draws middle grey, and the data is at −0.6 and 0.2.
    assert_close(&[term_at(&start.zeros_like())], &[50.0 * (0.2_f64.powi(2) + (0.4_f64 - 1e-3).powi(2))], 1e-3);
    let slope = Vec::from_iter(gradient(&with).iter().zip(gradient(&without)).map(|(with, without)| with - without));
    let length = dot(&slope, &slope).sqrt();
    let mut direction = start.zeros_like();
    direction[1] = upload(slope.iter().map(|value| *value as f32).collect(), [slope.len()], &start[1].device());
    let [ahead, behind] = [1e-3, -1e-3].map(|step| term_at(&start.add_scaled(step / length, &direction)));
    assert_close(&[(ahead - behind) / 2e-3 / length], &[1.0], 0.02);
}

#[test]
fn the_scores_of_a_source_do_not_depend_on_its_order() {
    let scratch = Scratch::new();
    let (pixels, labels) = digits(1000);
    let mut by_class = Vec::from_iter(labels.iter().zip(pixels.chunks(784)));
    by_class.sort_by_key(|(label, _)| **label);
    scratch.write("mixed.idx", idx(&[1000, 28, 28], &pixels));
    scratch.write(
        "sorted.idx",
        idx(&[1000, 28, 28], &Vec::from_iter(by_class.into_iter().flat_map(|(_, image)| image).copied())),
    );
    let [mixed, sorted] =
        ["mixed", "sorted"].map(|name| scratch.json(&format!("eval --images {name}.idx --data mixed.idx")));
    assert!(mixed == sorted && sorted["is"].as_f64().unwrap() > 8.0, "{mixed} {sorted}");
}

/// The bytes of each picture in a folder of samples.
fn pictures(scratch: &Scratch, constraints: &str) -> Vec<Vec<f64>> {
    scratch.write("onto.toml", format!("constraints = [{constraints}]"));
    let _ = std::fs::remove_dir_all(scratch.path("out"));
    scratch.json("sample run --project-onto onto.toml --count 60 --out exact.npy");
    assert!(!scratch.notices("sample run --project-onto onto.toml --count 60 --out out/").contains("warning"));
    let read = |name: &String| image::open(scratch.path(&format!("out/{name}"))).unwrap().into_bytes();
    let bytes = Vec::from_iter(scratch.names_in("out").iter().flat_map(read).map(f64::from));
    assert_close(&bytes, &Vec::from_iter(scratch.samples("exact.npy").1.iter().map(|x| f64::from(255.0 * x))), 3.0);
    bytes.chunks(784).map(Vec::from).collect()
}

#[test]
fn pictures_keep_inequalities_and_what_they_cannot_keep_is_refused() {
    let scratch = Scratch::with_config("");
    scratch.json("train tiny.toml --out run");
    let ink = |image: &Vec<f64>| image.iter().sum::<f64>() / 255.0 / 784.0;
    let on = "on = 'each-sample'";
    let band = pictures(&scratch, &format!("{{ {on}, kind = 'mean-ink', min = 0.0979, max = 0.098 }}"));
    assert!(band.iter().all(|image| (0.0979..=0.098).contains(&ink(image))));
    let fixed = pictures(&scratch, &format!("{{ {on}, kind = 'mean-ink', min = 0.25, max = 0.25 }}"));
    assert!(fixed.iter().all(|image| ink(image) == 0.25));

    let mut stream = acvi::Stream::new(0, "rows", 0);
    let rows = Vec::from_iter((0..30).map(|_| Vec::from_iter(stream.normals(784).into_iter().map(f64::from))));
    let all = format!(
        "{{ {on}, kind = 'halfspaces', a = {rows:?}, b = 0.1 }}, {{ {on}, kind = 'l2-ball', radius = 3 }}, \
         {{ {on}, kind = 'box', min = 0.011, max = 0.11 }}"
    );
    for image in pictures(&scratch, &all) {
        assert!(rows.iter().all(|row| dot(row, &image) <= 25.5 + 1e-9) && dot(&image, &image).sqrt() <= 765.0);
        assert!(image.iter().all(|level| (3.0..=28.0).contains(level)));
    }

    scratch
        .write("onto.toml", format!("constraints = [{{ {on}, name = 'half', kind = 'box', min = 0.5, max = 0.5 }}]"));
    scratch.refused("sample run --project-onto onto.toml --out new/", &["cannot keep `half`", ".npy"]);
    assert!(!scratch.path("new").exists());
}

#[test]
fn a_config_that_an_earlier_release_wrote_keeps_its_meaning_in_a_new_run() {
    let scratch = Scratch::new();
    unpack(&scratch, "runs-format-1.zip");
    let config = config_of(&scratch, "gda/config.toml");
    let keys = ["data.shape", "method.average", "method.metric", "model.contrast_weight"];
    assert_eq!(picked(&config, &keys), json!(["digits", "none", "euclidean", 0.0]));
}

/// The changelog's table has the former values, and this fixture's study began under them.
#[test]
fn the_changelog_restores_the_old_results_and_an_old_study_takes_more_methods() {
    let scratch = Scratch::new();
    unpack(&scratch, "groups-study-format-3.zip");
    let log = std::fs::read_to_string(project_file("CHANGELOG.md")).unwrap();
    let restoring = log.lines().filter_map(|line| line.strip_suffix("` |")?.rsplit_once("| `")).map(|(_, set)| set);
    let restoring = Vec::from_iter(restoring.map(|set| format!("--set {}", set.replace(' ', "")))).join(" ");
    scratch.json(&format!("train base.toml {restoring} --set method.metric=adam --out again"));
    scratch.json("resume run");
    assert!(scratch.state("again") == scratch.state("run"));

    scratch.json("compare study.toml --set methods.2={name='eg',label='twin'} --out study");
    let standings = scratch.json("report study")["rankings"][0]["standings"].clone();
    let fids =
        |label: &str| numbers(&standings.as_array().unwrap().iter().find(|own| own["label"] == label).unwrap()["fids"]);
    assert_close(&fids("twin"), &fids("eg"), 1e-4 * fids("eg")[0]);
}

#[test]
fn a_stored_study_of_format_4_and_its_run_go_on() {
    let scratch = Scratch::new();
    unpack(&scratch, "defaults-study-format-4.zip");
    let stored: Value = serde_json::from_str(&scratch.text("expected.json")).unwrap();
    let fids = |report: &Value| numbers(&report["rankings"][0]["standings"][0]["fids"]);
    assert_eq!(fids(&scratch.json("report study")), fids(&stored));
    // A run that is lost is trained again, from the study's own copy of the rows.
    std::fs::remove_dir_all(scratch.path("study/runs/0-gda/setting-0-seed-1")).unwrap();
    scratch.json("work study 1");
    assert_close(&fids(&scratch.json("report study")), &fids(&stored), 1e-3 * fids(&stored)[0]);

    scratch.json("resume run --data photos.npy");
    scratch.json("sample run --count 5 --out now.npy");
    let values = |name: &str| Vec::from_iter(scratch.samples(name).1.into_iter().map(f64::from));
    assert_close(&values("now.npy"), &values("expected.npy"), 1e-4);
}

#[test]
fn arrays_of_any_shape_train_unasked() {
    let scratch = Scratch::new();
    scratch.write("photos.npz", photo_archive(12, 9, 14));
    let line =
        "train --set data.source=photos.npz --set updates=2 --set batch=4 --set model.width=2 --set eval.every=0";
    scratch.json(&format!("{line} --out run"));
    assert_error(&scratch.run(&format!("{line} --shape digits --out other")), 2, &["28×28"]);
}
