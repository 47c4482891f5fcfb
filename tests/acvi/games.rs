//! Methods crossed with games of known solution, and `acvi solve` itself.

use acvi::Catalogue;
use acvi::method::MethodName;
use acvi::solve::GameName;

use crate::support::formats::join;
use crate::support::{Scratch, assert_close, distance, dot, numbers};

/// Strongly monotone. At (1, 0.5) the field is (−0.5, 0): zero along x₂, and into the wall along x₁.
const WALL: &str = "matrix = [[1, 1], [-1, 1]]\noffset = [-2, 0.5]\nplayers = [1, 1]\n[[constraints]]\nkind = 'box'\nmin = -1\nmax = 1";
/// The row player's moves win 2 or −1, and −1 or 1: both players mix 2 to 3.
const PENNIES: &str = "payoff = [[2, -1], [-1, 1]]";

/// The methods whose last iterate converges where the field only rotates.
const ROTATION_PROOF: &str = "eg ogda lookahead proximal-point mirror-prox acvi v-acvi i-acvi p-acvi pi-acvi hoeg";

#[test]
fn methods_reach_the_known_solutions() {
    let scratch = Scratch::new();
    scratch.write("wall.toml", WALL);
    scratch.write("pennies.toml", PENNIES);
    let all = join(
        Catalogue::default().methods().iter().filter(|name| !matches!(name, MethodName::IprEg | MethodName::IrEgSm)),
        " ",
    );
    let harmonic = [1.0, 0.8, 2.0 / 3.0, 4.0 / 7.0, 0.5];
    let table: [(&str, &str, Vec<f64>, f64); 12] = [
        ("wall.toml", &all, vec![1.0, 0.5], 1e-2),
        ("wall.toml", ROTATION_PROOF, vec![1.0, 0.5], 1e-5),
        ("wall.toml --set lr=0.3 --set ir-eg-sm.eta=0.01", "ir-eg-sm ipr-eg", vec![1.0, 0.5], 1e-2),
        ("bilinear-2d", ROTATION_PROOF, vec![0.0; 2], 1e-5),
        ("bilinear-2d --set average=uniform --set lr=0.02", "gda cgm", vec![0.0; 2], 5e-2),
        ("cbg", ROTATION_PROOF, vec![0.0; 2], 1e-4),
        (
            "pennies.toml --set inner_steps=60 --set i-acvi.lr=0.03 --set pi-acvi.lr=0.03",
            ROTATION_PROOF,
            vec![0.4, 0.6, 0.4, 0.6],
            1e-4,
        ),
        ("hbg --game size=10 --game eta=0.5", &format!("gda mirror-descent {ROTATION_PROOF}"), vec![0.1; 20], 1e-4),
        (
            "hbg-v2 --game size=5",
            "eg acvi p-acvi pi-acvi",
            harmonic.map(|share| share / harmonic.iter().sum::<f64>()).repeat(2),
            1e-4,
        ),
        ("g-hbg --game size=12 --game eta=0.5", "eg acvi v-acvi p-acvi", vec![0.0; 24], 1e-4),
        ("gg-hbg --game size=12 --game eta=0.5", "eg acvi i-acvi pi-acvi", vec![0.0; 24], 1e-4),
        // With v the smaller root of det(R − vS) = 0, the mixed equilibrium of R − vS.
        ("ratio", "eg acvi p-acvi", vec![0.951941, 0.050485], 1e-4),
    ];
    let mut misses = Vec::new();
    for (problem, methods, wanted, tolerance) in table {
        let results = scratch.json(&format!("solve {problem} --method {}", methods.replace(' ', ",")));
        for result in results["results"].as_array().cloned().unwrap_or_else(|| vec![results.clone()]) {
            let missed_by = distance(&numbers(&result["solution"]), &wanted);
            misses
                .extend((missed_by > tolerance).then(|| format!("{} on {problem}: {missed_by:.1e}", result["method"])));
        }
    }
    assert!(misses.is_empty(), "{misses:#?}");
}

#[test]
fn gda_does_not_converge_on_the_bilinear_game() {
    let scratch = Scratch::new();
    let boxed = scratch.json("solve bilinear-2d --method gda");
    assert!(boxed["status"] == "out-of-steps" && boxed["error"].as_f64().unwrap() > 0.39);
    scratch.write("free.toml", "matrix = [[0, 1], [-1, 0]]\nstart = [1, 1]");
    let free = scratch.run("solve free.toml --method gda --json");
    assert_eq!(free.status.code(), Some(1));
    assert_eq!(serde_json::from_slice::<serde_json::Value>(&free.stdout).unwrap()["status"], "diverged");
}

#[test]
fn the_gap_and_the_residual_match_hand_values() {
    // One tiny step leaves (2, 2), where F = (2, −2), the farthest corner is (−0.4, 2.4) and Π(x − F) = (0, 2.4).
    let result = Scratch::new().json("solve bilinear-2d --method gda --steps 1 --set lr=1e-12");
    assert_close(
        &[result["gap"].as_f64().unwrap(), result["residual"].as_f64().unwrap()],
        &[5.6, 4.16_f64.sqrt()],
        1e-9,
    );
}

#[test]
fn cgm_has_both_averaging_rules() {
    // F = 1 and steps of 1 give the iterates 0, −1, −2, −3.
    let scratch = Scratch::new();
    scratch.write("slope.toml", "matrix = [[0]]\noffset = 1");
    let mean = |rule: &str| {
        numbers(
            &scratch.json(&format!("solve slope.toml --method cgm --steps 4 --set lr=1 --set average={rule}"))["solution"],
        )
    };
    assert_close(&[mean("uniform"), mean("weighted"), mean("none")].concat(), &[-1.5, -14.0 / 6.0, -4.0], 1e-12);
}

#[test]
fn schedules_player_rates_and_adam_match_hand_values() {
    let scratch = Scratch::new();
    scratch.write("slope.toml", "matrix = [[0, 0], [0, 0]]\noffset = [1, -4]\nplayers = [1, 1]");
    let x =
        |more: &str| numbers(&scratch.json(&format!("solve slope.toml --method gda --steps 2 --set lr=1 {more}"))["x"]);
    assert_close(&x("--set schedule=linear"), &[-1.505, 6.02], 1e-12);
    assert_close(&x("--set schedule=cosine --set horizon=3"), &[-1.7525, 7.01], 1e-12);
    assert_close(&x("--set schedule=inverse --set player_lr.2=0.5"), &[-1.5, 3.0], 1e-12);
    // Under a constant gradient, Adam moves by the step size.
    assert_close(&x("--set stepper=adam"), &[-2.0, 2.0], 1e-7);
}

/// Of the Nguyen-Dupuis network: an arc's ends, its time when empty, and its capacity.
#[rustfmt::skip]
const ARCS: [(u8, u8, f64, f64); 19] = [
    (1, 5, 7.0, 750.0), (1, 12, 9.0, 350.0), (4, 5, 9.0, 150.0), (4, 9, 12.0, 750.0), (5, 6, 3.0, 300.0),
    (5, 9, 9.0, 350.0), (6, 7, 5.0, 750.0), (6, 10, 13.0, 200.0), (7, 8, 5.0, 200.0), (7, 11, 9.0, 250.0),
    (8, 2, 9.0, 500.0), (9, 10, 10.0, 500.0), (9, 13, 9.0, 550.0), (10, 11, 5.0, 650.0), (11, 2, 9.0, 450.0),
    (11, 3, 8.0, 250.0), (12, 6, 7.0, 150.0), (12, 8, 14.0, 350.0), (13, 3, 11.0, 550.0),
];

/// Every way between two nodes, as its arcs.
fn routes(from: u8, to: u8) -> Vec<Vec<usize>> {
    let mut found = Vec::new();
    for (arc, &(_, next, ..)) in ARCS.iter().enumerate().filter(|(_, arc)| arc.0 == from) {
        let onward = if next == to { vec![Vec::new()] } else { routes(next, to) };
        found.extend(onward.into_iter().map(|rest| [vec![arc], rest].concat()));
    }
    found
}

#[test]
fn traffic_has_25_paths_and_meets_wardrops_conditions() {
    let trips = [(1, 2, 400.0), (1, 3, 800.0), (4, 2, 600.0), (4, 3, 450.0)];
    let of_trips = trips.map(|(from, to, _)| routes(from, to));
    assert_eq!(of_trips.each_ref().map(Vec::len), [8, 6, 5, 6]);
    for power in [1, 4] {
        let result = Scratch::new().json(&format!("solve traffic --method p-acvi --game power={power}"));
        let x = numbers(&result["y"]);
        assert!(x.len() == 25 + 4 && result["status"] == "converged");
        let mut loads = [0.0; ARCS.len()];
        for (route, flow) in of_trips.iter().flatten().zip(&x) {
            route.iter().for_each(|&arc| loads[arc] += flow);
        }
        let time = |&arc: &usize| ARCS[arc].2 * (1.0 + 0.15 * (loads[arc] / ARCS[arc].3).powi(power));
        let mut flows = x.iter();
        for ((own, (.., demand)), cost) in of_trips.iter().zip(trips).zip(&x[25..]) {
            let times: Vec<f64> = own.iter().map(|route| route.iter().map(time).sum()).collect();
            let flows: Vec<f64> = flows.by_ref().take(own.len()).copied().collect();
            let fastest = times.iter().copied().fold(f64::INFINITY, f64::min);
            assert_close(&[flows.iter().sum(), *cost], &[demand, fastest], 1e-4);
            // Nobody takes a slower route, and the test would see it: there are some.
            assert!(
                flows.iter().zip(&times).all(|(flow, time)| *flow == 0.0 || (*flow > 0.0 && time - fastest < 1e-4))
            );
            assert!(power > 1 || times.iter().any(|time| time - fastest > 0.1));
        }
    }
}

#[test]
fn every_listed_game_runs_and_plots() {
    let scratch = Scratch::new();
    let listed = scratch.json("solve --list");
    assert_eq!(listed["methods"].as_array().unwrap().len(), 19);
    for game in listed["games"].as_array().unwrap() {
        let name: GameName = game.as_str().unwrap().parse().unwrap();
        let size = if name.parameters().contains(&"size") { "--game size=8" } else { "" };
        let results = scratch.json(&format!("solve {name} {size} --method eg,cgm --steps 20 --plot plot.svg"));
        assert!(results["results"][0]["violation"].as_f64().unwrap() < 1e-9, "{name}");
        let plot = scratch.text("plot.svg");
        assert!(plot.contains("cgm") && plot.contains("<polyline"));
    }
    scratch.json("solve cbg --method eg --plot plot.png");
    assert_eq!(image::load_from_memory(&scratch.read("plot.png")).unwrap().width(), 800);
}

#[test]
fn a_problem_file_may_use_any_set() {
    // F(x) = x − (3, 4), so the solution is the projection of that point.
    let scratch = Scratch::new();
    scratch.write("rows.csv", "a1;a2;b\r\n1;0;1,5\r\n0;1;Inf\r\n");
    let tilt = (1.0 + (4.0_f64 / 3.0).powi(2)).sqrt();
    for (constraints, wanted) in [
        ("{ kind = 'l2-ball', radius = 1 }", [0.6, 0.8]),
        ("{ kind = 'p-ball', p = 2, radius = 1 }", [1.0 / tilt, 4.0 / 3.0 / tilt]),
        ("{ kind = 'l1-ball', radius = 3 }", [1.0, 2.0]),
        ("{ kind = 'simplex', total = 5 }", [2.0, 3.0]),
        ("{ kind = 'box', max = [1, inf] }", [1.0, 4.0]),
        ("{ kind = 'ellipsoid', matrix = [[1, 0], [0, 0.25]], center = [3, 0] }", [3.0, 2.0]),
        ("{ kind = 'halfspaces', file = 'rows.csv' }", [1.5, 4.0]),
        ("{ kind = 'halfspaces', a = [[0, 1], [1, 0]], b = [inf, 1] }", [1.0, 4.0]),
        ("{ kind = 'halfspaces', a = [[0, 1]], b = inf }", [3.0, 4.0]),
        ("{ kind = 'equalities', a = [[1, -1]], b = [0] }, { kind = 'box', max = 2 }", [2.0, 2.0]),
    ] {
        scratch.write("p.toml", format!("matrix = [[1, 0], [0, 1]]\noffset = [-3, -4]\nconstraints = [{constraints}]"));
        assert_close(&numbers(&scratch.json("solve p.toml --method p-acvi")["solution"]), &wanted, 1e-5);
    }
    scratch.write("payoff.csv", "2,-1\n-1,1\n");
    let mixed = numbers(&scratch.json("solve payoff.csv --method eg")["solution"]);
    assert_close(&[dot(&mixed[2..], &[2.0, -1.0])], &[0.2], 1e-5);
}

#[test]
fn payoffs_may_have_names_and_fractions() {
    let scratch = Scratch::new();
    let rows = "rock,0,-1,2\npaper,1,0,-1\nscissors,-2,1,0\n";
    for (text, wanted) in [
        (format!("move,rock,paper,scissors\n{rows}"), [0.25, 0.5, 0.25]),
        (format!("My game\nrow \\ column,rock,paper,scissors\n{rows}").replace(',', ";"), [0.25, 0.5, 0.25]),
        (format!("rock,paper,scissors\n{rows}").replace(',', " "), [0.25, 0.5, 0.25]),
        ("0,-1/2,1/3\n1/2,0,-1/4\n-1/3,1/4,0\n".into(), [3.0 / 13.0, 4.0 / 13.0, 6.0 / 13.0]),
        ("0;−1 / 2;1/3\n0,5;0;-0,5/2\n-1/3;1/4;0\n".into(), [3.0 / 13.0, 4.0 / 13.0, 6.0 / 13.0]),
    ] {
        scratch.write("game.csv", text);
        assert_close(&numbers(&scratch.json("solve game.csv --method eg")["solution"]), &wanted.repeat(2), 1e-5);
    }
    for (text, words) in [
        (rows, "name the columns too"),
        ("a,b\nl,2\n3,4\n", "began with text"),
        ("move,a,b\nl,1,2\nr,3,4\nTotal,4,6\n", "totals"),
        ("1,2/0\n3,4\n", "divides by zero"),
        ("1,2/3/2024\n3,4\n", "not a plain number"),
        ("1,inf\n3,4\n", "not a finite number"),
    ] {
        scratch.write("game.csv", text);
        scratch.refused("solve game.csv --method eg", &["game.csv", words]);
    }
}

#[test]
fn unsuitable_and_impossible_problems_are_refused() {
    let scratch = Scratch::with_config("");
    scratch.refused(
        "solve cbg --method eg,frank-wolfe --plot never.png",
        &["`frank-wolfe` needs a bounded set", "gda, eg", "pi-acvi"],
    );
    assert!(!scratch.path("never.png").exists());
    scratch.refused("solve cbg --method hoeg --set order=2", &["without constraints"]);
    scratch.refused("solve cbg --method mirror-prox --set mirror=entropy", &["simplex"]);
    scratch.refused("solve hbg --game size=50000 --method acvi", &["dense matrix", "i-acvi"]);
    scratch.refused("train tiny.toml --set method.name=acvi", &["without noise", "pi-acvi"]);
    scratch.refused("solve hgb --method eg", &["did you mean `hbg`"]);
    scratch.refused("solve cbg --method eg --start 1,2,3", &["3 numbers"]);
    let sets = "{ name = 'near', kind = 'l2-ball', radius = 1 }, { kind = 'box', max = 9 }, { name = 'far', kind = 'box', min = 2 }";
    scratch.write("empty.toml", format!("matrix = [[1]]\nconstraints = [{sets}]"));
    scratch.refused("solve empty.toml --method eg", &["empty", "constraint `near` and constraint `far` cannot"]);
    scratch.write("empty.toml", "matrix = [[1]]\nconstraints = [{ kind = 'halfspaces', a = [[1]], b = -inf }]");
    scratch.refused("solve empty.toml --method eg", &["empty", "row 1"]);
}
