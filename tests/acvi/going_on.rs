//! More updates for a finished run, a new run from its weights, and runs that an earlier edition read.

use std::process::Stdio;

use crate::durability::unpack;
use crate::picture_labels::with_pictures;
use crate::support::{Scratch, TINY, assert_close, assert_has, distance, wait_until};

const COSINE: &str = "train tiny.toml --set method.schedule=cosine";

#[test]
fn the_first_added_update_has_the_full_learning_rate() {
    let scratch = Scratch::with_config("");
    // With plain steps, the same gradient moves the weights in proportion to the learning rate.
    let train = "train tiny.toml --set method={name='gda',stepper='plain',alternating=false,lr=0.05,schedule='linear',average='none'}";
    scratch.json(&format!("{train} --set updates=10 --out run"));
    let before = scratch.flat_weights("run", "d.");
    scratch.json(&format!("{train} --set updates=11 --set method.horizon=10 --out floor"));
    let said = scratch.notices("resume run --updates 11");
    assert_has(&said, &["linear schedule ends at update 10", "by update 11", "back to 5.0e-2"]);
    let moved = |run: &str| distance(&scratch.flat_weights(run, "d."), &before);
    assert_close(&[moved("run") / moved("floor")], &[100.0], 0.5);
}

#[test]
fn an_extended_run_learns_on() {
    let scratch = Scratch::new();
    let train = "train images --set data.source=mnist-sample --set model.width=4 --set eval.every=1000";
    let fid = |line: &str| scratch.json(line)["fid"].as_f64().unwrap();
    let short = fid(&format!("{train} --set updates=200 --out run"));
    let straight = fid(&format!("{train} --set updates=1000 --out straight"));
    let extended = fid("resume run --updates 1000");
    assert!(extended < 2.0 * straight && extended < short / 2.0, "{short}, {extended}, {straight}");
}

#[test]
fn a_kill_within_the_added_part_resumes_to_the_same_bits() {
    for method in ["gda", "pi-acvi"] {
        let scratch = Scratch::with_config("checkpoint.every = 40\nlog.every = 1");
        for run in ["whole", "killed", "edited"] {
            scratch.json(&format!("{COSINE} --set method.name={method} --out {run}"));
        }
        scratch.json("resume whole --updates 600");
        for (line, lines) in [("resume killed --updates 600", 31), ("resume killed", 100)] {
            let mut process = scratch.command(line).stderr(Stdio::null()).spawn().unwrap();
            wait_until(|| scratch.text("killed/metrics.jsonl").lines().count() >= lines);
            process.kill().unwrap();
            assert!(!process.wait().unwrap().success());
        }
        scratch.json("resume killed");
        scratch
            .write("edited/config.toml", scratch.text("edited/config.toml").replace("updates = 30", "updates = 600"));
        scratch.json("resume edited");
        scratch.json("train whole/config.toml --out again");
        for run in ["killed", "edited", "again"] {
            assert!(scratch.state(run) == scratch.state("whole"), "{method}: {run}");
        }
        scratch.json("resume whole --updates 610");
        let config = scratch.text("whole/config.toml");
        assert_has(&config, &["restarts = [[30, 600], [600, 610]]"]);
        scratch.write("whole/config.toml", config.replace("[30, 600]", "[31, 600]"));
        scratch.refused("resume whole", &["`method.restarts`", "put it back"]);
    }
}

#[test]
fn an_unfinished_run_keeps_its_schedule_to_the_planned_end() {
    let scratch = Scratch::with_config("checkpoint = { every = 10, keep = 9 }");
    for run in ["straight", "stopped", "longer"] {
        scratch.json(&format!("{COSINE} --out {run}"));
    }
    for late in ["stopped/checkpoints/update-00000030.ckpt", "longer/checkpoints/update-00000030.ckpt"] {
        std::fs::remove_file(scratch.path(late)).unwrap();
    }
    assert!(!scratch.notices("resume stopped --updates 25").contains("restarts"));
    assert!(!scratch.notices("resume stopped --updates 30").contains("restarts"));
    assert!(scratch.state("stopped") == scratch.state("straight"));
    for run in ["straight", "longer"] {
        scratch.json(&format!("resume {run} --updates 45"));
    }
    assert!(scratch.state("longer") == scratch.state("straight"));
}

#[test]
fn a_new_run_starts_from_the_delivered_weights_of_a_run_or_a_checkpoint() {
    let scratch = Scratch::with_config("constraints = [{ kind = 'l2-ball', radius = 3 }]");
    scratch.json("train tiny.toml --set method.average=exponential --out old");
    for (run, init) in [("a", "old"), ("b", "old/checkpoints/update-00000030.ckpt")] {
        let line = format!(
            "train tiny.toml --set model.init={init} --set updates=1 --set method.first_inner_steps=1 --set method.lr=1e-12 --set seed=5"
        );
        assert_has(
            &scratch.notices(&format!("{line} --out {run}")),
            &["update 30", "the generator", "the discriminator"],
        );
        for player in ["g.", "d."] {
            assert_close(&scratch.flat_weights(run, player), &scratch.flat_weights("old", player), 1e-5);
        }
    }
    scratch.refused("train tiny.toml --set model.init=old --set model.width=3 --out c", &["set it to 2"]);
    scratch.write("cut.ckpt", &scratch.read("old/checkpoints/update-00000030.ckpt")[..9000]);
    scratch.refused("train tiny.toml --set model.init=cut.ckpt --out c", &["cut.ckpt", "checkpoint is damaged"]);
    std::fs::remove_dir_all(scratch.path("old")).unwrap();
    scratch.json("resume a --updates 3");
}

#[test]
fn every_run_of_a_study_starts_from_one_checkpoint() {
    let scratch = Scratch::with_config("");
    scratch.json("train tiny.toml --out old");
    scratch.write(
        "study.toml",
        "base = 'tiny.toml'\nbudget.updates = 2\nseeds = [0]\nmethods = [{ name = 'gda' }, { name = 'eg' }]\n\
         set = { model.init = 'old', eval.every = 2, eval.samples = 20 }",
    );
    scratch.json("compare study.toml --out study");
    assert_eq!(scratch.text("study/study.json").matches("update-00000030.ckpt").count(), 2 + 1);
    let [copy] = &scratch.names_in("study/inputs")[..] else { panic!() };
    assert!(scratch.read(&format!("study/inputs/{copy}")) == scratch.read("old/checkpoints/update-00000030.ckpt"));
}

#[test]
fn data_that_has_grown_points_to_a_new_run_in_which_each_class_keeps_its_weights() {
    let scratch = with_pictures(|index| {
        format!("{}/{}/{index}.png", ["set", "more"][index / 8], ["cat", "dog", "ant"][index / 4])
    });
    scratch.write("tiny.toml", TINY.replace("digits.idx", "set") + "model.conditional = true");
    scratch.json("train tiny.toml --out old");
    std::fs::rename(scratch.path("more/ant"), scratch.path("set/ant")).unwrap();
    let error = crate::support::stderr(&scratch.run("resume old"));
    let advice = error.split_once("weights: acvi ").unwrap().1;
    assert_has(
        &scratch.notices(&format!("{advice} --set updates=1 --set method.first_inner_steps=1 --set method.lr=1e-12")),
        &["did not have the classes 0 (ant)"],
    );
    let (old, new) = (scratch.weights("old"), scratch.weights("NEW"));
    // The generator's first layer has the noise, then each class; the discriminator's last has a row for each.
    let (inputs, logits) = (old["g.0.weight"].len() / 130, old["d.8.weight"].len() / 2);
    assert_close(&new["g.0.weight"][..128 * inputs], &old["g.0.weight"][..128 * inputs], 1e-9);
    assert_close(&new["g.0.weight"][129 * inputs..], &old["g.0.weight"][128 * inputs..], 1e-9);
    assert_close(&new["d.8.weight"][logits..], &old["d.8.weight"], 1e-9);
}

#[track_caller]
fn check_samples(scratch: &Scratch) {
    scratch.json("sample run --count 4 --out s.npy");
    let [ours, stored] =
        ["s.npy", "expected.npy"].map(|name| Vec::from_iter(scratch.samples(name).1.into_iter().map(f64::from)));
    // Another processor rounds differently.
    assert_close(&ours, &stored, 1e-4);
}

/// Its classes, its pictures, their depth and its mask would all be read differently today.
#[test]
fn a_stored_run_of_the_first_edition_resumes_as_it_began() {
    let scratch = Scratch::new();
    unpack(&scratch, "first-edition-format-1.zip");
    assert_eq!(scratch.json("resume run --data photos")["update"], 7);
    check_samples(&scratch);
    assert_has(&scratch.notices("resume run --updates 9"), &["edition 1", "restarts"]);
    assert_eq!(scratch.json("resume run --updates 10")["update"], 10);
    assert_has(&scratch.notices("train run.toml --out new"), &["ant, bee, cat", "14-bit", "marks 12 of 64"]);
}

#[test]
fn a_stored_extended_run_resumes() {
    let scratch = Scratch::new();
    unpack(&scratch, "extended-run-format-1.zip");
    assert_has(&scratch.notices("resume run --data photos.zip"), &["from update 5 of 9", "ends at update 3"]);
    check_samples(&scratch);
}
