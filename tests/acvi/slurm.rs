//! `compare --executor slurm`, against the scripts in tests/mock-slurm and against Slurm itself.

use std::process::{Child, Command, Output, Stdio};

use acvi::device::{self, DeviceChoice, DeviceInfo};
use serde_json::{Value, json};

use crate::studies::{results, with_study};
use crate::support::{Scratch, assert_error, assert_has, json_of, project_file, signal, wait_until};

const ONE_RUN: &str = "--set methods=[{name='gda'}] --set seeds=[0] --set budget.operator_calls=2";

/// A study beside a mock of Slurm, which these variables set up.
struct Site(Scratch, Vec<(&'static str, &'static str)>);

impl Site {
    fn new(variables: &[(&'static str, &'static str)]) -> Self {
        let scratch = with_study();
        scratch.write("mock/submitted", "");
        Self(scratch, variables.to_vec())
    }

    fn command(&self, flags: &str) -> Command {
        let mut command = self.0.command(&format!("compare study.toml --out study --executor slurm --json {flags}"));
        let (mock, own) = (project_file("tests/mock-slurm"), self.0.path("bin"));
        command.env("PATH", format!("{}:{}:{}", mock.display(), own.display(), std::env::var("PATH").unwrap()));
        command.env("MOCK", self.0.path("mock")).envs(self.1.iter().copied());
        command
    }

    fn run(&self, flags: &str) -> Output {
        self.command(flags).output().unwrap()
    }

    /// Starts the command, and returns once it has said this.
    fn start(&self, flags: &str, words: &str) -> Child {
        let said = std::fs::File::create(self.0.path("said")).unwrap();
        let child = self.command(flags).stdout(Stdio::piped()).stderr(said).spawn().unwrap();
        wait_until(|| self.0.text("said").contains(words));
        child
    }

    /// Each job's indices, and the number of its first task if that is not 0.
    fn submitted(&self) -> Vec<String> {
        self.0.text("mock/submitted").lines().map(|line| line.trim().to_owned()).collect()
    }

    fn remove(&self, name: &str) {
        std::fs::remove_file(self.0.path(name)).unwrap();
    }

    fn install(&self, name: &str, script: &str) {
        self.0.write("script", format!("#!/bin/bash\n{script}"));
        assert!(self.0.shell(&format!("install -D -m 755 script bin/{name}")).status.success());
    }
}

fn best_of(output: &Output) -> Value {
    serde_json::from_slice::<Value>(&output.stdout).unwrap()["rankings"][0]["standings"][0].clone()
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux's shell tools")]
fn a_killed_task_is_recorded_with_its_log_and_no_other_retries_it() {
    let mut site = Site::new(&[("MOCK_KILL", "3")]);
    let output = site.run("");
    assert_eq!((output.status.code(), &best_of(&output)["statuses"]), (Some(1), &json!(["done", "done"])));
    assert_has(&site.0.text("study/report.html"), &["`gda` has no winner yet", "was killed; see logs/3.log"]);
    assert_eq!(site.0.text("study/runs/0-gda/setting-1-seed-7/metrics.jsonl"), "");
    assert_has(&site.0.text("study/logs/4.log"), &["needs the tuning run", "logs/3.log"]);

    // No task comes after this one to notice.
    site.1 = vec![("MOCK_KILL", "7")];
    assert_eq!(site.run("").status.code(), Some(1));
    assert_has(&site.0.text("study/report.html"), &["failed: its Slurm task ended before the run did; see logs/7.log"]);
    site.1.clear();
    assert_eq!(results(&json_of(&site.run(""))), results(&site.0.json("compare study.toml --out local --jobs 2")));
    assert_eq!(site.submitted(), ["0-7", "3-4,7-7", "7-7"]);
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux's shell tools")]
fn a_live_job_is_never_taken_for_ended_or_submitted_twice() {
    for (quirk, cancel) in [
        (("MOCK_BANNER", "yes"), "`scancel 42`"),
        (("MOCK_CLUSTER", "other"), "`scancel --clusters=other 42`"),
        (("SQUEUE_PARTITION", "elsewhere"), "`scancel 42`"),
    ] {
        let site = Site::new(&[quirk]);
        site.0.write("mock/hold", "");
        let mut first = site.start(ONE_RUN, "submitted Slurm job 42");
        signal("INT", first.id());
        assert_eq!(first.wait().unwrap().code(), Some(130));
        assert_has(&site.0.text("said"), &[cancel]);
        let second = site.start(ONE_RUN, "is still at work");
        site.remove("mock/hold");
        let output = second.wait_with_output().unwrap();
        assert!(output.status.success() && best_of(&output)["statuses"] == json!(["done"]), "{quirk:?}");
        assert_eq!(site.submitted(), ["0-0"]);
    }
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux's shell tools")]
fn an_id_that_another_job_now_has_is_not_waited_for() {
    let site = Site::new(&[]);
    site.0.json(&format!("compare study.toml --out study {ONE_RUN}"));
    site.0.write("study/slurm-job-id", "7");
    site.0.write("mock/jobs/7/folder", site.0.path("mock").to_str().unwrap());
    site.0.write("mock/jobs/7/task-0", "");
    let child = site.start(&format!("{ONE_RUN} --set seeds=[0,1]"), "submitted Slurm job 42");
    assert_eq!(best_of(&child.wait_with_output().unwrap())["statuses"], json!(["done", "done"]));
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux's shell tools")]
fn tasks_beyond_the_usual_array_size_go_in_a_second_job() {
    let site = Site::new(&[("MOCK_DROP_FIRST", "yes")]);
    let seeds: Vec<u64> = (1000..2003).collect();
    let output = site.run(&format!("{ONE_RUN} --set seeds={}", json!(seeds)));
    assert_eq!(site.submitted(), ["0-1000", "0-1 1001"]);
    let statuses = best_of(&output)["statuses"].as_array().unwrap().clone();
    assert!(statuses[..1001].iter().all(|status| status == "failed") && statuses[1001..] == ["done", "done"]);
    assert_has(&site.0.text("study/logs/1001+1.log"), &["task 1002 has ended"]);
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux's shell tools")]
fn a_sites_smaller_limits_are_met_with_the_same_scores() {
    let short = "--set budget.operator_calls=4 --set stop_early.at=0.5";
    let local = with_study().json(&format!("compare study.toml --out local --jobs 2 {short}"));
    for (limit, flags, parts) in [
        (("MOCK_MAX_ARRAY", "5"), "", &["0-4", "0-4 5"][..]),
        (("MOCK_MAX_ARRAY", "5"), "--jobs 2", &["0-4%2", "0-4%2 5"]),
        (("MOCK_MAX_SUBMIT", "6"), "", &["0-4", "5-9"]),
    ] {
        let site = Site::new(&[limit]);
        assert_eq!(results(&json_of(&site.run(&format!("{short} {flags}")))), results(&local));
        assert_eq!(site.submitted(), parts);
    }
    assert_error(&Site::new(&[("MOCK_MAX_SUBMIT", "0")]).run(""), 2, &["AssocMaxSubmitJobLimit"]);
    assert_error(&Site::new(&[("MOCK_MAX_ARRAY", "0")]).run(""), 2, &["Invalid job array"]);
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux's shell tools")]
fn a_failing_squeue_is_shown_and_given_up_on() {
    let site = Site::new(&[]);
    site.0.write("mock/hold", "");
    site.0.write("mock/down", "");
    for _ in 0..2 {
        let output = site.run(&format!("{ONE_RUN} --set slurm.patience_seconds=1"));
        assert_error(&output, 1, &["Unable to contact slurm controller", "job 42 may still be at work"]);
    }
    let patient = site.start(ONE_RUN, "warning: squeue failed");
    site.remove("mock/down");
    site.remove("mock/hold");
    assert!(patient.wait_with_output().unwrap().status.success());
    assert_eq!(site.submitted(), ["0-0"]);
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux's shell tools")]
fn a_task_gets_what_it_was_granted_or_fails() {
    let site = Site::new(&[("VK_DRIVER_FILES", "none"), ("VK_ICD_FILENAMES", "none")]);
    let output = site.run(&format!("{ONE_RUN} --device auto --set slurm.gpus=1"));
    assert_eq!((output.status.code(), &best_of(&output)["statuses"]), (Some(1), &json!(["failed"])));
    assert_has(&site.0.text("study/report.html"), &["logs/0.log", "has no driver"]);
    // A card that stays idle does not keep others off the processor.
    assert_eq!(best_of(&site.run(&format!("{ONE_RUN} --set slurm.gpus=1")))["shared_device"], true);

    let site = Site::new(&[]);
    assert_eq!(best_of(&site.run(&format!("{ONE_RUN} --set slurm.extra=['--exclusive']")))["shared_device"], false);
    assert_has(&site.0.text("study/logs/0.log"), &["cpu (3 threads)"]);
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux's shell tools")]
fn the_script_finds_its_cache_its_card_and_scontrol_in_an_empty_environment() {
    let site = Site::new(&[("MOCK_DROP_FIRST", "yes"), ("ACVI_CACHE", "it's $here")]);
    site.install("scontrol", "echo scontrol \"$@\"");
    site.install("nvidia-smi", "[ \"$1\" = --id=GPU-b ] && echo 00000000:3B:00.0");
    // It stands for a worker that is warned of the time limit, and saves.
    site.install(
        "worker",
        "trap 'exit 130' TERM\necho \"$ACVI_CACHE\" \"$@\"\nsleep 0.3\nkill -USR1 $PPID\nwhile :; do sleep 0.05; done",
    );
    site.run(&format!("{ONE_RUN} --device auto --set slurm.gpus=2"));
    let script = site.0.text("study/task.sh").replace(&crate::support::binary(), "bin/worker");
    let mut bash = site.0.launcher("bash");
    bash.env_clear().env("PATH", "/usr/bin:/bin").args(["-c", &script]);
    bash.envs([("SLURM_ARRAY_JOB_ID", "42"), ("SLURM_ARRAY_TASK_ID", "0"), ("CUDA_VISIBLE_DEVICES", "GPU-b,GPU-c")]);
    let printed = String::from_utf8(bash.output().unwrap().stdout).unwrap();
    assert_has(&printed, &["/it's $here work . 0 ", "--granted-gpu=00000000:3B:00.0", "scontrol requeue 42_0"]);
}

#[test]
fn the_granted_card_is_found_by_its_address_or_its_place_on_the_bus() {
    let cpu = DeviceChoice::Cpu.open().unwrap().1;
    let card = |name: &str, address: Option<&str>| {
        let mut card = cpu.clone();
        (card.name, card.hardware_gpu, card.pci_address) = (name.into(), true, address.map(String::from));
        card
    };
    let granted = |grant: &str, devices: &[DeviceInfo]| DeviceChoice::Auto.granted(grant, devices).ok();
    let node = [card("gpu:0", Some("0000:af:00.0")), card("gpu:1", Some("0000:3b:00.0")), cpu.clone()];
    let grants = ["00000000:AF:00.0", "00000000:3B:00.0", "0", "1", "2", "", "GPU-b", "0000:01:00.0"];
    let wanted = [Some(0), Some(1), Some(1), Some(0), None, None, None, None];
    assert_eq!(grants.map(|grant| granted(grant, &node)), wanted.map(|index| index.map(DeviceChoice::Gpu)));
    // A cgroup hides the other cards, and CUDA hides them itself.
    assert_eq!(granted("3", &node[..1]), Some(DeviceChoice::Gpu(0)));
    assert_eq!(granted("1", &[card("cuda:0", None), node[0].clone(), node[1].clone()]), Some(DeviceChoice::Cuda(0)));
    assert_eq!(granted("1", &[card("gpu:0", None), card("gpu:1", None)]), None);
    let without_cards: Vec<DeviceInfo> =
        device::available().into_iter().filter(|device| !device.hardware_gpu).collect();
    assert_eq!(granted("0", &without_cards), None);
}

mod external {
    use super::*;

    #[test]
    #[ignore = "needs Slurm's Debian packages, and root"]
    fn slurm_gives_the_local_scores_through_a_requeue() {
        let (scratch, awkward) = (with_study(), "it's a \"$HOME\" 100% `study`");
        let settings =
            "--set budget.operator_calls=1500 --set set.eval.every=1500 --set set.checkpoint.every=0 --set seeds=[0]";
        let local = scratch.json(&format!("compare study.toml --out local --jobs 2 {settings}"));
        // The binary's path reaches a shell script, so it is awkward too.
        let program = scratch.write(&format!("{awkward}/acvi"), "");
        std::fs::copy(crate::support::binary(), &program).unwrap();
        let script = format!(
            r#""$0" compare study.toml --out "$1/out" --executor slurm {settings} --set slurm.time=10 --set slurm.partition=test --set "slurm.extra=['--export=NONE']" --json &
            study=$!
            until [ -s "$1/out/runs/0-gda/setting-0-seed-7/metrics.jsonl" ] || ! kill -0 $study; do sleep 0.02; done
            scancel --batch --signal=USR1 "$(head -n 1 "$1/out/slurm-job-id")_0" &
            # Left alone, scancel repeats its signal, and may hit the task's second start too.
            until grep --quiet "saved update" "$1/out/logs/0.log" || ! kill -0 $study; do sleep 0.02; done
            kill $! 2>/dev/null
            wait $study"#
        );
        let mut command = scratch.launcher(project_file("tests/with-slurm.sh").to_str().unwrap());
        let cluster = json_of(
            &command.args(["timeout", "600", "bash", "-c", &script]).arg(program).arg(awkward).output().unwrap(),
        );
        let log = scratch.text(&format!("{awkward}/out/logs/0.log"));
        assert!(
            log.contains("saved update") && log.matches("device: cpu").count() == 2,
            "task 0 was not requeued: {log}"
        );
        // That Slurm's MaxArraySize is 4.
        assert_has(&scratch.text(&format!("{awkward}/out/logs/3+2.log")), &["task 5 has ended"]);
        assert_eq!(results(&cluster), results(&local));
    }
}
