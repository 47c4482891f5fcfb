//! Each set against a quadratic program that is written out here and solved by Clarabel.

use std::sync::Arc;

use acvi::burn::tensor::{Device, Tensor};
use acvi::constraint::*;
use acvi::device::{read, upload};
use acvi::{Error, Stream};
use proptest::prelude::*;

use crate::support::programs::{Cone, identity, minimise};
use crate::support::{assert_close, distance, dot, seeded};

fn tensor(values: &[f64]) -> Tensor<1> {
    upload(values.to_vec(), [values.len()], &Device::flex())
}

fn normals(stream: &mut Stream, count: usize, scale: f64) -> Vec<f64> {
    stream.normals(count).into_iter().map(|value| scale * f64::from(value)).collect()
}

/// A set beside its description as `b − A·x` in cones.
struct Case {
    set: Arc<dyn Set>,
    a: Vec<Vec<f64>>,
    b: Vec<f64>,
    cones: Vec<Cone<f64>>,
}

const KINDS: usize = 7;

/// Every kind holds the point (1/n, …, 1/n), so any two intersect.
fn case(kind: usize, n: usize, stream: &mut Stream) -> Case {
    let unit = |i: usize, sign: f64| (0..n).map(|j| if i == j { sign } else { 0.0 }).collect::<Vec<f64>>();
    let all = |sign: f64| (0..n).map(|i| unit(i, sign)).collect::<Vec<_>>();
    let mut random = |rows: usize| (0..rows).map(|_| normals(stream, n, 1.0)).collect::<Vec<_>>();
    let at_centre = |a: &[Vec<f64>], slack: f64| {
        a.iter().map(|row| row.iter().sum::<f64>() / n as f64 + slack).collect::<Vec<f64>>()
    };
    let inequalities =
        |set: Arc<dyn Set>, a: Vec<Vec<f64>>, b| Case { set, cones: vec![Cone::NonnegativeConeT(a.len())], a, b };
    let norm_bound = |set: Arc<dyn Set>, rows: Vec<Vec<f64>>, radius: f64| Case {
        set,
        a: [vec![vec![0.0; n]], rows].concat(),
        b: [vec![radius], vec![0.0; n]].concat(),
        cones: vec![Cone::SecondOrderConeT(n + 1)],
    };
    match kind {
        0 => inequalities(
            Arc::new(Bounds::new(-0.3, 0.8).unwrap()),
            [all(1.0), all(-1.0)].concat(),
            [vec![0.8; n], vec![0.3; n]].concat(),
        ),
        1 => norm_bound(Arc::new(L2Ball::new(0.9).unwrap()), all(1.0), 0.9),
        2 => {
            let signs =
                (0..1 << n).map(|bits: usize| (0..n).map(|i| if bits >> i & 1 == 1 { 1.0 } else { -1.0 }).collect());
            inequalities(Arc::new(L1Ball::new(1.3).unwrap()), signs.collect(), vec![1.3; 1 << n])
        }
        3 => Case {
            set: Arc::new(Simplex::new(n, 0.0, 1.0).unwrap()),
            a: [vec![vec![1.0; n]], all(-1.0)].concat(),
            b: [vec![1.0], vec![0.0; n]].concat(),
            cones: vec![Cone::ZeroConeT(1), Cone::NonnegativeConeT(n)],
        },
        4 => {
            let a = random(3 * n);
            let b = at_centre(&a, 0.4);
            inequalities(Arc::new(HalfSpaces::new(&a.concat(), &b, Projection::Exact).unwrap()), a, b)
        }
        5 => {
            let a = random(n / 2);
            let b = at_centre(&a, 0.0);
            Case {
                set: Arc::new(Equalities::new(&a.concat(), &b).unwrap()),
                cones: vec![Cone::ZeroConeT(a.len())],
                a,
                b,
            }
        }
        _ => {
            let mut root = random(n);
            root.iter_mut()
                .enumerate()
                .for_each(|(i, row)| (0..n).for_each(|j| row[j] = 0.1 * row[j] + if i == j { 0.7 } else { 0.0 }));
            let matrix: Vec<f64> =
                (0..n * n).map(|at| root.iter().map(|row| row[at / n] * row[at % n]).sum()).collect();
            norm_bound(Arc::new(Sublevel::new(Ellipsoid::new(&matrix, &vec![0.0; n]).unwrap(), n).unwrap()), root, 1.0)
        }
    }
}

impl Case {
    fn and(self, other: Self) -> Self {
        let set = Arc::new(Intersection::new(vec![self.set, other.set], &tensor(&vec![0.0; self.a[0].len()])).unwrap());
        Self {
            set,
            a: [self.a, other.a].concat(),
            b: [self.b, other.b].concat(),
            cones: [self.cones, other.cones].concat(),
        }
    }

    /// The set's linearisation at `x`, as CGM limits a step by it.
    fn velocities(self, x: &[f64], rate: f64) -> Self {
        let equalities = if let Cone::ZeroConeT(count) = self.cones[0] { count } else { 0 };
        let linearise = |(row, (a, b)): (usize, (&Vec<f64>, &f64))| match b - dot(a, x) {
            slack if row < equalities || slack <= 0.0 => (a.clone(), rate * slack),
            _ => (vec![0.0; x.len()], 1.0),
        };
        let (a, b) = self.a.iter().zip(&self.b).enumerate().map(linearise).unzip();
        Self { a, b, ..self }
    }

    /// Minimises `Σ weightsᵢ·(yᵢ − xᵢ)²` over the set.
    fn nearest(&self, x: &[f64], weights: &[f64]) -> Vec<f64> {
        let mut diagonal = identity(x.len(), 1.0);
        weights.iter().enumerate().for_each(|(i, weight)| diagonal[i][i] = *weight);
        let linear: Vec<f64> = x.iter().zip(weights).map(|(x, weight)| -x * weight).collect();
        minimise(&diagonal, &linear, &self.a, &self.b, &self.cones).0
    }

    /// Minimises `curvature/2·‖x‖² + ⟨linear, x⟩` over the set.
    fn program(&self, curvature: f64, linear: &[f64]) -> Vec<f64> {
        minimise(&identity(linear.len(), curvature), linear, &self.a, &self.b, &self.cones).0
    }

    fn check(&self, x: &[f64]) {
        let nearest = |x: &[f64]| self.program(1.0, &x.iter().map(|value| -value).collect::<Vec<_>>());
        let project = |x: &[f64]| read::<f64, 1>(&self.set.project(tensor(x)).unwrap());
        let (ours, theirs) = (project(x), nearest(x));
        assert_close(&ours, &theirs, 1e-4);
        assert!(distance(&ours, x) <= distance(&theirs, x) + 1e-7, "not the nearest");
        assert!(self.set.violation(&tensor(&ours)) < 1e-9, "not feasible");
        assert_eq!(self.set.violation(&tensor(x)) > 1e-9, distance(x, &theirs) > 1e-5);
        assert_close(&project(&ours), &ours, 1e-9);
        let inside: Vec<f64> = ours.iter().map(|value| 0.5 * value + 0.5 / x.len() as f64).collect();
        assert_eq!(project(&inside), inside, "a feasible point moved");
        if self.set.has(Property::LinearMinimiser) {
            let lowest = read::<f64, 1>(&self.set.minimise_linear(tensor(x)).unwrap());
            assert_close(&[dot(x, &lowest)], &[dot(x, &self.program(0.0, x))], 1e-6 * (1.0 + dot(x, x)));
        }
    }
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn projections_are_feasible_idempotent_and_nearest(kind in 0..KINDS, n in 2..7_usize, seed: u64, scale in 0.1..5.0) {
        let mut stream = Stream::new(seed, "sets", 0);
        case(kind, n, &mut stream).check(&normals(&mut stream, n, scale));
    }

    #[test]
    fn so_are_those_of_intersections(first in 0..KINDS, second in 0..KINDS, n in 3..6_usize, seed: u64) {
        let mut stream = Stream::new(seed, "sets", 0);
        case(first, n, &mut stream).and(case(second, n, &mut stream)).check(&normals(&mut stream, n, 2.0));
    }

    #[test]
    fn a_weighted_projection_is_nearest_by_its_weights(kind in 0..6_usize, boxed: bool, n in 2..7_usize, seed: u64) {
        let mut stream = Stream::new(seed, "weighted", 0);
        let case = case(kind, n, &mut stream);
        let case = if boxed { case.and(self::case(0, n, &mut stream)) } else { case };
        let x = normals(&mut stream, n, 2.0);
        let weights: Vec<f64> = normals(&mut stream, n, 1.0).into_iter().map(f64::exp).collect();
        prop_assert!(case.set.has(Property::Weighted));
        let ours = case.set.project_weighted(tensor(&x), &tensor(&weights)).unwrap();
        prop_assert!(case.set.violation(&ours) < 1e-9);
        assert_close(&read(&ours), &case.nearest(&x, &weights), 1e-4);
    }

    #[test]
    fn a_barrier_step_is_stationary(kind in prop::sample::select(vec![0, 1, 4, 6]), partner in 0..3, n in 2..7_usize, seed: u64, exponent in -4..2) {
        let (mut stream, weight) = (Stream::new(seed, "barrier", 0), 10_f64.powi(exponent));
        let mut case = case(kind, n, &mut stream);
        // With itself, a box has every wall twice.
        match partner {
            0 => case = case.and(self::case(0, n, &mut stream)),
            1 => case = case.and(self::case(kind, n, &mut Stream::new(seed, "barrier", 0))),
            _ => {}
        }
        let target = normals(&mut stream, n, 1.0);
        let y = read::<f64, 1>(&case.set.barrier_step(tensor(&target), weight).unwrap());
        // The barrier's gradient, from the cones: of −Σ log sᵢ, or of −log(s₀² − ‖s₁…‖²).
        let (mut gradient, mut rows) = (vec![0.0; n], case.a.iter().zip(&case.b).map(|(a, b)| (a, b - dot(a, &y))));
        for cone in &case.cones {
            let (Cone::NonnegativeConeT(size) | Cone::SecondOrderConeT(size)) = *cone else { unreachable!() };
            let block: Vec<_> = rows.by_ref().take(size).collect();
            let room = 2.0 * block[0].1.powi(2) - block.iter().map(|(_, slack)| slack * slack).sum::<f64>();
            for (a, slack) in block {
                let factor = if matches!(cone, Cone::NonnegativeConeT(_)) { slack.recip() } else { -2.0 * slack / room };
                gradient.iter_mut().zip(a).for_each(|(gradient, a)| *gradient += factor * a);
            }
        }
        let pulled: Vec<f64> = y.iter().zip(&gradient).map(|(y, gradient)| y + weight * gradient).collect();
        assert_close(&pulled, &target, 1e-5);
        assert_close(&read(&case.set.barrier_gradient(&tensor(&y)).unwrap().unwrap()), &gradient, 1e-7 * (1.0 + dot(&gradient, &gradient)));
    }

    #[test]
    fn a_limited_step_solves_the_velocity_program(kind in prop::sample::select(vec![0, 3, 4, 5]), walled: bool, n in 2..7_usize, seed: u64) {
        let mut stream = Stream::new(seed, "velocity", 0);
        let (case, x, step, rate) = (case(kind, n, &mut stream), normals(&mut stream, n, 1.0), normals(&mut stream, n, 1.0), 0.3);
        let case = if walled { case.and(self::case(4, n, &mut stream)) } else { case };
        let ours = read::<f64, 1>(&case.set.limit_step(&tensor(&x), tensor(&step), rate).unwrap());
        let weights: Vec<f64> = normals(&mut stream, n, 1.0).into_iter().map(f64::exp).collect();
        let weighted = case.set.limit_step_weighted(&tensor(&x), tensor(&step), rate, &tensor(&weights)).unwrap();
        let velocities = case.velocities(&x, rate);
        assert_close(&ours, &velocities.nearest(&step, &vec![1.0; n]), 1e-5);
        assert_close(&read(&weighted), &velocities.nearest(&step, &weights), 1e-4);
    }
}

#[test]
fn planes_at_any_angle_meet_in_the_right_place() {
    // x₂ ≥ 0 and x₂ ≤ angle·(1 − x₁) form a wedge with its tip at (1, 0), turned so that no digit is spared.
    let turn = |[a, b]: [f64; 2]| [0.6 * a - 0.8 * b, 0.8 * a + 0.6 * b];
    for angle in [1e-1, 1e-3, 1e-5, 1e-7, 1e-9] {
        let (floor, roof) = (turn([0.0, -1.0]), turn([angle, 1.0]));
        let half =
            |a: &[f64], b: &[f64]| -> Arc<dyn Set> { Arc::new(HalfSpaces::new(a, b, Projection::Exact).unwrap()) };
        let both = |one: Arc<dyn Set>| {
            Arc::new(Intersection::new(vec![one, half(&roof, &[angle])], &tensor(&[0.0; 2])).unwrap())
        };
        let (of_halves, on_floor) =
            (both(half(&floor, &[0.0])), both(Arc::new(Equalities::new(&floor, &[0.0]).unwrap())));
        for set in [half(&[floor, roof].concat(), &[0.0, angle]), of_halves, on_floor] {
            assert_close(
                &read(&set.project(tensor(&turn([4.0, 2.0]))).unwrap()),
                &turn([1.0, 0.0]),
                1e-12 + 4e-15 / angle,
            );
        }
    }
}

#[test]
fn equalities_that_nearly_repeat_do_not_contradict() {
    for angle in [1e-3, 1e-4, 1e-5, 3e-6] {
        // Together they fix the first two coordinates at (3, 4).
        let (a, b) = ([0.6, 0.8, 0.0, 0.6 + 0.8 * angle, 0.8 - 0.6 * angle, 0.0], [5.0; 2]);
        let nearest = Equalities::new(&a, &b).unwrap().project(tensor(&[-2.0, 7.0, 1.0])).unwrap();
        assert_close(&read(&nearest), &[3.0, 4.0, 1.0], 1e-8);
    }
}

#[test]
fn curved_sets_that_nearly_coincide_meet_in_the_right_place() {
    for gap in [1e-2, 1e-4, 1e-6] {
        // Unit discs about the origin and about (0, −gap) cross at a height of −gap/2.
        let lower = Sublevel::new(Ellipsoid::new(&[1.0, 0.0, 0.0, 1.0], &[0.0, -gap]).unwrap(), 2).unwrap();
        let lens =
            Intersection::new(vec![Arc::new(L2Ball::new(1.0).unwrap()), Arc::new(lower)], &tensor(&[0.0; 2])).unwrap();
        let tip = [(1.0 - gap * gap / 4.0_f64).sqrt(), -gap / 2.0];
        assert_close(&read(&lens.project(tensor(&[3.0, -0.1 * gap])).unwrap()), &tip, 1e-3 * gap);
    }
}

#[test]
fn a_shared_wall_has_twice_the_barrier_at_real_sizes() {
    let (n, weight) = (2000, 1e-8);
    let target = tensor(&normals(&mut Stream::new(0, "walls", 0), n, 1.0));
    let wall = Arc::new(Bounds::new(0.0, 0.5).unwrap());
    let twice = Intersection::new(vec![wall.clone(), wall.clone()], &target).unwrap();
    let wanted = read(&wall.barrier_step(target.clone(), 2.0 * weight).unwrap());
    assert_close(&read(&twice.barrier_step(target, weight).unwrap()), &wanted, 1e-10);
}

#[test]
fn greedy_projection_is_feasible_but_not_nearest() {
    let project = |projection| {
        read::<f64, 1>(
            &HalfSpaces::new(&[1.0, 0.0, 1.0, 1.0, 0.0, 1.0], &[0.0, -0.5, 0.0], projection)
                .unwrap()
                .project(tensor(&[3.0, 1.0]))
                .unwrap(),
        )
    };
    assert_close(&project(Projection::Greedy), &[0.0, -1.25], 1e-12);
    assert_close(&project(Projection::Exact), &[0.0, -0.5], 1e-12);
}

#[test]
fn a_smooth_inequality_of_ones_own_projects_to_the_kkt_point() {
    struct Quartic;
    impl ConvexFunction for Quartic {
        fn value(&self, x: &[f64]) -> f64 {
            x[0].powi(4) + x[1].powi(4) - 17.0
        }
        fn gradient(&self, x: &[f64]) -> Vec<f64> {
            x.iter().map(|x| 4.0 * x.powi(3)).collect()
        }
    }
    // (1, 2) is on the boundary, where the normal is (1, 8).
    assert_close(&read(&Sublevel::new(Quartic, 2).unwrap().project(tensor(&[1.5, 6.0])).unwrap()), &[1.0, 2.0], 1e-9);
}

#[test]
fn empty_sets_are_reported_as_empty() {
    let origin = |n: usize| tensor(&vec![0.0; n]);
    let apart = |n| {
        Intersection::new(
            vec![Arc::new(L2Ball::new(1.0).unwrap()), Arc::new(Bounds::new(1.0, 2.0).unwrap())],
            &origin(n),
        )
        .err()
    };
    for error in [
        HalfSpaces::new(&[1.0, 1.0, -1.0, -1.0], &[0.0, -1.0], Projection::Greedy).err(),
        Equalities::new(&[1.0, 1.0, 2.0, 2.0], &[1.0, 3.0]).err(),
        Bounds::new(1.0, 0.0).err(),
        Simplex::new(3, 0.5, 1.0).err(),
        apart(2),
        apart(20_000),
    ] {
        assert!(matches!(error, Some(Error::EmptySet(_))), "{error:?}");
    }
}

#[test]
fn random_rows_are_independent_standard_normals() {
    let rows: Vec<_> = HalfSpaces::random(0, "test", 3, 50_001, Projection::Greedy).unwrap().rows().collect();
    for (i, (a, bound)) in rows.iter().enumerate() {
        assert!((3.0..=10.0).contains(bound) && (a.iter().sum::<f64>() / 50_001.0).abs() < 0.02);
        let products: Vec<f64> = rows.iter().map(|(other, _)| dot(a, other) / 50_001.0).collect();
        assert_close(&products, &[0, 1, 2].map(|j| f64::from(i == j)), 0.03);
    }
}
