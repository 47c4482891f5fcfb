//! What a program gets when the library refuses its input.

use std::process::Command;

use acvi::burn::tensor::Device;
use acvi::data::{Images, Shape};
use acvi::method::MethodName;
use acvi::solve::{Request, solve};
use acvi::train::{Config, bench, plan, train};
use acvi::{Error, Result};

use crate::studies::with_study;
use crate::support::{Scratch, assert_has, formats};

const IN_OWN_PROCESS: &str = "ACVI_TEST_DETAILS";

/// Errors, each with the variant and the subject that it has in detail.
fn refusals(scratch: &Scratch) -> Vec<(Result<()>, String)> {
    let planned =
        |setting: &str| Config::load("quickstart", &[setting.into()]).and_then(|config| plan(&config)).map(drop);
    let taken = scratch.write("taken/file", "").with_file_name("");
    let missing = scratch.path("missing.npy");
    let mut request = Request::default();
    request.problem = "cbg".into();
    request.methods = vec![MethodName::Eg];
    request.steps = Some(0);
    let config = Config::default();
    vec![
        (planned("batch=0"), "key batch".into()),
        (planned("model.width='wide'"), "key model.width".into()),
        (planned("method.beta=-1"), "key method.beta".into()),
        (planned("constraints=[{kind='l2-ball',radius=-1}]"), "key constraints.0.radius".into()),
        (planned("constraints=[{kind='l2-ball'}]"), "key constraints.0.radius".into()),
        (planned("method.name=adamw"), "unknown adamw".into()),
        (planned("eval.evry=1"), "unknown evry".into()),
        (solve(&request, &()).map(drop), "argument steps".into()),
        (bench(&config, 0, 0, &Device::flex(), &()).map(drop), "argument updates".into()),
        (Images::from_pixels(Shape::DIGITS, vec![0; 100]).map(drop), "argument pixels".into()),
        (Images::load(missing.to_str().unwrap(), &()).map(drop), format!("file {}", missing.display())),
        (train(&config, &taken, &Device::flex(), &()).map(drop), format!("file {}", taken.display())),
    ]
}

#[test]
fn bad_input_is_one_variant_as_it_was_released_and_names_no_flag() {
    for (outcome, subject) in refusals(&Scratch::new()) {
        assert!(matches!(&outcome, Err(Error::Input(message)) if !message.contains("--")), "{subject}: {outcome:?}");
    }
}

#[test]
fn the_command_names_its_flags_in_their_place() {
    let scratch = Scratch::new();
    scratch.write("taken/file", "");
    scratch.refused("train --out taken", &["choose a new or empty folder with --out"]);
    scratch.refused("bench --warm-up 2000000", &["`--warm-up` must be from 0"]);
}

#[test]
fn so_does_the_json_of_a_dry_run() {
    let scratch = Scratch::new();
    for class in ["cat", "dog"] {
        scratch.write(&format!("photos/{class}/0.png"), formats::colour_png(&formats::photos(1, 9, 14).0, 9, 14));
    }
    let plan = scratch.json("train digits --set data.source=photos --shape digits --dry-run");
    assert_has(&plan["notices"].to_string(), &["give --shape native"]);
}

#[test]
fn so_does_the_report_of_a_failed_run() {
    let scratch = with_study();
    let command = "compare study.toml --out study --set budget.operator_calls=2 --set seeds=[0]";
    scratch.json(command);
    std::fs::remove_file(scratch.path("study/runs/0-gda/setting-0-seed-7/ending.json")).unwrap();
    scratch.write("digits.idx", formats::idx(&[41, 28, 28], &formats::digits(41).0));
    (0..8).for_each(|task| drop(scratch.run(&format!("work study {task}"))));
    let printed = String::from_utf8(scratch.run("report study --out study/report.html").stdout).unwrap();
    for text in [printed, scratch.text("study/report.html")] {
        assert_has(&text, &["give the original with --data"]);
    }
}

#[test]
fn on_request_an_error_says_what_is_at_fault() {
    // The request holds for a whole process, so it must not reach the other tests.
    if std::env::var_os(IN_OWN_PROCESS).is_none() {
        let mut again = Command::new(std::env::current_exe().unwrap());
        again.args(["--exact", "errors::on_request_an_error_says_what_is_at_fault"]).env(IN_OWN_PROCESS, "1");
        let printed = String::from_utf8(again.output().unwrap().stdout).unwrap();
        return assert!(printed.contains("1 passed"), "{printed}");
    }
    Error::use_details();
    for (outcome, wanted) in refusals(&Scratch::new()) {
        let error = outcome.unwrap_err();
        let found = match &error {
            Error::Key { key, .. } => format!("key {key}"),
            Error::Argument { name, .. } => format!("argument {name}"),
            Error::Unknown { name, .. } => format!("unknown {name}"),
            Error::File { path, .. } => format!("file {}", path.display()),
            other => format!("{other:?}"),
        };
        assert!(found == wanted && error.is_input(), "wanted {wanted}, got {error:?}");
    }
}
