//! Studies whose runs fail or are killed, and file systems without locks.

use acvi::device::DeviceChoice;
use acvi::study::{Options, compare};
use serde_json::Value;

use crate::studies::{results, with_study};
use crate::support::{assert_error, assert_has};

#[test]
#[cfg_attr(not(unix), ignore = "needs a Unix shell")]
fn a_killed_tuning_run_leaves_the_winner_open_until_it_has_ended() {
    let scratch = with_study();
    let unbroken = scratch.json("compare study.toml --out unbroken --jobs 2");
    // Under this limit, the system kills task 3 when it writes its first checkpoint.
    let script =
        format!("#!/bin/bash\n[ \"$3\" != 3 ] || ulimit -c 0 -f 4\nexec '{}' \"$@\"", crate::support::binary());
    scratch.write("script", script);
    assert!(scratch.shell("install -m 755 script worker").status.success());
    let mut options = Options::new(scratch.path("worker"));
    (options.devices, options.jobs) = (vec![DeviceChoice::Cpu], Some(2));
    compare(scratch.path("study.toml").to_str().unwrap(), &[], &scratch.path("study"), &options, &()).unwrap();

    let ranking = scratch.json("report study")["rankings"][0].clone();
    assert!(ranking["standings"][1]["setting"] == "not chosen yet" && ranking["standings"][0]["label"] == "eg");
    assert_eq!(scratch.names_in("study/runs/0-gda"), ["setting-0-seed-7", "setting-1-seed-7"]);
    for text in [ranking["warnings"].to_string(), scratch.text("report.html")] {
        assert_has(&text, &["`gda` has no winner yet", "lr = 0.01 on seed 7 failed", "signal", "logs/3.log"]);
    }
    assert_eq!(results(&scratch.json("compare study.toml --out study")), results(&unbroken));
}

#[test]
fn a_failed_tuning_run_fails_the_command_and_a_diverged_one_only_loses() {
    let scratch = with_study();
    let command = "compare study.toml --out study --set methods=[{name='gda',set.stepper='plain',grid.lr=[1e37,1e-3]}]";
    assert_eq!(results(&scratch.json(command))[0][1], "lr = 0.001");
    // As an earlier release left a study in which a tuning run had failed. The obstacle makes it fail again.
    let run = "study/runs/0-gda/setting-1-seed-7";
    std::fs::remove_dir_all(scratch.path(run)).unwrap();
    scratch.write(&format!("{run}/ending.json"), r#"{"failed":"its process ended"}"#);
    scratch.write(&format!("{run}/samples"), "");
    let output = scratch.run(&format!("{command} --json"));
    let printed: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!((output.status.code(), &results(&printed)[0][1]), (Some(1), &Value::from("not chosen yet")));
    assert!(!scratch.path("study/runs/0-gda/setting-0-seed-0").exists());
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs LD_PRELOAD")]
fn jobs_side_by_side_are_refused_without_working_locks() {
    // Some file systems refuse every lock, and some grant every one.
    for body in ["errno = ENOSYS; return -1;", "return 0;"] {
        let scratch = with_study();
        scratch.write("locks.c", format!("#include <errno.h>\nint flock(int file, int how) {{ {body} }}"));
        assert!(scratch.shell("cc -shared -fPIC -o locks.so locks.c").status.success());
        let run = |flags: &str| {
            let line = format!("compare study.toml --out study --set budget.operator_calls=2 --set seeds=[0] {flags}");
            scratch.command(&line).env("LD_PRELOAD", scratch.path("locks.so")).output().unwrap()
        };
        for flags in ["--jobs 2", "--device cpu,cpu", "--executor slurm"] {
            assert_error(&run(flags), 2, &["no working locks", "--jobs 1"]);
            assert!(!scratch.path("study/runs").exists());
        }
        assert!(run("--jobs 1").status.success());
    }
}
