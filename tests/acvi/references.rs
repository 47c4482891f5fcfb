//! Values from an independent f64 implementation of the papers' methods.

use serde_json::Value;

use crate::support::{Scratch, assert_close, distance, numbers};

fn solve(arguments: &str) -> Value {
    Scratch::new().json(&format!("solve {arguments}"))
}

/// To half a unit in the last of `digits` decimal places.
#[track_caller]
fn check(result: &Value, key: &str, wanted: [f64; 2], digits: i32) {
    assert_close(&numbers(&result[key]), &wanted, 0.5 * 10_f64.powi(-digits));
}

#[test]
fn projected_baselines_on_the_bilinear_game() {
    for (method, calls, wanted) in [
        ("gda", 50, [0.4403814387, -0.1115389559]),
        ("eg", 100, [0.2893682646, 0.0421762148]),
        ("ogda", 50, [0.2553307317, 0.1069348933]),
        ("lookahead", 50, [-0.397578125, 0.753902825]),
    ] {
        let result = solve(&format!("bilinear-2d --method {method} --start 2,2 --steps 50 --set lr=0.2"));
        check(&result, "x", wanted, 10);
        assert_eq!((&result["steps"], &result["operator_calls"]), (&50.into(), &calls.into()));
    }
}

#[test]
fn projected_acvi_on_the_bilinear_game() {
    let exact = solve("bilinear-2d --method p-acvi --steps 2 --set beta=0.5");
    check(&exact, "x", [-0.56, 0.08], 10);
    check(&exact, "y", [-0.4, 0.08], 10);
    let inexact = solve(
        "bilinear-2d --method pi-acvi --steps 2 --set beta=0.5 --set inner_steps=20 --set lr=0.1 --set alternating=true",
    );
    check(&inexact, "x", [-0.3312145051, 0.0174683113], 10);
    check(&inexact, "y", [-0.4, 0.0174683113], 10);
}

#[test]
fn barrier_acvi_on_the_high_dimensional_game() {
    let error = |method: &str, steps: u32| {
        let x = numbers(&solve(&format!("hbg --method {method} --steps {steps}"))["x"]);
        distance(&x, &[0.002; 1000]) / distance(&[0.0; 1000], &[0.002; 1000])
    };
    assert_close(&[error("acvi", 4), error("i-acvi", 39)], &[0.00899166, 0.01945628], 0.5e-8);
    assert!(error("acvi", 3) > 0.02 && error("i-acvi", 38) > 0.02);
    assert!(error("acvi", 14) > 1e-6 && error("acvi", 15) <= 1e-6);
}

#[test]
fn cgm_on_forsaken_in_an_ellipse() {
    check(
        &solve("forsaken --game constraint=ellipse --start 0.5,1 --method cgm --steps 64 --set lr=0.1 --set alpha=1"),
        "x",
        [0.2220749779, 0.486266235],
        10,
    );
}

#[test]
fn equilibrium_selection() {
    check(&solve("selection --method ir-eg-mm --steps 10000"), "solution", [11.3153716514, 10.0014443651], 10);
    check(&solve("selection --method ir-eg-sm --steps 1000"), "solution", [11.0000273416, 10.0000001947], 10);
    check(&solve("selection --method ipr-eg --steps 100 --set prefer=worst"), "solution", [60.0, 10.0], 10);
}

#[test]
fn geometric_weights_do_not_overflow() {
    check(&solve("selection --method ir-eg-sm --steps 20000 --set eta=0.02"), "solution", [11.0, 10.0], 8);
}

#[test]
fn hoeg_on_modified_forsaken() {
    let run = |steps: u32, order: u32, lipschitz: u32| {
        solve(&format!(
            "modified-forsaken --method hoeg --steps {steps} --set order={order} --set lipschitz={lipschitz}"
        ))
    };
    check(&run(10, 1, 20), "x", [0.6239886246, 0.5729433013], 10);
    check(&run(10, 2, 50_000), "x", [0.5208412, 0.5104456], 7);
    for result in [run(5000, 1, 20), run(5000, 2, 50_000)] {
        check(&result, "x", [1.3114748, 1.4759328], 7);
        check(&result, "solution", [1.3114748, 1.4759328], 7);
    }
}

#[test]
fn hoeg_cycles_on_forsaken_unless_the_operator_is_competitive() {
    let run = |more: &str| solve(&format!("forsaken --game constraint=none --start 1,1 --method hoeg {more}"));
    let solution = [0.078027, 0.411934];
    for plain in [run("--steps 20000"), run("--steps 20100"), run("--steps 5000 --set order=2 --set lipschitz=500")] {
        assert!(plain["status"] == "out-of-steps" && (0.5..2.5).contains(&distance(&numbers(&plain["x"]), &solution)));
    }
    check(&run("--steps 40000 --set alpha=10 --set lipschitz=20"), "solution", solution, 6);
    check(&run("--steps 1000 --set alpha=10 --set order=2 --set lipschitz=500"), "solution", solution, 6);
}
