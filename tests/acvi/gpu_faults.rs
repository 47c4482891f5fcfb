//! A GPU that computes wrongly, is lost, or runs out of memory.
#![cfg(feature = "wgpu")]

mod external {
    use acvi::burn::tensor::Device;
    use acvi::device::DeviceChoice;
    use acvi::train::{Config, train};
    use acvi::{Error, Progress};
    use cubecl::wgpu::WgpuSetup;

    use crate::support::{Scratch, assert_error, stderr};

    /// Runs `body` as the only test of a process, since these faults reach all of its threads.
    fn alone(test: &str, body: impl FnOnce(&Scratch)) {
        const INSIDE: &str = "ACVI_TEST_ALONE";
        let scratch = Scratch::with_config("checkpoint.every = 4");
        if std::env::var_os(INSIDE).is_some() {
            std::env::set_current_dir(scratch.path("")).unwrap();
            return body(&scratch);
        }
        let mut command = scratch.launcher(std::env::current_exe().unwrap().to_str().unwrap());
        command.args(["--ignored", "--exact", "--nocapture", &format!("gpu_faults::external::{test}")]);
        let output = command.env(INSIDE, "1").output().unwrap();
        let passed = String::from_utf8_lossy(&output.stdout).contains("1 passed");
        assert!(passed && !stderr(&output).contains("panicked"), "{}", stderr(&output));
    }

    #[test]
    #[ignore = "needs a Vulkan driver"]
    fn the_check_passes_alone_and_before_training() {
        let scratch = Scratch::with_config("");
        let checked = &scratch.json("devices --check")["devices"][0];
        assert!(checked["name"] == "gpu:0" && checked["check"]["results"].as_u64().unwrap() > 80, "{checked}");
        let output = scratch.run("train tiny.toml --device gpu --set updates=1 --set batch=1");
        assert!(output.status.success() && stderr(&output).contains("agree with the CPU's"), "{}", stderr(&output));
    }

    #[test]
    #[ignore = "needs a Vulkan driver"]
    fn wrong_kernels_stop_a_run_before_it_starts() {
        alone("wrong_kernels_stop_a_run_before_it_starts", |scratch| {
            let device = DeviceChoice::Gpu(0).open().unwrap().0;
            // Launches are now dropped without a word, as by a broken driver.
            let _broken = cubecl::dry_run::DryRun::new();
            let config = Config::load("tiny.toml", &[]).unwrap();
            let error = train(&config, &scratch.path("run"), &device, &()).unwrap_err().to_string();
            let words = ["`transposed convolution`", &device.identity().unwrap().name, "--device cpu"];
            assert!(words.iter().all(|word| error.contains(word)), "{error}");
            assert!(!scratch.path("run").exists());
        });
    }

    struct LoseAt(u64, WgpuSetup);

    impl Progress for LoseAt {
        fn advance(&self, task: &str, done: u64, _: u64) {
            if task == "training" && done == self.0 {
                self.1.device.destroy();
                // wgpu reports a driver's reset at once, but this loss only at the next poll.
                let _ = self.1.device.poll(wgpu::PollType::wait_indefinitely());
            }
        }
    }

    #[test]
    #[ignore = "needs a Vulkan driver"]
    fn a_lost_device_is_one_error_and_the_run_resumes() {
        alone("a_lost_device_is_one_error_and_the_run_resumes", |scratch| {
            let (device, setup) = Device::wgpu_options().init_with_setup().unwrap();
            let config = Config::load("tiny.toml", &[]).unwrap();
            let error = train(&config, "run".as_ref(), &device, &LoseAt(10, setup)).unwrap_err();
            let (message, words) = (error.to_string(), ["checkpoint of update 8 is whole", "acvi resume run"]);
            assert!(matches!(error, Error::Device(_)) && words.iter().all(|word| message.contains(word)), "{message}");
            assert!(!message.contains('\n') && message.len() < 400 && message.contains("it was lost"), "{message}");
            scratch.json("resume run --device gpu");
            scratch.json("train tiny.toml --device gpu --out straight");
            assert!(scratch.state("run") == scratch.state("straight"));
        });
    }

    #[test]
    #[ignore = "needs a Vulkan driver"]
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
