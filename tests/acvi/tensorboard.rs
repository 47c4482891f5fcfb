//! Event files, across resumes.

use serde_json::{Value, json};

use crate::support::{Scratch, peer};

/// A run at update 150 whose newest checkpoint is of update 100, as after a kill.
fn killed_run() -> Scratch {
    let scratch = Scratch::with_config("log = { every = 25, tensorboard = true }\ncheckpoint.every = 50");
    scratch.json("train tiny.toml --set updates=150 --set eval.every=100 --set eval.samples=50 --out run");
    std::fs::remove_file(scratch.path("run/checkpoints/update-00000150.ckpt")).unwrap();
    scratch
}

#[test]
fn a_resume_leaves_the_event_file_and_starts_one_that_sorts_later() {
    let scratch = killed_run();
    let first = scratch.read("run/events.out.tfevents.acvi");
    scratch.json("resume run --updates 160");
    scratch.json("resume run --updates 170");
    let names: Vec<String> = scratch.names_in("run").into_iter().filter(|name| name.contains("tfevents")).collect();
    assert_eq!(names, ["", ".000001", ".000002"].map(|ending| format!("events.out.tfevents.acvi{ending}")));
    assert!(scratch.read("run/events.out.tfevents.acvi") == first);
}

mod external {
    use super::*;

    fn series(scratch: &Scratch, pointer: &str) -> Value {
        let as_single = |value: &Value| f64::from(value.as_f64().unwrap() as f32);
        scratch
            .metrics("run")
            .iter()
            .filter_map(|line| Some(json!([line["update"], as_single(line.pointer(pointer)?)])))
            .collect()
    }

    #[test]
    #[ignore = "needs Python with tensorboard"]
    fn tensorboard_reads_the_events_of_a_resumed_run() {
        let scratch = killed_run();
        scratch.json("resume run --updates 200");
        let events = peer(&scratch, "events.py", &["run"]);
        assert_eq!(events["fid"], series(&scratch, "/fid"));
        assert_eq!(events["losses/generator_loss"], series(&scratch, "/losses/generator_loss"));
    }

    #[test]
    #[ignore = "needs Python with tensorboard"]
    fn a_running_tensorboard_follows_a_resume_with_either_of_its_loaders() {
        for load_fast in ["true", "false"] {
            let scratch = killed_run();
            let shown = peer(
                &scratch,
                "watch.py",
                &[load_fast, "200", &crate::support::binary(), "resume", "run", "--updates", "200"],
            );
            assert_eq!(shown, series(&scratch, "/losses/generator_loss"), "with --load_fast {load_fast}");
        }
    }
}
