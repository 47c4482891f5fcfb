//! The projections that a GPU finds without the host, against the CPU's in f64.
#![cfg(feature = "wgpu")]

mod external_gpu {
    use crate::support::gpu;
    use acvi::Stream;
    use acvi::burn::tensor::Device;
    use acvi::constraint::{HalfSpaces, L1Ball, L2Ball, Projection, Set};
    use acvi::device::{Traffic, read, upload};

    use crate::support::distance;

    fn normals(purpose: &str, len: usize) -> Vec<f64> {
        Stream::new(0, purpose, 0).normals(len).into_iter().map(f64::from).collect()
    }

    /// The projection, and how often the host waited for it.
    fn on_gpu(set: &dyn Set, x: &[f64]) -> (Vec<f64>, u64) {
        let device = gpu().open().unwrap().0;
        let x = upload(x.iter().map(|&value| value as f32).collect(), [x.len()], &device);
        Traffic::take();
        let projected = set.project(x).unwrap();
        let read_backs = Traffic::take().read_backs;
        (read(&projected), read_backs)
    }

    /// Checks the point, and returns the read-backs.
    #[track_caller]
    fn compare(set: &dyn Set, x: &[f64]) -> u64 {
        let wanted = read(&set.project(upload(x.to_vec(), [x.len()], &Device::flex())).unwrap());
        let (got, read_backs) = on_gpu(set, x);
        let (apart, moved) = (distance(&got, &wanted), distance(x, &wanted));
        assert!(moved > 0.1 && apart < 1e-4 * moved, "{apart} apart after a move of {moved}");
        read_backs
    }

    fn balls(l1_radius: f64, l2_radius: f64) -> [Box<dyn Set>; 2] {
        [Box::new(L1Ball::new(l1_radius).unwrap()), Box::new(L2Ball::new(l2_radius).unwrap())]
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn balls_of_any_size_give_the_nearest_point() {
        for (len, share) in [(3, 0.5), (4097, 0.9), (70_001, 1e-4), (3_215_104, 0.01)] {
            // Cubes have a long tail, which is what makes Newton's method slow.
            let x: Vec<f64> = normals("ball", len).iter().map(|value| f64::from(value.powi(3) as f32)).collect();
            let l1_norm: f64 = x.iter().map(|value| value.abs()).sum();
            for ball in balls(share * l1_norm, share * distance(&x, &vec![0.0; len])) {
                assert_eq!(compare(&*ball, &x), 0);
                assert_eq!(ball.violation(&upload(on_gpu(&*ball, &x).0, [len], &Device::flex())), 0.0);
            }
        }
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn random_half_spaces_give_the_cpus_point() {
        let exact = [(1, 50), (100, 2000), (257, 30_001), (1024, 40_000)].map(|size| (size, Projection::Exact));
        for ((count, len), projection) in exact.into_iter().chain([((100, 20_000), Projection::Greedy)]) {
            let set = HalfSpaces::random(0, "rows", count, len, projection).unwrap();
            let first_row = set.rows().next().unwrap().0;
            let x: Vec<f64> =
                normals("point", len).iter().zip(first_row).map(|(x, a)| f64::from((x + a) as f32)).collect();
            assert_eq!(compare(&set, &x), 0, "{count} rows");
        }
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn parallel_rows_stay_on_the_gpu_and_nearly_parallel_ones_do_not() {
        let [a, b] = ["a", "b"].map(|purpose| normals(purpose, 300));
        let mix = |of_a: f64, of_b: f64| a.iter().zip(&b).map(|(a, b)| of_a * a + of_b * b).collect::<Vec<f64>>();
        let point = |of_a, of_b| mix(of_a, of_b).into_iter().map(|value| f64::from(value as f32)).collect::<Vec<f64>>();
        // A slab with a repeated side, and a row at some 17 degrees to it.
        let rows = [mix(1.0, 0.0), mix(-2.0, 0.0), mix(4.0, 0.0), mix(1.0, 0.3)].concat();
        for projection in [Projection::Exact, Projection::Greedy] {
            let slab = HalfSpaces::new(&rows, &[3.0, 1.0, 8.0, 1.0], projection).unwrap();
            for x in [point(1.0, 0.1), point(-1.0, 0.0), point(-1.0, 4.0)] {
                assert_eq!(compare(&slab, &x), 0);
            }
        }
        let wedge = HalfSpaces::new(&[mix(1.0, 0.0), mix(1.0, 0.01)].concat(), &[1.0, 1.0], Projection::Exact).unwrap();
        assert_eq!(compare(&wedge, &point(1.0, 0.5)), 1);
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn a_point_inside_is_unchanged_and_divergence_is_not_hidden() {
        let half_spaces: Box<dyn Set> = Box::new(HalfSpaces::random(0, "rows", 7, 5000, Projection::Exact).unwrap());
        let inside: Vec<f64> = normals("inside", 5000).iter().map(|value| value / 1024.0).collect();
        for set in balls(10.0, 1.0).into_iter().chain([half_spaces]) {
            assert_eq!(on_gpu(&*set, &inside).0, inside);
            for wild in [f64::NAN, f64::INFINITY] {
                let x = [&[wild], &inside[1..]].concat();
                assert!(!on_gpu(&*set, &x).0[0].is_finite());
            }
        }
    }
}
