//! CUDA's set-up and cache, and its kernels, on the mock of NVIDIA's driver.
#![cfg(all(feature = "cuda", target_os = "linux", target_arch = "x86_64"))]

mod external {
    use std::os::unix::fs::symlink;
    use std::process::Output;

    use crate::support::cards::{Card, Machine};
    use crate::support::{Scratch, assert_error, assert_has, binary, json_of, peer, project_file, stderr};

    /// The cheapest command that checks its device and computes on it.
    const SCORE: &str = "eval --images digits.idx --data digits.idx --json";

    /// Runs the command with these variables. They are set after the mock's own, so they can undo those.
    fn on_mock(scratch: &Scratch, variables: &[&str], line: &str) -> Output {
        let mut command = scratch.launcher(project_file("tests/mock-cuda/mock").to_str().unwrap());
        command.env_remove("CUDA_VISIBLE_DEVICES").env_remove("CUDA_HOME").env_remove("CONDA_PREFIX");
        command
            .env("HOME", scratch.path("home"))
            .env("ACVI_DEVICE", "cuda")
            .env("MOCK_CUDA_SOURCES", scratch.path("sources"));
        std::fs::create_dir_all(scratch.path("sources")).unwrap();
        command.arg("env").args(variables).arg(binary()).args(line.split_whitespace()).output().unwrap()
    }

    /// The error of `--device cuda` has all the `words` in one line. So has the notice of `auto`, which takes Vulkan.
    #[track_caller]
    fn check_passed_over(variables: &[&str], status: i32, words: &[&str]) {
        let machine = Machine::with(&[Card::new("alpha", 0x3b)]);
        assert_error(&on_mock(&machine.scratch, variables, SCORE), status, words);
        let vulkan = format!("VK_ICD_FILENAMES={}", machine.scratch.path("alpha.json").display());
        let variables = [variables, &[&vulkan]].concat();
        let automatic = on_mock(&machine.scratch, &variables, &format!("{SCORE} --device auto"));
        let listing = on_mock(&machine.scratch, &variables, "devices --json");
        assert_eq!(json_of(&listing)["devices"][0]["name"], "gpu:0");
        assert!(
            automatic.status.success() && stderr(&automatic).contains("device: gpu:0 (alpha"),
            "{}",
            stderr(&automatic)
        );
        for said in [stderr(&automatic), stderr(&listing)] {
            assert_has(said.lines().find(|line| line.starts_with("passed over")).unwrap(), words);
        }
    }

    #[test]
    #[ignore = "needs g++"]
    fn auto_takes_the_card_and_devices_names_it_with_its_driver() {
        let scratch = Scratch::with_config("");
        for (driver, nvrtc, named) in [
            (13000, 13020, "CUDA 13.0, NVRTC 13.2"),
            (12000, 12090, "CUDA 12.0, NVRTC 12.9"),
            (13010, 12010, "CUDA 13.1, NVRTC 12.1"),
        ] {
            let versions = [format!("MOCK_CUDA_DRIVER={driver}"), format!("MOCK_CUDA_NVRTC={nvrtc}")];
            let versions = versions.each_ref().map(String::as_str);
            let card = &json_of(&on_mock(&scratch, &versions, "devices --json"))["devices"][0];
            assert!(card["name"] == "cuda:0" && card["pci_address"] == "0000:01:00.0", "{card}");
            assert_has(card["description"].as_str().unwrap(), &["Mock NVIDIA H100", named]);
            // Neither a kernel nor a verdict of other versions may be used.
            let before = scratch.names_in("sources").len();
            let output = on_mock(&scratch, &versions, &format!("{SCORE} --device auto"));
            assert!(output.status.success() && stderr(&output).starts_with("device: cuda:0"), "{}", stderr(&output));
            assert!(scratch.names_in("sources").len() > before);
        }
        assert_eq!(scratch.names_in("cache/gpu/checks").len(), 3);
        assert_error(&on_mock(&scratch, &[], &format!("{SCORE} --device cuda:1")), 2, &["no device cuda:1", "cuda:0"]);
    }

    #[test]
    #[ignore = "needs g++, Mesa's drivers, and a machine without a CUDA toolkit"]
    fn a_missing_or_unfit_nvrtc_is_one_line_that_says_what_to_install() {
        let cure = "pip install --upgrade nvidia-cuda-nvrtc-cu12";
        let alone = "PATH=/usr/bin";
        check_passed_over(&[alone, "CUDA_PATH=/absent"], 1, &["NVRTC is not installed", cure]);
        check_passed_over(&[alone, "MOCK_CUDA_DRIVER=12040"], 1, &["NVRTC 13.0", "too new", "CUDA 12.4", cure]);
        check_passed_over(&[alone, "MOCK_CUDA_NVRTC=11080"], 1, &["NVRTC 11.8", "too old", cure]);
        check_passed_over(&[alone, "MOCK_CUDA_CAPABILITY=120"], 1, &["cannot compile for the Mock NVIDIA H100", cure]);
    }

    #[test]
    #[ignore = "needs g++ and Mesa's drivers"]
    fn an_old_driver_is_one_line_that_says_what_to_install() {
        check_passed_over(&["MOCK_CUDA_DRIVER=11080"], 2, &["driver is for CUDA 11.8", "CUDA 12 or later"]);
    }

    #[test]
    #[ignore = "needs g++"]
    fn without_a_visible_card_auto_takes_the_cpu() {
        let scratch = Scratch::with_config("");
        for hidden in ["CUDA_VISIBLE_DEVICES=", "CUDA_VISIBLE_DEVICES=3"] {
            assert_error(&on_mock(&scratch, &[hidden], SCORE), 2, &["shows no card", "CUDA_VISIBLE_DEVICES"]);
            let output = on_mock(&scratch, &[hidden], &format!("{SCORE} --device auto"));
            assert!(output.status.success());
            assert_has(&stderr(&output), &["CUDA_VISIBLE_DEVICES", "device: cpu"]);
        }
    }

    #[test]
    #[ignore = "needs g++, and a machine without a CUDA toolkit"]
    fn nvrtc_is_found_where_pip_conda_and_toolkits_put_it() {
        let mock = Scratch::new()
            .launcher(project_file("tests/mock-cuda/mock").to_str().unwrap())
            .args(["printenv", "CUDA_PATH"])
            .output();
        let library = format!("{}/lib/libnvrtc.so.13", String::from_utf8(mock.unwrap().stdout).unwrap().trim());
        let places = [
            "my [env]/lib/python3.12/site-packages/nvidia/cu13/lib",
            "my [env]/lib/python3.10/dist-packages/nvidia/cuda_nvrtc/lib",
            "my [env]/lib",
            "my [env]/lib64",
            "home/.local/lib/python3.11/site-packages/nvidia/cu13/lib",
        ];
        for place in places {
            let scratch = Scratch::new();
            // A damaged one that comes first is passed over.
            scratch.write("damaged/lib/libnvrtc.so.13", "no library");
            std::fs::create_dir_all(scratch.path(place)).unwrap();
            let variables = [("CUDA_PATH", "damaged"), ("PATH", "my [env]/bin")];
            let variables = variables.map(|(name, folder)| format!("{name}={}", scratch.path(folder).display()));
            let list = || on_mock(&scratch, &variables.each_ref().map(String::as_str), "devices --json");
            assert_has(&stderr(&list()), &["NVRTC does not load", "damaged/lib"]);
            symlink(&library, scratch.path(place).join("libnvrtc.so.13")).unwrap();
            assert_eq!(json_of(&list())["devices"][0]["name"], "cuda:0", "{place}");
        }
    }

    #[test]
    #[ignore = "needs g++"]
    fn a_warm_cache_compiles_nothing_and_a_damaged_one_costs_only_time() {
        let scratch = Scratch::with_config("");
        // The number of kernels that it compiles, and whether it checks them.
        let train = |run: &str, variables: &[&str]| {
            let before = scratch.names_in("sources").len();
            let line = format!("train tiny.toml --set model.width=1 --set updates=2 --out {run} --json");
            let output = on_mock(&scratch, variables, &line);
            json_of(&output);
            assert!(scratch.state(run) == scratch.state("cold"));
            (scratch.names_in("sources").len() - before, stderr(&output).contains("(checked in"))
        };
        let cold = train("cold", &[]);
        assert!(cold.0 > 50 && cold.1);
        assert_eq!(train("warm", &[]), (0, false));

        let entries = glob::glob(scratch.path("cache/gpu/*/*/*").to_str().unwrap()).unwrap();
        let mut previous = Vec::new();
        for (number, entry) in entries.map(Result::unwrap).enumerate() {
            let whole = std::fs::read(&entry).unwrap();
            let middle = whole.len() / 2;
            let flipped = [&whole[..middle], &[whole[middle] ^ 1], &whole[middle + 1..]].concat();
            let damages = [flipped, whole[..middle].to_vec(), Vec::new(), std::mem::replace(&mut previous, whole)];
            std::fs::write(entry, &damages[number % 4]).unwrap();
        }
        assert_eq!(train("damaged", &[]), cold);
        assert_eq!(train("mended", &[]), (0, false));
        // Not even root can write below a file.
        assert_eq!(train("unwritable", &["ACVI_CACHE=tiny.toml/cache"]), cold);
    }

    #[test]
    #[ignore = "needs g++"]
    fn a_card_that_fails_a_check_loses_its_verdicts() {
        let scratch = Scratch::with_config("");
        json_of(&on_mock(&scratch, &[], SCORE));
        assert_eq!(scratch.names_in("cache/gpu/checks").len(), 1);
        assert_error(&on_mock(&scratch, &["MOCK_CUDA_LAUNCHES=0"], "devices --check"), 1, &["the GPU failed"]);
        assert_eq!(scratch.names_in("cache/gpu/checks").len(), 0);
    }

    #[test]
    #[ignore = "needs g++"]
    fn a_refused_launch_and_a_full_card_are_one_error() {
        let scratch = Scratch::with_config("");
        scratch.share_kernels();
        let bench = "bench tiny.toml --updates 2 --warm-up 0 --json";
        let launches = json_of(&on_mock(&scratch, &[], bench))["launches"]["count"].as_u64().unwrap();
        // The verdict is cached now, so the refusal falls into the timed updates.
        let refusing = format!("MOCK_CUDA_LAUNCHES={}", launches / 2);
        assert_error(&on_mock(&scratch, &[&refusing], bench), 1, &["the GPU failed"]);
        let large = "train tiny.toml --set batch=8192 --set model.width=4";
        assert_error(&on_mock(&scratch, &["MOCK_CUDA_MEGABYTES=100"], large), 1, &["the GPU failed", "smaller batch"]);
    }

    #[test]
    #[ignore = "needs g++, and Python with NVIDIA's compiler"]
    fn every_preset_follows_the_cpu_and_nvrtc_compiles_its_kernels() {
        let scratch = Scratch::new();
        crate::presets::check_all(&scratch, |line| on_mock(&scratch, &[], &format!("{line} --device cuda")));
        json_of(&on_mock(&scratch, &[], "devices --check --json"));
        let kernels = scratch.names_in("sources").len();
        let compiled = peer(&scratch, "nvrtc.py", &["sources", "sm_75", "sm_86", "sm_90a"]);
        assert!(kernels > 200 && compiled == 3 * kernels, "{compiled} of {kernels} kernels");
    }
}
