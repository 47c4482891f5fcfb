//! What can be counted of a GPU's work without a card: launches, threads, loops and traffic.
#![cfg(feature = "wgpu")]

mod external {
    use crate::runs::HALF_SPACES;
    use crate::support::{Scratch, json_of, stderr};

    #[test]
    #[ignore = "needs a Vulkan driver"]
    fn an_inner_update_has_few_wide_and_short_launches() {
        let scratch = Scratch::new();
        scratch.write("cubecl.toml", "[profiling.logger]\nlevel = 'minimal'\nstderr = true\n");
        let bench = |warm_up: u64| {
            let output =
                scratch.run(&format!("bench paper-pi-acvi --device gpu --updates 1 --warm-up {warm_up} --json"));
            let mut logged = std::collections::BTreeMap::<String, u64>::new();
            for line in stderr(&output).lines().filter(|line| line.contains("Executing")) {
                *logged.entry(line.to_owned()).or_default() += 1;
            }
            (json_of(&output)["launches"].clone(), logged)
        };
        // The two logs differ by one update.
        let ((launches, before), (_, mut of_one_update)) = (bench(1), bench(2));
        before.iter().for_each(|(kernel, count)| *of_one_update.get_mut(kernel).unwrap() -= count);
        of_one_update.retain(|_, count| *count > 0);
        let logged: u64 = of_one_update.values().sum();
        assert!((45..=150).contains(&logged) && launches["count"] == logged, "{launches}, {of_one_update:#?}");
        assert!(launches["longest_loop"].as_u64().unwrap() <= 4096, "{launches}");
        assert!(launches["fewest_threads"].as_u64().unwrap() >= 4096, "{launches}");
        // Those two figures cover our kernels. Burn's may only be those of one thread a vector.
        let known = [
            "TiledProduct",
            "AddParts",
            "Normalise",
            "Activate",
            "FoldRuns",
            "PenaltySlopes",
            "Join",
            "Unpack",
            "Adam",
        ];
        let element_wise = ["KernelBinop", "KernelScalarBinop", "FullKernel"];
        for kernel in of_one_update.keys() {
            assert!(known.iter().chain(&element_wise).any(|name| kernel.contains(name)), "{kernel}");
        }
    }

    #[test]
    #[ignore = "needs a Vulkan driver"]
    fn updates_read_back_no_weights() {
        let scratch = Scratch::with_config(HALF_SPACES);
        let traffic = |more: &str| {
            scratch.json(&format!("bench tiny.toml --device gpu --updates 4 --warm-up 2 {more}"))["traffic"].clone()
        };
        let inner = traffic("--set method.inner_steps=100");
        assert_eq!(inner["read_backs"], 0);
        // Two batches of latents and one of indices.
        assert_eq!(inner["bytes_uploaded"], 4 * (2 * 6 * 128 * 4 + 6 * 4));
        let projected = traffic("--set method.name=gda");
        assert_eq!((&projected["read_backs"], &projected["numbers_read"]), (&(4 * 2).into(), &(4 * 2 * 10).into()));
    }
}
