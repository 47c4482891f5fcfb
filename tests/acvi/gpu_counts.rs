//! What can be counted of a GPU's work without a card: launches, threads, loops and traffic.
#![cfg(feature = "wgpu")]

mod external_gpu {
    use std::collections::BTreeMap;

    use serde_json::Value;

    use crate::runs::HALF_SPACES;
    use crate::support::formats::npy_f64;
    use crate::support::{Scratch, json_of, stderr};

    /// The counts that `bench` gives, and how often CubeCL's own log names each kernel.
    fn bench_with_log(scratch: &Scratch, arguments: &str) -> (Value, BTreeMap<String, u64>) {
        scratch.write("cubecl.toml", "[profiling.logger]\nlevel = 'minimal'\nstderr = true\n");
        let output = scratch.run(&format!("bench {arguments} --device $GPU --updates 1 --json"));
        let mut logged = BTreeMap::new();
        for line in stderr(&output).lines().filter(|line| line.contains("Executing")) {
            *logged.entry(line.to_owned()).or_default() += 1;
        }
        (json_of(&output)["launches"].clone(), logged)
    }

    /// Forty rows take another workgroup than a few do, and so other shaders.
    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn the_check_runs_the_projection_that_the_run_will_use() {
        let scratch =
            Scratch::with_config("constraints = [{ kind = 'halfspaces', on = 'each-sample', file = 'rows.npy' }]");
        let entry = |at: usize| if at % 785 == 784 { 1.0 } else { f64::from(u8::from(at % 785 % 40 == at / 785)) };
        scratch.write("rows.npy", npy_f64(&[40, 785], &(0..40 * 785).map(entry).collect::<Vec<f64>>()));
        scratch.write("cubecl.toml", "[compilation.logger]\nlevel = 'basic'\nstderr = true\n");
        let log = scratch.notices("train tiny.toml --set updates=2 --device $GPU");
        // The check tries Adam after the projection.
        let (in_the_check, later) = log.split_once("Adam").unwrap();
        for kernel in ["Ascend", "PullBack"] {
            assert!(in_the_check.contains(kernel) && !later.contains(kernel), "{log}");
        }
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn an_inner_update_has_few_wide_and_short_launches() {
        for preset in ["paper-pi-acvi", "digits"] {
            // The two logs differ by one update.
            let [(launches, before), (_, mut of_one_update)] =
                [1, 2].map(|warm_up| bench_with_log(&Scratch::new(), &format!("{preset} --warm-up {warm_up}")));
            before.iter().for_each(|(kernel, count)| *of_one_update.get_mut(kernel).unwrap() -= count);
            of_one_update.retain(|_, count| *count > 0);
            let logged: u64 = of_one_update.values().sum();
            assert!((45..=85).contains(&logged) && launches["count"] == logged, "{launches}, {of_one_update:#?}");
            assert!(launches["longest_loop"].as_u64().unwrap() <= 4096, "{launches}");
            assert!(launches["fewest_threads"].as_u64().unwrap() >= 4096, "{launches}");
            // Those two figures cover our kernels. Burn's only one sets a loss's own gradient to one.
            let ours = ["TiledProduct", "Normalise", "Activate", "Judge", "Scale", "Join", "Interleave", "Unpack"];
            for kernel in of_one_update.keys() {
                assert!(
                    ours.iter().chain(&["Adam", "Mix", "FullKernel"]).any(|name| kernel.contains(name)),
                    "{kernel}"
                );
            }
        }
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn the_first_projection_is_not_timed() {
        let scratch = Scratch::with_config(HALF_SPACES);
        let line = "bench tiny.toml --device $GPU --updates 20 --set method.inner_steps=20 --set model.width=1";
        // The rows would add to the latents and the indices.
        assert_eq!(scratch.json(line)["traffic"]["bytes_uploaded"], 20 * (2 * 6 * 128 * 4 + 6 * 4));
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn updates_read_back_no_weights() {
        let scratch = Scratch::with_config(HALF_SPACES);
        let traffic = |more: &str| {
            scratch.json(&format!("bench tiny.toml --device $GPU --updates 4 --warm-up 2 {more}"))["traffic"].clone()
        };
        let inner = traffic("--set method.inner_steps=100");
        assert_eq!(inner["read_backs"], 0);
        // Two batches of latents and one of indices.
        assert_eq!(inner["bytes_uploaded"], 4 * (2 * 6 * 128 * 4 + 6 * 4));
        let sets = [
            "{kind='random-halfspaces',count=100}",
            "{kind='random-halfspaces',count=10,projection='greedy'}",
            "{kind='l2-ball',radius=1}",
            "{kind='l1-ball',radius=10,player='generator'},{kind='box',min=-0.01,max=0.01,player='discriminator'}",
        ];
        for sets in sets {
            let projected =
                traffic(&format!("--set method.name=gda --set method.metric=euclidean --set constraints=[{sets}]"));
            assert_eq!(projected, inner, "{sets}");
        }
    }
}
