//! A user's game in any units, with no settings, against Clarabel and hand values.

use acvi::Stream;
use acvi::method::MethodName;
use acvi::solve::{Outcome, Request, Status, solve};
use proptest::prelude::*;

use crate::support::programs::{Cone, Matrix, identity, minimise};
use crate::support::{Scratch, assert_close, assert_has, dot, seeded};

const BOTH: [MethodName; 2] = [MethodName::Eg, MethodName::PAcvi];

fn run(file: &str, methods: &[MethodName]) -> Vec<Outcome> {
    let (scratch, mut request) = (Scratch::new(), Request::default());
    (request.problem, request.methods) = (scratch.write("game", file).to_str().unwrap().into(), methods.to_vec());
    solve(&request, &()).unwrap()
}

#[track_caller]
fn check(file: &str, methods: &[MethodName], wanted: &[f64], tolerance: f64) {
    for outcome in run(file, methods) {
        assert_eq!(outcome.status, Status::Converged, "{} after {} steps on {file}", outcome.method, outcome.steps);
        assert_close(&outcome.solution, wanted, tolerance);
    }
}

fn random(stream: &mut Stream, rows: usize, columns: usize) -> Matrix {
    (0..rows).map(|_| stream.normals(columns).into_iter().map(f64::from).collect()).collect()
}

fn times(matrix: &Matrix, factor: f64) -> Matrix {
    matrix.iter().map(|row| row.iter().map(|value| value * factor).collect()).collect()
}

/// Of the rows of `Ax ≤ b`, the first are equalities.
fn clarabel(p: &Matrix, q: &[f64], a: &Matrix, b: &[f64], equalities: usize) -> (Vec<f64>, Vec<f64>) {
    minimise(p, q, a, b, &[Cone::ZeroConeT(equalities), Cone::NonnegativeConeT(b.len() - equalities)])
}

/// The column player minimises `v` with `payoff·y ≤ v`. The multipliers of those rows are the row player's mix.
fn equilibrium(payoff: &Matrix) -> Vec<f64> {
    let (m, n) = (payoff.len(), payoff[0].len());
    let with_value =
        |rows: Matrix, entry: f64| -> Matrix { rows.into_iter().map(|row| [row, vec![entry]].concat()).collect() };
    let a = [with_value(vec![vec![1.0; n]], 0.0), with_value(payoff.clone(), -1.0), with_value(identity(n, -1.0), 0.0)]
        .concat();
    let (y, multipliers) =
        clarabel(&identity(n + 1, 0.0), &identity(n + 1, 1.0)[n], &a, &identity(1 + m + n, 1.0)[0], 1);
    [&multipliers[1..=m], &y[..n]].concat()
}

proptest! {
    #![proptest_config(seeded(68))]

    #[test]
    fn matrix_games_at_any_scale(rows in 2..7_usize, columns in 2..7_usize, exponent in -8..=8, seed: u64) {
        let payoff = random(&mut Stream::new(seed, "game", 0), rows, columns);
        check(&format!("payoff = {:?}", times(&payoff, 10_f64.powi(exponent))), &BOTH, &equilibrium(&payoff), 1e-4);
    }

    #[test]
    fn quadratic_programs_at_any_scale(n in 2..7_usize, kind in 0..4, exponent in -8..=8, seed: u64) {
        let mut stream = Stream::new(seed, "program", 0);
        let (root, q, planes) = (random(&mut stream, n, n + 1), random(&mut stream, 1, n), random(&mut stream, n + 1, n));
        let p: Matrix = root.iter().map(|one| root.iter().map(|other| dot(one, other)).collect()).collect();
        let (walls, box_) = ([identity(n, 1.0), identity(n, -1.0)].concat(), "{ kind = 'box', min = -0.5, max = 0.5 }");
        let (constraints, a, b, equalities) = match kind {
            0 => (box_.to_owned(), walls, vec![0.5; 2 * n], 0),
            1 => ("{ kind = 'simplex' }".into(), [vec![vec![1.0; n]], identity(n, -1.0)].concat(), identity(n + 1, 1.0).remove(0), 1),
            2 => (format!("{{ kind = 'halfspaces', a = {planes:?}, b = 0.2 }}"), planes, vec![0.2; n + 1], 0),
            _ => (
                format!("{{ kind = 'equalities', a = {:?}, b = 0 }}, {{ kind = 'halfspaces', a = {:?}, b = 0.5 }}, {box_}", &planes[..1], &planes[1..]),
                [planes, walls].concat(), [vec![0.0], vec![0.5; 3 * n]].concat(), 1,
            ),
        };
        let scale = 10_f64.powi(exponent);
        let file = format!("matrix = {:?}\noffset = {:?}\nconstraints = [{constraints}]", times(&p, scale), times(&q, scale)[0]);
        check(&file, &BOTH, &clarabel(&p, &q[0], &a, &b, equalities).0, 1e-4);
    }
}

#[test]
fn every_method_takes_the_same_path_in_other_units() {
    // Powers of two change no digit.
    let file = |f: f64, x: f64| {
        let matrix = times(&vec![vec![1.0, 1.0], vec![-1.0, 1.0]], f / x);
        let offset = [-2.0 * f, 0.5 * f];
        format!(
            "matrix = {matrix:?}\noffset = {offset:?}\nplayers = [1, 1]\nconstraints = [{{ kind = 'box', min = {:?}, max = {x:?} }}]",
            -x
        )
    };
    let after_ten_steps = |f: f64, x: f64| -> Vec<f64> {
        let (scratch, mut request) = (Scratch::new(), Request::default());
        request.problem = scratch.write("game", file(f, x)).to_str().unwrap().into();
        (request.methods, request.steps) = (MethodName::ALL.to_vec(), Some(10));
        solve(&request, &())
            .unwrap()
            .iter()
            .flat_map(|outcome| outcome.solution.iter().map(|value| value / x))
            .collect()
    };
    let plain = after_ten_steps(1.0, 1.0);
    for (f, x) in [(-27, 0), (27, 0), (0, -27), (10, 27)].map(|(f, x)| (2_f64.powi(f), 2_f64.powi(x))) {
        assert_close(&after_ten_steps(f, x), &plain, 1e-7);
        check(&file(f, x), &BOTH, &[x, 0.5 * x], 1e-5 * x);
    }
}

#[test]
fn a_constant_added_to_every_payoff_changes_nothing() {
    for shift in [0.0, 1e3, -1e6] {
        check(
            &format!("{},{}\n{},{}", 50.0 + shift, 10.0 + shift, 20.0 + shift, 30.0 + shift),
            &BOTH,
            &[0.2, 0.8, 0.4, 0.6],
            1e-5,
        );
    }
    check("7,7\n7,7", &BOTH, &[0.5; 4], 1e-12);
}

#[test]
fn linear_programs_at_any_scale() {
    for (scale, curvature) in [(1e-8, 0.0), (1e8, 0.0), (1.0, 1e-14)] {
        let (matrix, costs) = (identity(3, curvature), [3.0 * scale, 1.0 * scale, 1.01 * scale]);
        check(
            &format!("matrix = {matrix:?}\noffset = {costs:?}\nconstraints = [{{ kind = 'simplex' }}]"),
            &BOTH,
            &[0.0, 1.0, 0.0],
            1e-5,
        );
    }
}

#[test]
fn a_game_too_large_to_factor_finds_its_scale_too() {
    let payoff = random(&mut Stream::new(0, "wide", 0), 2, 700);
    check(&format!("payoff = {:?}", times(&payoff, 1e-7)), &[MethodName::Eg], &equilibrium(&payoff), 1e-3);
}

#[test]
fn a_gentle_direction_beside_a_steep_one_is_not_called_solved() {
    let (scratch, file) = (Scratch::new(), "matrix = [[1e8, 0], [0, 1]]\noffset = [-1e8, -1]");
    check(file, &[MethodName::PAcvi], &[1.0, 1.0], 2e-4);
    scratch.write("stiff.toml", file);
    let result = scratch.json("solve stiff.toml --method eg");
    assert_eq!(result["status"], "out-of-steps");
    assert_has(result["advice"].as_str().unwrap(), &["--method p-acvi"]);
}

#[test]
fn a_slow_drift_gets_more_steps_only_towards_a_wall() {
    let flat = "matrix = [[1, 0], [0, 0]]\noffset = [0, -5e-5]";
    check(&format!("{flat}\nconstraints = [{{ kind = 'box', min = -1, max = 1 }}]"), &BOTH, &[0.0, 1.0], 1e-5);
    let endless = run(flat, &[MethodName::Eg]).remove(0);
    assert!(endless.steps == 10_000 && endless.advice.unwrap().contains("there may be no solution"));
}

#[test]
fn a_run_that_is_out_of_steps_says_what_to_try() {
    let scratch = Scratch::new();
    let printed = |line: &str| String::from_utf8(scratch.run(line).stdout).unwrap();
    assert_has(&printed("solve bilinear-2d --method gda"), &["gda is out of steps", "stopped falling", "--method eg"]);
    assert_has(
        &printed("solve bilinear-2d --method eg --steps 500 --tolerance 1e-6"),
        &["still falling", "--steps 5000 --tolerance 1e-6"],
    );
    assert!(scratch.json("solve bilinear-2d --method eg --steps 5000 --tolerance 1e-6")["status"] == "converged");
}

#[test]
fn constraints_that_nearly_repeat_each_other_cost_few_steps() {
    // On the plane x₁ + x₂ = 1, the second row says x₃ ≤ 2, however small the tilt.
    for tilt in [2_f64.powi(-7), 2_f64.powi(-17), 2_f64.powi(-27)] {
        let row = format!("{{ kind = 'halfspaces', a = [[1, 1, {tilt:?}]], b = {:?} }}", 1.0 + 2.0 * tilt);
        let file = format!(
            "matrix = {:?}\noffset = [-2, -1, -5]\nconstraints = [{{ kind = 'equalities', a = [[1, 1, 0]], b = 1 }}, {row}]",
            identity(3, 1.0)
        );
        check(
            &file,
            &[MethodName::Eg, MethodName::PAcvi, MethodName::PiAcvi, MethodName::Acvi],
            &[1.0, 0.0, 2.0],
            1e-5,
        );
        assert!(run(&file, &BOTH).iter().all(|outcome| outcome.steps < 100));
    }
    let walls = "{ kind = 'simplex' }, { kind = 'box', min = 0, max = 0.6 }";
    let file = format!("matrix = {:?}\noffset = [-2, -1, 5]\nconstraints = [{walls}]", identity(3, 1.0));
    check(&file, &[MethodName::Eg, MethodName::PAcvi, MethodName::Acvi, MethodName::IAcvi], &[0.6, 0.4, 0.0], 1e-5);
}
