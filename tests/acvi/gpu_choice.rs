//! Which device a command takes, and what it says of the others.
#![cfg(all(feature = "wgpu", target_os = "linux"))]

mod external {
    use std::process::Command;

    use crate::support::cards::{Card, Machine};
    use crate::support::{assert_error, assert_has, json_of, stderr};

    /// The cheapest command that checks its device and computes on it.
    const SCORE: &str = "eval --images digits.idx --data digits.idx";
    const ALPHA: Card = Card::new("alpha", 0x3b);
    const BETA: Card = Card::new("beta", 0xaf);
    const BROKEN: Card = Card { fault: "DROPS_WORK", ..Card::new("broken", 0x10) };

    /// What a command that must succeed says, and the last device that it names.
    fn outcome(command: &mut Command) -> (String, String) {
        let output = command.output().unwrap();
        let said = stderr(&output);
        assert!(output.status.success(), "{said}");
        let device = said.lines().rfind(|line| line.starts_with("device: ")).unwrap().to_owned();
        (said, device)
    }

    fn seeing(machine: &Machine, visible: &str) -> (String, String) {
        outcome(machine.command(SCORE).env("CUDA_VISIBLE_DEVICES", visible))
    }

    /// Lets wgpu find Mesa's OpenGL, which then passes for hardware.
    fn with_opengl(mut command: Command) -> Command {
        command.env_remove("__EGL_VENDOR_LIBRARY_FILENAMES").env("EGL_PLATFORM", "surfaceless");
        command.env("force_gl_renderer", "Mock GL").env("force_gl_vendor", "Mock");
        command
    }

    #[test]
    #[ignore = "needs Mesa's drivers and Vulkan's headers"]
    fn auto_counts_nvidias_cards_along_the_bus() {
        let other_make = Card { vendor: 0x8086, ..Card::new("other", 0x02) };
        let machine = Machine::with(&[BETA, other_make, ALPHA]);
        for (visible, wanted) in [("0", "alpha"), ("1", "beta"), ("1,0", "beta"), (" 0, 1", "alpha")] {
            assert_has(&seeing(&machine, visible).1, &[wanted]);
        }
        // As in CUDA, the list ends at an entry that names no card.
        for visible in ["2", "2,0", "GPU-alpha"] {
            let (said, device) = seeing(&machine, visible);
            assert_has(&device, &["device: cpu"]);
            assert_has(&said, &["passed over gpu:0, gpu:1, gpu:2", "CUDA_VISIBLE_DEVICES", "name one with --device"]);
        }
    }

    #[test]
    #[ignore = "needs Mesa's drivers and Vulkan's headers"]
    fn auto_takes_numbers_and_uuids_from_nvidia_smi() {
        // Vulkan does not show the first card, which must not shift the numbers.
        let machine = Machine::with(&[ALPHA, BETA]).listing(&[Card::new("unseen", 0x01), ALPHA, BETA]);
        for (visible, wanted) in [("0", "cpu"), ("1", "alpha"), ("GPU-be", "beta"), ("MIG-1", "cpu")] {
            assert_has(&seeing(&machine, visible).1, &[wanted]);
        }
    }

    #[test]
    #[ignore = "needs Mesa's drivers and Vulkan's headers"]
    fn an_empty_list_of_cards_forces_the_cpu() {
        let machine = Machine::with(&[ALPHA]);
        assert_has(&outcome(&mut machine.command(SCORE)).1, &["alpha"]);
        for visible in ["", "-1", "NoDevFiles"] {
            let (said, device) = seeing(&machine, visible);
            assert_has(&device, &["device: cpu"]);
            assert_has(&said, &["passed over every GPU", "unset it"]);
        }
    }

    #[test]
    #[ignore = "needs Mesa's drivers and Vulkan's headers"]
    fn auto_passes_over_cards_that_fail_and_says_why() {
        let shut = Card { fault: "DOES_NOT_OPEN", ..Card::new("shut", 0x20) };
        let (said, device) = seeing(&Machine::with(&[BROKEN, shut, ALPHA]), "0,1,2");
        assert_has(&device, &["alpha"]);
        let reasons: Vec<&str> = said.lines().filter(|line| line.starts_with("passed over")).collect();
        assert_has(reasons[0], &["is wrong on broken", "newer driver"]);
        assert_has(reasons[1], &["cannot open", "newer driver"]);
    }

    #[test]
    #[ignore = "needs Mesa's drivers and Vulkan's headers"]
    fn auto_goes_on_to_opengl_and_at_last_to_the_cpu() {
        let machine = Machine::with(&[BROKEN]);
        assert_has(&outcome(&mut with_opengl(machine.command(SCORE))).1, &["opengl:0", "Mock GL"]);
        assert_has(&outcome(&mut machine.command("train tiny.toml --out fallen")).1, &["device: cpu"]);
        machine.scratch.json("train tiny.toml --out straight");
        assert!(machine.scratch.state("fallen") == machine.scratch.state("straight"));
    }

    #[test]
    #[ignore = "needs Mesa's drivers and Vulkan's headers"]
    fn a_named_device_is_never_swapped_and_every_command_checks_it() {
        let machine = Machine::with(&[BROKEN]);
        machine.scratch.json("train tiny.toml --out run");
        let commands = [
            "train tiny.toml --out other",
            "resume run --updates 31",
            "sample run --out made.png",
            "export run --out made.safetensors",
            "eval run --samples 10",
            SCORE,
        ];
        for command in commands {
            assert_error(&machine.run(&format!("{command} --device gpu")), 1, &["is wrong on broken"]);
        }
        assert!(["other", "made.png", "made.safetensors"].iter().all(|name| !machine.scratch.path(name).exists()));

        let machine = Machine::with(&[ALPHA]);
        let (said, device) = outcome(machine.command(&format!("{SCORE} --device gpu")).env("CUDA_VISIBLE_DEVICES", ""));
        assert_has(&device, &["alpha"]);
        assert_has(&said, &["warning: CUDA_VISIBLE_DEVICES", "does not name gpu:0"]);
    }

    #[test]
    #[ignore = "needs Mesa's drivers and Vulkan's headers"]
    fn the_cpu_never_stands_in_for_a_granted_card() {
        let output = Machine::with(&[BROKEN]).run("work . 0 --granted-gpu=0");
        assert_error(&output, 1, &["the granted GPU does not work"]);
        assert!(stderr(&output).contains("is wrong on broken") && !stderr(&output).contains("device: cpu"));
    }

    #[test]
    #[ignore = "needs Mesa's drivers and Vulkan's headers"]
    fn a_node_without_a_driver_for_its_card_is_told_of_both_ways() {
        let said = outcome(&mut Machine::with(&[]).listing(&[ALPHA]).command(SCORE)).0;
        let of_cuda = if cfg!(feature = "cuda") { "--gpus all" } else { "--features cuda" };
        assert_has(&said, &["no graphics driver", "passed over CUDA", of_cuda]);
    }

    #[test]
    #[ignore = "needs Mesa's drivers and Vulkan's headers"]
    fn software_and_an_opengl_without_compute_shaders_are_passed_over() {
        let machine = Machine::with(&[]);
        let mut software = with_opengl(machine.command(SCORE));
        let (said, device) = outcome(software.env_remove("force_gl_renderer").env_remove("force_gl_vendor"));
        assert_has(&device, &["device: cpu"]);
        assert_has(&said, &["passed over gpu:0", "software adapter", "Vulkan driver"]);

        let old = [
            ("MESA_GL_VERSION_OVERRIDE", "3.3"),
            ("MESA_GLES_VERSION_OVERRIDE", "3.0"),
            ("MESA_EXTENSION_OVERRIDE", "-GL_ARB_compute_shader"),
        ];
        let (said, device) = outcome(with_opengl(machine.command(SCORE)).envs(old));
        assert_has(&device, &["device: cpu"]);
        assert_has(&said, &["passed over Mock GL", "no compute shaders"]);
        let named = with_opengl(machine.command(&format!("{SCORE} --device gpu"))).envs(old).output().unwrap();
        assert_error(&named, 2, &["no device gpu:0"]);
    }

    #[test]
    #[ignore = "needs Mesa's drivers and Vulkan's headers"]
    fn the_alignment_of_metal_and_cuda_costs_no_launch() {
        let launches = [32, 256, 512].map(|alignment| {
            let output =
                Machine::with(&[Card { alignment, ..ALPHA }]).run("bench tiny.toml --updates 2 --warm-up 1 --json");
            json_of(&output)["launches"]["count"].as_u64().unwrap()
        });
        assert_eq!(launches, [launches[0]; 3]);
    }

    #[test]
    #[ignore = "needs Mesa's drivers and Vulkan's headers"]
    fn a_card_that_fails_is_reported_too() {
        let output = Machine::with(&[BROKEN]).run("devices --report");
        assert_eq!(output.status.code(), Some(1));
        let table = String::from_utf8(output.stdout).unwrap();
        assert_has(
            &table,
            &["| device | gpu:0 (broken", "| driver | llvmpipe", "| FAILED | the kernel", "--device cpu"],
        );
        assert_error(&Machine::with(&[]).run("devices --report"), 1, &["no GPU to report on"]);
    }
}
