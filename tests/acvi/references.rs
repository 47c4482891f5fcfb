//! The papers' methods against tests/peers/solvers.py, an independent implementation in f64.

use serde_json::Value;

use crate::support::{Scratch, assert_close, distance, numbers, project_file};

fn solve(arguments: &str) -> Value {
    Scratch::new().json(&format!("solve {arguments}"))
}

fn stored() -> Value {
    serde_json::from_slice(&std::fs::read(project_file("tests/fixtures/solvers.json")).unwrap()).unwrap()
}

/// To half a unit in the last of `digits` decimal places.
#[track_caller]
fn check(result: &Value, key: &str, wanted: &str, digits: i32) {
    assert_close(&numbers(&result[key]), &numbers(&stored()[wanted]), 0.5 * 10_f64.powi(-digits));
}

#[test]
fn projected_baselines_on_the_bilinear_game() {
    for (method, calls) in [("gda", 50), ("eg", 100), ("ogda", 50), ("lookahead", 50)] {
        let result = solve(&format!("bilinear-2d --method {method} --start 2,2 --steps 50 --set lr=0.2"));
        check(&result, "x", method, 10);
        assert_eq!((&result["steps"], &result["operator_calls"]), (&50.into(), &calls.into()));
    }
}

#[test]
fn projected_acvi_on_the_bilinear_game() {
    let exact = solve("bilinear-2d --method p-acvi --steps 2 --set beta=0.5");
    check(&exact, "x", "p-acvi x", 10);
    check(&exact, "y", "p-acvi y", 10);
    let inexact = solve(
        "bilinear-2d --method pi-acvi --steps 2 --set beta=0.5 --set inner_steps=20 --set lr=0.1 --set alternating=true",
    );
    check(&inexact, "x", "pi-acvi x", 10);
    check(&inexact, "y", "pi-acvi y", 10);
}

#[test]
fn barrier_acvi_on_the_high_dimensional_game() {
    let error = |method: &str, steps: usize| {
        let x = numbers(&solve(&format!("hbg --method {method} --steps {steps}"))["x"]);
        distance(&x, &[0.002; 1000]) / distance(&[0.0; 1000], &[0.002; 1000])
    };
    for (method, rounds) in [("acvi", [3, 4, 14, 15]), ("i-acvi", [1, 11, 38, 39])] {
        let wanted = numbers(&stored()[format!("{method} errors")]);
        assert_close(&rounds.map(|round| error(method, round)), &rounds.map(|round| wanted[round - 1]), 0.5e-8);
    }
}

#[test]
fn cgm_on_forsaken_in_an_ellipse() {
    check(
        &solve("forsaken --game constraint=ellipse --start 0.5,1 --method cgm --steps 64 --set lr=0.1 --set alpha=1"),
        "x",
        "cgm",
        10,
    );
}

#[test]
fn equilibrium_selection() {
    check(&solve("selection --method ir-eg-mm --steps 10000"), "solution", "ir-eg-mm", 10);
    check(&solve("selection --method ir-eg-sm --steps 1000"), "solution", "ir-eg-sm", 10);
    check(&solve("selection --method ipr-eg --steps 100 --set prefer=worst"), "solution", "ipr-eg", 10);
}

#[test]
fn geometric_weights_do_not_overflow() {
    let result = solve("selection --method ir-eg-sm --steps 20000 --set eta=0.02");
    assert_close(&numbers(&result["solution"]), &[11.0, 10.0], 0.5e-8);
}

#[test]
fn hoeg_on_modified_forsaken() {
    let run = |steps: u32, order: u32, lipschitz: u32| {
        solve(&format!(
            "modified-forsaken --method hoeg --steps {steps} --set order={order} --set lipschitz={lipschitz}"
        ))
    };
    check(&run(10, 1, 20), "x", "hoeg 1", 10);
    check(&run(10, 2, 50_000), "x", "hoeg 2", 7);
    for result in [run(5000, 1, 20), run(5000, 2, 50_000)] {
        check(&result, "x", "modified-forsaken", 7);
        check(&result, "solution", "modified-forsaken", 7);
    }
}

#[test]
fn hoeg_cycles_on_forsaken_unless_the_operator_is_competitive() {
    let run = |more: &str| solve(&format!("forsaken --game constraint=none --start 1,1 --method hoeg {more}"));
    let solution = numbers(&stored()["forsaken"]);
    for plain in [run("--steps 20000"), run("--steps 20100"), run("--steps 5000 --set order=2 --set lipschitz=500")] {
        assert!(plain["status"] == "out-of-steps" && (0.5..2.5).contains(&distance(&numbers(&plain["x"]), &solution)));
    }
    check(&run("--steps 40000 --set alpha=10 --set lipschitz=20"), "solution", "forsaken", 6);
    check(&run("--steps 1000 --set alpha=10 --set order=2 --set lipschitz=500"), "solution", "forsaken", 6);
}

mod external {
    use super::*;

    #[test]
    #[ignore = "needs Python with NumPy"]
    fn the_script_gives_the_stored_values() {
        let computed = crate::support::peer(&Scratch::new(), "solvers.py", &[]);
        for (name, values) in stored().as_object().unwrap() {
            assert_close(&numbers(&computed[name]), &numbers(values), 1e-11);
        }
    }
}
