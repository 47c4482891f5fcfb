//! A GPU that computes wrongly, is lost, or runs out of memory.
#![cfg(feature = "wgpu")]

mod external_gpu {
    use crate::support::gpu;
    use acvi::burn::tensor::Device;
    use acvi::train::{Config, train};
    use acvi::{Error, Progress};
    use cubecl::wgpu::WgpuSetup;

    use crate::support::{Scratch, stderr};

    /// Runs `body` as the only test of a process, since these faults reach all of its threads.
    fn alone(test: &str, body: impl FnOnce(&Scratch)) {
        alone_repeatedly(test, 1, body);
    }

    fn alone_repeatedly(test: &str, processes: usize, body: impl FnOnce(&Scratch)) {
        const INSIDE: &str = "ACVI_TEST_ALONE";
        let scratch = Scratch::with_config("checkpoint.every = 4");
        if std::env::var_os(INSIDE).is_some() {
            std::env::set_current_dir(scratch.path("")).unwrap();
            return body(&scratch);
        }
        let mut command = scratch.launcher(std::env::current_exe().unwrap().to_str().unwrap());
        command.args(["--ignored", "--exact", "--nocapture", &format!("gpu_faults::external_gpu::{test}")]);
        for _ in 0..processes {
            let output = command.env(INSIDE, "1").output().unwrap();
            let passed = String::from_utf8_lossy(&output.stdout).contains("1 passed");
            assert!(passed && !stderr(&output).contains("panicked"), "{}", stderr(&output));
        }
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn the_check_passes_alone_and_before_training() {
        let scratch = Scratch::with_config("");
        let checked = &scratch.json("devices --check --device $GPU")["devices"][0];
        assert!(
            checked["name"] == gpu().to_string() && checked["check"]["results"].as_u64().unwrap() > 80,
            "{checked}"
        );
        let output = scratch.run("train tiny.toml --device $GPU --set updates=1 --set batch=1");
        assert!(output.status.success() && stderr(&output).contains("agree with the CPU's"), "{}", stderr(&output));
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn a_verdict_is_kept_for_its_own_sizes() {
        let scratch = Scratch::with_config("");
        let is_checked = |more: &str| {
            let said = scratch.notices(&format!("bench tiny.toml --device $GPU --updates 1 --warm-up 0 {more}"));
            assert_ne!(said.contains("(checked in"), said.contains("(checked earlier)"), "{said}");
            said.contains("(checked in")
        };
        let greedy = "--set constraints=[{kind='random-halfspaces'}]";
        let exact = "--set constraints=[{kind='random-halfspaces',projection='exact'}]";
        let runs = ["", "--set seed=3", "--set batch=4", greedy, exact, greedy, ""];
        assert_eq!(runs.map(is_checked), [true, false, true, true, true, false, false]);
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn the_report_times_each_preset_that_fits_in_its_minute() {
        let report = Scratch::new().json("devices --report --device $GPU");
        assert!(report["failure"].is_null() && report["check"]["results"].as_u64().unwrap() > 80, "{report}");
        let timings = report["timings"].as_array().unwrap();
        assert_eq!(
            timings.iter().map(|timing| &timing["preset"]).collect::<Vec<_>>(),
            ["digits", "paper-pi-acvi", "paper-gda"]
        );
        assert!(timings.iter().all(|timing| timing["cpu"]["update_ms"].as_f64().unwrap() > 0.0), "{report}");
        let digits = |key: &str| timings[0]["gpu"][key].as_f64().unwrap();
        assert!((45.0..=85.0).contains(&digits("launches")), "{report}");
        // An update of `digits` has 1.39 GFLOP.
        assert!((digits("gflops") * digits("update_ms") - 1392.3).abs() < 0.1, "{report}");
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn wrong_kernels_stop_a_run_before_it_starts() {
        alone("wrong_kernels_stop_a_run_before_it_starts", |scratch| {
            let device = gpu().open().unwrap().0;
            // Launches are now dropped without a word, as by a broken driver.
            let _broken = cubecl::dry_run::DryRun::new();
            let config = Config::load("tiny.toml", &[]).unwrap();
            let error = train(&config, &scratch.path("run"), &device, &()).unwrap_err().to_string();
            let words = ["`transposed convolution`", &device.identity().unwrap().name, "<device> cpu"];
            assert!(words.iter().all(|word| error.contains(word)), "{error}");
            assert!(!scratch.path("run").exists());
        });
    }

    /// Destroys the device after an update. wgpu reports that at a later poll, and a driver's reset at once.
    struct Loss {
        update: u64,
        setup: WgpuSetup,
        polled: bool,
    }

    impl Progress for Loss {
        fn advance(&self, task: &str, done: u64, _: u64) {
            if task == "training" && done == self.update {
                self.setup.device.destroy();
                if self.polled {
                    let _ = self.setup.device.poll(wgpu::PollType::wait_indefinitely());
                }
            }
        }
    }

    /// Trains until the device is lost, and checks the error.
    fn lose_device(update: u64, checkpoint: u64, polled: bool) {
        let (device, setup) = Device::wgpu_options().init_with_setup().unwrap();
        let config = Config::load("tiny.toml", &[]).unwrap();
        let error = train(&config, "run".as_ref(), &device, &Loss { update, setup, polled }).unwrap_err();
        let message = error.to_string();
        let words = ["it was lost", &format!("checkpoint of update {checkpoint} is whole"), "acvi resume run"];
        assert!(matches!(error, Error::Device(_)) && words.iter().all(|word| message.contains(word)), "{message}");
        assert!(!message.contains('\n') && message.len() < 400, "{message}");
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn a_lost_device_of_wgpu_is_one_error_and_the_run_resumes() {
        alone("a_lost_device_of_wgpu_is_one_error_and_the_run_resumes", |scratch| {
            lose_device(10, 8, true);
            scratch.json("resume run --device $GPU");
            scratch.json("train tiny.toml --device $GPU --out straight");
            assert!(scratch.state("run") == scratch.state("straight"));
        });
    }

    #[test]
    #[ignore = "needs a GPU or software Vulkan"]
    fn a_loss_that_wgpu_has_not_yet_reported_is_named_too() {
        // The report races with the error, and comes second in about one run of six.
        alone_repeatedly("a_loss_that_wgpu_has_not_yet_reported_is_named_too", 16, |_| lose_device(2, 0, false));
    }
}

mod external {
    use crate::support::{Scratch, assert_error, stderr};

    #[test]
    #[ignore = "needs software Vulkan as the first adapter"]
    fn exhausted_memory_is_one_error() {
        let scratch = Scratch::with_config("");
        // One activation is larger than the software adapter's largest buffer.
        let mut command =
            scratch.command("train tiny.toml --device gpu --set updates=1 --set model.width=64 --set batch=8192");
        let output = command.env("RUST_BACKTRACE", "1").output().unwrap();
        assert_error(
            &output,
            1,
            &["the GPU failed: can't allocate", "checkpoint of update 0 is whole", "smaller batch"],
        );
        assert!(stderr(&output).lines().last().unwrap().len() < 300, "{}", stderr(&output));
        assert!(!stderr(&output).contains("panicked"), "{}", stderr(&output));
    }
}
