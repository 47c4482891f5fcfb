//! Sharing an update among threads.

use crate::runs::HALF_SPACES;
use crate::support::{Scratch, json_of};

#[track_caller]
fn check_any_number_of_threads(scratch: &Scratch, settings: &str) {
    let [one, few, many] = ["1", "3", "16"].map(|threads| {
        let line = format!("train tiny.toml --set batch=23 --set updates=3 {settings} --out {threads} --json");
        json_of(&scratch.command(&line).env("RAYON_NUM_THREADS", threads).output().unwrap());
        scratch.state(threads)
    });
    assert!(one == few && one == many, "{settings}");
}

#[test]
fn results_do_not_depend_on_the_number_of_threads() {
    for precision in ["f32", "bf16"] {
        let settings = format!("--set model.width=9 --set method.name=gda --set model.precision={precision}");
        check_any_number_of_threads(&Scratch::with_config(HALF_SPACES), &settings);
    }
}

#[test]
fn colour_results_do_not_depend_on_the_number_of_threads() {
    check_any_number_of_threads(&Scratch::with_photos(""), "--set data.shape=[3,32,40] --set model.width=16");
}

#[test]
fn residual_blocks_and_penalties_do_not_either() {
    let block = "{ kind = 'conv', outputs = 32, kernel = 3, padding = 1 }";
    let networks = format!(
        "model.generator = [{{ kind = 'conv-transpose', outputs = 32, kernel = 8 }}, 'upsample', {block}, 'relu', {block}, \
        {{ kind = 'conv', kernel = 1 }}]\nmodel.discriminator = [{block}, {{ kind = 'residual', layers = ['dropout', {block}] }}, \
        'relu', {block}, 'avg-pool', 'global-avg-pool', 'flatten', 'linear']"
    );
    let settings = "--set data.shape=[3,16,16] --set data.augment=true --set model.penalty=wgan-gp";
    check_any_number_of_threads(&Scratch::with_photos(&networks), settings);
}

#[test]
fn spectra_and_averages_at_the_papers_width_do_not_either() {
    let scratch = Scratch::with_config("constraints = [{ kind = 'spectral-norm', max = 1 }]");
    let settings = "--set model.width=64 --set method.name=gda --set method.average=exponential";
    check_any_number_of_threads(&scratch, settings);
}

#[test]
fn bench_finds_both_serial_and_parallel_work() {
    let timed = Scratch::with_config("").json("bench tiny.toml --updates 2 --warm-up 1");
    let [one_thread, narrow] = ["one_thread_share", "narrow_share"].map(|key| timed[key].as_f64().unwrap());
    assert!(one_thread > 0.0 && narrow > 0.0 && one_thread + narrow < 1.0, "{timed}");
}
