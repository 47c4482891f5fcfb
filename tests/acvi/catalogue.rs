//! Methods and sets of a user's own, through the examples that register them and through the library.

use std::path::PathBuf;
use std::process::{Command, Stdio};

use acvi::burn::tensor::Device;
use acvi::method::{Common, Method, MethodName, Need, Problem, Recipe, State};
use acvi::solve::{Request, solve};
use acvi::train::{Config, ResumeOptions, resume, train};
use acvi::{Catalogue, Error, Result};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::durability::unpack;
use crate::runs::HALF_SPACES;
use crate::studies::results;
use crate::support::{
    Scratch, assert_close, assert_error, assert_has, json_of, numbers, project_file, stderr, wait_until,
};

/// `cargo test` builds the examples, unless it is given a single target.
fn example(scratch: &Scratch, name: &str, line: &str) -> Command {
    let file = format!("examples/{name}{}", std::env::consts::EXE_SUFFIX);
    let program = PathBuf::from(crate::support::binary()).with_file_name(file);
    assert!(program.exists(), "build it first: cargo build --release --example {name}");
    let mut command = scratch.launcher(program.to_str().unwrap());
    command.args(line.split_whitespace());
    command
}

#[track_caller]
fn json_by(scratch: &Scratch, name: &str, line: &str) -> Value {
    json_of(&example(scratch, name, &format!("{line} --json")).output().unwrap())
}

/// The example's study, on a tiny network.
const SMALL_STUDY: &str = "compare study.toml --jobs 2 --set base=tiny.toml --set budget.operator_calls=40 \
    --set trials=3 --set seeds=[0,1] --set set.eval.samples=40 --set set.checkpoint.every=5";

fn with_example_study() -> Scratch {
    let scratch = Scratch::with_config(HALF_SPACES);
    scratch.write("study.toml", std::fs::read(project_file("examples/reflected.toml")).unwrap());
    scratch
}

#[test]
#[cfg_attr(not(unix), ignore = "needs Unix's process groups")]
fn the_examples_study_is_killed_resumed_and_ranked() {
    assert!(std::fs::read_to_string(project_file("examples/register_method.rs")).unwrap().lines().count() < 60);
    let scratch = with_example_study();
    let unbroken = json_by(&scratch, "register_method", &format!("{SMALL_STUDY} --out unbroken"));
    let mut command = example(&scratch, "register_method", &format!("{SMALL_STUDY} --out broken"));
    #[cfg(unix)]
    std::os::unix::process::CommandExt::process_group(&mut command, 0);
    let mut process = command.stderr(Stdio::null()).spawn().unwrap();
    let has_trained = |name: &String| name.starts_with("update") && name != "update-00000000.ckpt";
    wait_until(|| scratch.names_in("broken/runs/0-reflected/setting-1-seed-100/checkpoints").iter().any(has_trained));
    assert!(scratch.shell(&format!("kill -KILL -- -{}", process.id())).status.success());
    assert_eq!(process.wait().unwrap().code(), None);

    let resumed = json_by(&scratch, "register_method", &format!("{SMALL_STUDY} --out broken"));
    assert_eq!(results(&resumed), results(&unbroken));
    let rows = resumed["rankings"][0]["standings"].as_array().unwrap();
    let own = rows.iter().find(|row| row["label"] == "reflected").unwrap();
    assert!(
        own["rank"].is_u64()
            && own["setting"].as_str().unwrap().contains("reach = ")
            && rows[1]["ratio_interval"].is_array()
    );
    assert_eq!(results(&scratch.json("report broken")), results(&unbroken));
    scratch.refused(&format!("{SMALL_STUDY} --out broken"), &["unknown method `reflected`"]);
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux's shell tools")]
fn the_examples_study_runs_on_slurm() {
    let scratch = with_example_study();
    let line = format!("{SMALL_STUDY} --set budget.operator_calls=4 --set trials=2 --set seeds=[0]");
    let mut command = example(&scratch, "register_method", &format!("{line} --out cluster --executor slurm --json"));
    command.env("PATH", format!("{}:{}", project_file("tests/mock-slurm").display(), std::env::var("PATH").unwrap()));
    let cluster = json_of(&command.env("MOCK", scratch.path("")).output().unwrap());
    assert_eq!(results(&cluster), results(&json_by(&scratch, "register_method", &format!("{line} --out local"))));
}

#[test]
fn an_own_method_trains_resumes_and_solves() {
    let scratch = Scratch::with_config(HALF_SPACES);
    let own = |line: &str| json_by(&scratch, "register_method", line);
    let reflected = "train tiny.toml --set method.name=reflected";
    own(&format!("{reflected} --set method.reach=1 --out whole"));
    own(&format!("{reflected} --set method.reach=1 --set updates=11 --out halves"));
    scratch.json("sample halves --out samples.png");
    scratch.refused("resume halves --updates 30", &["lacks the method `reflected`", "the program that began it"]);
    own("resume halves --updates 30");
    assert_eq!(scratch.state("halves"), scratch.state("whole"));
    own(&format!("{reflected} --out plain"));
    scratch.json("train tiny.toml --set method.name=gda --set method.metric=euclidean --out gda");
    assert!(scratch.weights("plain") == scratch.weights("gda") && scratch.weights("whole") != scratch.weights("gda"));

    // F(x) = (x₂, −x₁). From (1, 1) a step of 0.1 reaches (0.9, 1.1), and the next gradient is taken at (0.8, 1.2).
    let solved =
        own("solve bilinear-2d --method gda,reflected --start 1,1 --steps 2 --set lr=0.1 --set reflected.reach=1");
    assert_close(&numbers(&solved["results"][1]["x"]), &[0.78, 1.18], 1e-12);
    assert!(own("solve --list")["methods"].as_array().unwrap().contains(&json!("reflected")));

    let dry = |flags: &str| example(&scratch, "register_method", &format!("train --dry-run {flags}")).output().unwrap();
    assert_error(&dry("--set method.name=reflected --set method.reach=far"), 2, &["`method.reach`"]);
    assert_error(&dry("--set method.name=reflected --set method.raech=1"), 2, &["did you mean `reach`"]);
    assert_has(&stderr(&dry("--set method.reach=1")), &["`reach` has no effect"]);
}

#[test]
fn an_own_set_is_met_and_its_run_can_be_read_by_the_stock_command() {
    let scratch = Scratch::with_config("constraints = [{ kind = 'max-norm', radius = 0.05, parameters = 'd.2.*' }]");
    json_by(&scratch, "register_set", "train tiny.toml --out run");
    let norms: Vec<f64> = scratch.weights("run")["d.2.weight"]
        .chunks(32)
        .map(|row| row.iter().map(|w| w * w).sum::<f64>().sqrt())
        .collect();
    assert_close(&norms, &[0.05; 4], 1e-6);
    scratch.json("report run");
    scratch.refused("resume run --updates 31", &["lacks the constraint kind `max-norm`"]);
    scratch.refused("train tiny.toml --dry-run", &["unknown constraint kind `max-norm`"]);
    json_by(&scratch, "register_set", "resume run --updates 31");

    scratch.write("game.toml", "matrix = [[1]]\noffset = -3\nconstraints = [{ kind = 'max-norm', radius = 2 }]");
    assert_close(&numbers(&json_by(&scratch, "register_set", "solve game.toml --method eg")["solution"]), &[2.0], 1e-5);
    for (change, words) in [("max=1", "`max` does not apply"), ("radius=big", "`radius`"), ("on=each-sample", "`on = ")]
    {
        let line = format!("train tiny.toml --dry-run --set constraints.0.{change}");
        assert_error(&example(&scratch, "register_set", &line).output().unwrap(), 2, &["max-norm", words]);
    }
}

#[test]
fn stored_runs_and_a_study_of_format_2_with_own_parts_continue() {
    let scratch = Scratch::new();
    unpack(&scratch, "own-study-format-2.zip");
    for (run, program) in [("own-method", "register_method"), ("own-set", "register_set")] {
        let losses = || -> Vec<f64> {
            let of_line = |line: &Value| {
                ["discriminator_loss", "generator_loss"].map(|loss| line["losses"][loss].as_f64().unwrap())
            };
            scratch.metrics(run).iter().flat_map(of_line).collect()
        };
        let stored = losses();
        scratch.json(&format!("sample {run} --count 2 --out samples.npy"));
        json_by(&scratch, program, &format!("resume {run}"));
        assert_close(&losses(), &stored, 1e-3);
    }
    let stored: Value = serde_json::from_str(&scratch.text("expected.json")).unwrap();
    let reported = scratch.json("report study");
    assert!(results(&reported) == results(&stored) && reported["rankings"][0]["margin"] == 0.1);
    let continued = json_by(&scratch, "register_method", "compare study.toml --out study --set seeds=[0,1,2]");
    for [label, setting, fids] in results(&continued) {
        assert!(results(&stored).contains(&[label, setting, json!(numbers(&fids)[..2])]) && fids[2].is_f64());
    }
}

/// Its keys are spelled like those of built-in methods, and mean other things.
#[derive(Clone, Serialize, Deserialize)]
struct Namesake {
    beta: f64,
    k: String,
    limit: Option<f64>,
}

impl Default for Namesake {
    fn default() -> Self {
        Self { beta: 0.9, k: "few".into(), limit: None }
    }
}

impl Recipe for Namesake {
    fn build(&self, _: &Common, _: &Problem) -> Result<Box<dyn Method>> {
        Ok(Box::new(self.clone()))
    }

    fn check(&self) -> Result<()> {
        if self.beta < 1.0 { Ok(()) } else { Err(Error::Input("`method.beta` must be below 1".into())) }
    }

    fn needs(&self, _: &Common) -> Vec<Need> {
        self.limit.map(|_| Need::NoNoise).into_iter().collect()
    }
}

impl Method for Namesake {
    fn init(&self, _: &Problem, _: &mut State) -> Result<()> {
        Ok(())
    }

    /// It makes two calls, and has not said so.
    fn step(&self, problem: &Problem, state: &mut State) -> Result<()> {
        problem.operator(&state.x);
        problem.operator(&state.x);
        state.x = state.x.map(|x| x * self.beta);
        Ok(())
    }
}

fn with_namesake() -> Catalogue {
    Catalogue::default().with_method::<Namesake>("namesake")
}

#[test]
fn own_keys_keep_their_own_types_and_defaults() {
    let (catalogue, scratch) = (with_namesake(), Scratch::with_config(""));
    let load = |source: &str, more: &[&str]| {
        let overrides: Vec<String> = ["method.name=Namesake"].iter().chain(more).map(|text| text.to_string()).collect();
        Config::load_with(&catalogue, source, &overrides)
    };
    // The preset's `beta` is ACVI's.
    let method = json!(load("quickstart", &["method.k=many"]).unwrap())["method"].clone();
    assert_eq!(
        json!([method["beta"], method["k"], method["lr"], method.get("mu").is_some()]),
        json!([0.9, "many", 4e-3, false])
    );
    assert_has(&load("quickstart", &["method.beta=2"]).unwrap_err().to_string(), &["must be below 1"]);
    let tiny = scratch.path("tiny.toml").to_str().unwrap().to_owned();
    let refusal = acvi::train::plan(&load(&tiny, &["method.limit=1"]).unwrap()).unwrap_err().to_string();
    assert_has(&refusal, &["`namesake` needs an operator without noise", "gda"]);

    let run = scratch.path("run");
    train(&load(&tiny, &["method.beta=0.5", "updates=2"]).unwrap(), &run, &Device::flex(), &()).unwrap();
    scratch.write("run/config.toml", scratch.text("run/config.toml").replace("\nbeta = 0.5", "\nbeta = 0.6"));
    let mut options = ResumeOptions::default();
    options.catalogue = catalogue.clone();
    assert_has(&resume(&run, &options, &Device::flex(), &()).unwrap_err().to_string(), &["`method.beta` was 0.5"]);

    let mut request = Request::default();
    (request.problem, request.start, request.steps) = ("cbg".into(), Some(vec![1.0, 2.0]), Some(1));
    (request.methods, request.catalogue) = (vec![catalogue.method("namesake").unwrap()], catalogue);
    assert_close(&solve(&request, &()).unwrap()[0].x, &[0.9, 1.8], 1e-15);
}

#[test]
#[cfg_attr(not(unix), ignore = "needs `true` as a worker")]
fn a_method_that_overspends_its_calls_is_not_ranked() {
    let scratch = Scratch::with_config("");
    let study = "base = 'tiny.toml'\nbudget.operator_calls = 10\nseeds = 0\nset.eval = { every = 10, samples = 20 }\nmethods = [{ name = 'namesake' }]";
    let (file, folder) = (scratch.write("study.toml", study), scratch.path("study"));
    // This process has the catalogue, so it does the task itself afterwards.
    let mut options = acvi::study::Options::new("true".into());
    (options.catalogue, options.devices) = (with_namesake(), vec![acvi::device::DeviceChoice::Cpu]);
    acvi::study::compare(file.to_str().unwrap(), &[], &folder, &options, &()).unwrap();
    std::fs::remove_dir_all(folder.join("runs")).unwrap();
    let mut worker = acvi::study::Worker::default();
    worker.catalogue = with_namesake();
    worker.run(&folder, 0, &Device::flex(), &()).unwrap();
    assert!(scratch.json("report study")["rankings"][0]["standings"][0]["rank"].is_null());
    assert_has(&scratch.text("report.html"), &["made 20 operator calls on a budget of 10", "`calls_an_update`"]);
}

#[derive(Default, Serialize, Deserialize)]
struct WithOwnRate {
    lr: f64,
}

impl Recipe for WithOwnRate {
    fn build(&self, _: &Common, _: &Problem) -> Result<Box<dyn Method>> {
        Ok(Box::new(Namesake::default()))
    }
}

#[test]
fn a_catalogue_with_a_clash_is_refused_and_the_released_names_are_in_it() {
    for (catalogue, words) in [
        (with_namesake().with_method::<Namesake>("gda"), "`gda` stands twice"),
        (with_namesake().with_method::<Namesake>("My.Method"), "small letters"),
        (with_namesake().with_method::<WithOwnRate>("rated"), "a setting `lr`, which all methods share"),
    ] {
        assert_has(&Config::load_with(&catalogue, "quickstart", &[]).unwrap_err().to_string(), &[words]);
    }
    assert!(MethodName::ALL.iter().all(|name| Catalogue::default().methods().contains(name)));
    // A config can be stored as JSON too, where it lists every key of the first release.
    let config = Config::load("unconstrained", &[]).unwrap();
    assert_eq!(
        json!(config)["method"],
        json!(serde_json::from_value::<acvi::method::MethodConfig>(json!(config)["method"].clone()).unwrap())
    );
    let mut mistyped = json!(config)["method"].clone();
    mistyped["metrik"] = json!("adam");
    assert_has(&serde_json::from_value::<acvi::method::MethodConfig>(mistyped).unwrap_err().to_string(), &["metrik"]);
    assert_eq!(serde_json::from_value::<Config>(json!(config)).unwrap(), config);
}
