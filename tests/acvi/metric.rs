//! Projecting in Adam's metric, on problems whose optimum is known.

use acvi::Stream;
use acvi::burn::tensor::{Device, Tensor};
use acvi::constraint::{HalfSpaces, L1Ball, L2Ball, Projection, Set};
use acvi::device::{read, upload};
use acvi::game::{Game, Point};
use acvi::method::builtin::projected;
use acvi::method::{Driver, MethodName, MethodSpec, Metric, Problem, Purpose, StepRule};

use crate::runs::{HALF_SPACES, check_resumes};
use crate::support::{Scratch, distance, dot, numbers};

const DIMENSION: usize = 50;
const METHODS: [&str; 7] = ["gda", "eg", "ogda", "lookahead", "cgm", "augmented-lagrangian", "hoeg"];

/// Evenly over two decades, on a log scale.
fn spread() -> Vec<f64> {
    (0..DIMENSION).map(|i| 10_f64.powf(2.0 * i as f64 / (DIMENSION - 1) as f64 - 1.0)).collect()
}

/// Checks where Adam ends on `F(x) = curvature·x + offset`, in either metric.
#[track_caller]
fn check_ends_at(optimum: &[f64], curvature: f64, offset: &[f64], constraint: &str) {
    let scratch = Scratch::new();
    let matrix = crate::support::programs::identity(DIMENSION, curvature);
    let problem =
        format!("matrix = {matrix:?}\noffset = {offset:?}\nplayers = [{DIMENSION}]\nconstraints = [{constraint}]");
    scratch.write("problem.toml", problem);
    let miss = |method: &str, metric: &str| {
        // These two move by half of `lr`.
        let lr = if matches!(method, "lookahead" | "hoeg") { 0.02 } else { 0.01 };
        let adam =
            format!("--set stepper=adam --set adam_beta1=0.05 --set lr={lr} --set schedule=cosine --set average=none");
        let command = format!("solve problem.toml --method {method} --steps 6000 {adam} --set metric={metric}");
        distance(&numbers(&scratch.json(&command)["x"]), optimum)
    };
    let euclidean = miss("gda", "euclidean");
    let misses = METHODS.map(|method| miss(method, "adam"));
    println!("Euclidean {euclidean:.2}, Adam's {misses:?}");
    assert!(euclidean > 0.2, "the problem does not show the bias: {euclidean}");
    assert!(misses.iter().all(|miss| *miss <= 0.05), "{misses:?}");
}

#[test]
fn a_linear_loss_ends_at_its_least_in_a_ball() {
    let slope = spread();
    let optimum: Vec<f64> = slope.iter().map(|c| -c / dot(&slope, &slope).sqrt()).collect();
    check_ends_at(&optimum, 0.0, &slope, "{ kind = 'l2-ball', radius = 1 }");
}

#[test]
fn a_bowl_ends_at_its_least_behind_rows() {
    // Two rows hold the optimum, with multipliers 1 and 2, and the third is slack there.
    let optimum: Vec<f64> = (0..DIMENSION).map(|i| 0.2 * (i as f64).sin()).collect();
    let first = spread();
    let second: Vec<f64> = first.iter().enumerate().map(|(i, a)| a * (i as f64).cos()).collect();
    let rows = [first, second, vec![1.0; DIMENSION]];
    let bounds = [dot(&rows[0], &optimum), dot(&rows[1], &optimum), dot(&rows[2], &optimum) + 1.0];
    let offset: Vec<f64> = (0..DIMENSION).map(|i| -optimum[i] - rows[0][i] - 2.0 * rows[1][i]).collect();
    check_ends_at(&optimum, 1.0, &offset, &format!("{{ kind = 'halfspaces', a = {rows:?}, b = {bounds:?} }}"));
}

#[test]
fn a_bowl_ends_at_its_least_on_a_simplex() {
    // At the optimum the slope is −3 on its three coordinates, and higher on all others.
    let optimum = [&[0.5, 0.3, 0.2][..], &[0.0; DIMENSION - 3]].concat();
    let slope = |i: usize| if i < 3 { -3.0 } else { -3.0 + 0.25 * spread()[i] };
    let offset: Vec<f64> = (0..DIMENSION).map(|i| slope(i) - optimum[i]).collect();
    check_ends_at(&optimum, 1.0, &offset, "{ kind = 'simplex' }");
}

/// At a network's size and in f32, the projection is feasible, and its move is a normal over the weights.
#[test]
fn weights_over_six_decades_meet_the_conditions_of_a_nearest_point() {
    const SIZE: usize = 200_003;
    let mut stream = Stream::new(0, "metric", 0);
    let x: Vec<f64> = stream.normals(SIZE).into_iter().map(|value| f64::from(0.1 * value)).collect();
    let weights: Vec<f64> = (0..SIZE).map(|_| f64::from(10_f32.powf(stream.uniform(-8.0, -2.0) as f32))).collect();
    let single = |values: &[f64]| -> Tensor<1> {
        upload(values.iter().map(|value| *value as f32).collect(), [SIZE], &Device::flex())
    };
    let push_of = |set: &dyn Set| {
        let y: Vec<f64> = read(&set.project_weighted(single(&x), &single(&weights)).unwrap());
        assert!(set.violation(&upload(y.clone(), [SIZE], &Device::flex())) <= 1e-5);
        let push: Vec<f64> = (0..SIZE).map(|i| weights[i] * (x[i] - y[i])).collect();
        (y, push)
    };
    // Rounding `y` blurs the push where the weight is large, so it is judged by the move that it stands for.
    let check = |y: &[f64], normal: &[f64]| {
        let wanted: Vec<f64> = (0..SIZE).map(|i| x[i] - normal[i] / weights[i]).collect();
        assert!(distance(&x, y) > 0.1 && distance(y, &wanted) < 1e-3 * distance(&x, y));
    };
    let light: Vec<usize> = (0..SIZE).filter(|i| weights[*i] < 1e-7).collect();
    let among_light = |a: &[f64], b: &[f64]| light.iter().map(|i| a[*i] * b[*i]).sum::<f64>();

    let (y, push) = push_of(&L2Ball::new(40.0).unwrap());
    let multiplier = among_light(&push, &y) / among_light(&y, &y);
    assert!(multiplier > 0.0 && (dot(&y, &y).sqrt() - 40.0).abs() < 1e-4);
    check(&y, &y.iter().map(|y| multiplier * y).collect::<Vec<_>>());

    let (y, push) = push_of(&L1Ball::new(15_000.0).unwrap());
    let kept = light.iter().find(|i| y[**i] != 0.0 && push[**i] != 0.0).unwrap();
    let normal = |i: usize| x[i].signum() * push[*kept].abs().min(weights[i] * x[i].abs());
    assert!((y.iter().map(|y| y.abs()).sum::<f64>() - 15_000.0).abs() < 0.1);
    check(&y, &(0..SIZE).map(normal).collect::<Vec<_>>());

    let half_spaces = HalfSpaces::random(0, "rows", 40, SIZE, Projection::Greedy).unwrap();
    let (y, push) = push_of(&half_spaces);
    let touched: Vec<Vec<f64>> = half_spaces.rows().filter(|(a, b)| dot(a, &y) > b - 0.01).map(|(a, _)| a).collect();
    let gram = nalgebra::DMatrix::from_fn(touched.len(), touched.len(), |i, j| among_light(&touched[i], &touched[j]));
    let products = nalgebra::DVector::from_fn(touched.len(), |i, _| among_light(&touched[i], &push));
    let multipliers = gram.lu().solve(&products).unwrap();
    assert!(touched.len() > 8 && multipliers.min() > 0.0);
    let normal = |i: usize| touched.iter().zip(&multipliers).map(|(row, multiplier)| row[i] * multiplier).sum();
    check(&y, &(0..SIZE).map(normal).collect::<Vec<f64>>());
}

#[test]
fn a_dead_weight_goes_to_zero_without_becoming_subnormal() {
    let single = |values: [f32; 3]| upload(values.to_vec(), [3], &Device::flex());
    let ball = L2Ball::new(1.0).unwrap();
    let nearest = ball.project_weighted(single([2.0, 1e-6, 1e-6]), &single([1.0, 1e-8, 1.0])).unwrap();
    let [living, dead, small] = read::<f32, 1>(&nearest)[..] else { panic!() };
    assert!((living - 1.0).abs() < 1e-6 && dead == 0.0 && (small - 5e-7).abs() < 1e-12);
    let step = ball.limit_step_weighted(&single([0.5, 1e-9, 1e-6]), single([0.0; 3]), 0.5, &single([1.0; 3])).unwrap();
    assert_eq!(read::<f32, 1>(&step), [0.0, -1e-9, 0.0]);
}

/// The optimum of each has a formula. No key but the stepper and the number of steps is set.
#[test]
fn at_its_defaults_adam_ends_a_badly_scaled_linear_loss_in_every_kind_of_set() {
    const SIZE: usize = 6;
    let slope = [0.02, -0.1, 0.4, -1.5, 6.0, -20.0_f64];
    let each = |rule: &dyn Fn(usize, f64) -> f64| Vec::from_iter((0..SIZE).map(|at| rule(at, slope[at])));
    let scaled = |values: Vec<f64>, by: f64| Vec::from_iter(values.iter().map(|value| value / by));
    let in_ball = scaled(slope.into(), -dot(&slope, &slope).sqrt());
    let corner = each(&|_, c| -c.signum());
    let last = each(&|at, _| f64::from(at == SIZE - 1));
    let leaning = each(&|_, c| -c.abs().cbrt().copysign(c));
    let in_p_ball = scaled(leaning.clone(), leaning.iter().map(|x| x.powi(4)).sum::<f64>().powf(0.25));
    let stretched = each(&|at, c| -c / (at + 1) as f64);
    let in_ellipsoid = scaled(stretched.clone(), (-dot(&stretched, &slope)).sqrt());
    let row = |at: usize, entry: f64| each(&|other, _| entry * f64::from(other == at));
    let matrix = Vec::from_iter((0..SIZE).map(|at| row(at, (at + 1) as f64)));
    // Each row ties a coordinate to the next, and their normals hold the slope, so all meet at the optimum.
    let tied = |at: usize| each(&|other, c| -c.signum() * (f64::from(other == at) + 0.5 * f64::from(other == at + 1)));
    let rows = Vec::from_iter((0..SIZE).map(tied));
    let bounds = Vec::from_iter(rows.iter().map(|row| dot(row, &corner)));
    let mean = slope.iter().sum::<f64>() / SIZE as f64;
    let centred = each(&|_, c| mean - c);
    let on_plane = scaled(centred.clone(), dot(&centred, &centred).sqrt());
    let ball = "{ kind = 'l2-ball', radius = 1 }";
    let ellipsoid = format!("{{ kind = 'ellipsoid', matrix = {matrix:?} }}");
    let cases = [
        (ball.to_owned(), in_ball, true),
        ("{ kind = 'box', min = -1, max = 1 }".into(), corner.clone(), true),
        ("{ kind = 'l1-ball', radius = 1 }".into(), last.clone(), true),
        ("{ kind = 'simplex' }".into(), last, true),
        ("{ kind = 'p-ball', p = 4, radius = 1 }".into(), in_p_ball, true),
        (ellipsoid.clone(), in_ellipsoid.clone(), true),
        (format!("{ellipsoid}, {{ kind = 'l2-ball', radius = 2 }}"), in_ellipsoid, false),
        (format!("{{ kind = 'halfspaces', a = {rows:?}, b = {bounds:?} }}"), corner, false),
        (format!("{ball}, {{ kind = 'equalities', a = [{:?}], b = 0 }}", [1.0; SIZE]), on_plane, false),
    ];
    let scratch = Scratch::new();
    let zeros = crate::support::programs::identity(SIZE, 0.0);
    for (constraints, optimum, has_vertices) in cases {
        let problem =
            format!("matrix = {zeros:?}\noffset = {slope:?}\nplayers = [{SIZE}]\nconstraints = [{constraints}]");
        scratch.write("problem.toml", problem);
        for method in ["gda", "eg"].into_iter().chain(has_vertices.then_some("frank-wolfe")) {
            let found = scratch.json(&format!("solve problem.toml --method {method} --steps 400 --set stepper=adam"));
            let miss = distance(&numbers(&found["x"]), &optimum);
            assert!(miss <= 0.05, "{method} ends {miss} from the optimum in {constraints}");
        }
    }
}

/// Under a bound of 1 on the singular values, the least of ⟨C, W⟩ is at minus the polar factor of C.
#[test]
fn the_same_holds_under_a_spectral_norm() {
    struct Linear(Vec<f64>);
    impl Game for Linear {
        fn start(&self) -> Point {
            Point::from_iter([upload(vec![0.0_f64; 12], [12], &Device::flex())])
        }

        fn gradient(&self, _: usize, _: &Point, _: u64) -> Tensor<1> {
            upload(self.0.clone(), [12], &Device::flex())
        }
    }
    let slope =
        Vec::from_iter((0..12).map(|at| f64::from(at * at + 1).sin() * 10_f64.powf(f64::from(at % 4) / 1.5 - 1.0)));
    let svd = nalgebra::DMatrix::from_row_slice(3, 4, &slope).svd(true, true);
    let optimum = -(svd.u.unwrap() * svd.v_t.unwrap()).transpose();
    let miss = |metric: Metric| {
        let set = acvi::bindings::weight_set("[{ kind = 'spectral-norm', max = 1 }]", &[("w".into(), vec![3, 4])], 0);
        let problem = Problem::new(Linear(slope.clone()), vec![set.unwrap()]).unwrap();
        let mut spec = MethodSpec::new(MethodName::Gda, Purpose::SmallGames).unwrap();
        spec.common.stepper = StepRule::Adam;
        spec.edit(|own: &mut projected::Settings| own.metric = metric).unwrap();
        let method = spec.build(&problem).unwrap();
        let mut driver = Driver::new(problem, method).unwrap();
        driver.run(2000, &mut ()).unwrap();
        distance(&driver.solution().to_vec(), optimum.as_slice())
    };
    assert!(miss(Metric::default()) <= 0.05 && miss(Metric::Euclidean) > 0.2);
}

/// Adam's divisor of such a weight is mere rounding, so a correction that it took would differ between devices.
#[test]
fn a_weight_without_a_gradient_does_not_take_the_whole_correction() {
    let scratch = Scratch::new();
    let others = |idle: f64, more: &str| {
        let problem = format!(
            "matrix = {:?}\noffset = [-1, -2, {idle:e}]\nplayers = [3]\n\
             constraints = [{{ kind = 'halfspaces', a = [[1, 1, 1e-3]], b = 0 }}]",
            crate::support::programs::identity(3, 0.0)
        );
        scratch.write("problem.toml", problem);
        let line = format!("solve problem.toml --method gda --start 0,0,0 --steps 1 --set stepper=adam {more}");
        numbers(&scratch.json(&line)["x"])
    };
    let sensitivity = |more: &str| distance(&others(1e-7, more), &others(2e-7, more));
    assert!(sensitivity("") < 1e-4 && sensitivity("--set metric_floor=0") > 1.0);
}

#[test]
fn runs_in_it_resume_to_the_same_bits() {
    let ball = "constraints = [{ kind = 'l2-ball', radius = 2, player = 'generator' }, { kind = 'l1-ball', radius = 1, each = true }]";
    let spectral = "constraints = [{ kind = 'l2-ball', radius = 2 }, { kind = 'spectral-norm', max = 0.1 }]";
    for (constraints, method) in
        [(HALF_SPACES, "gda"), (HALF_SPACES, "cgm"), (ball, "ogda"), (HALF_SPACES, "ir-eg-mm"), (spectral, "gda")]
    {
        check_resumes(
            &Scratch::with_config(constraints),
            &format!("--set method.name={method} --set method.metric=adam"),
        );
    }
}
