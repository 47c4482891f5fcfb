//! A machine with mock cards, which tests/mock-card makes of the software adapter.

use std::process::{Command, Output};

use super::{Scratch, project_file, stderr};

pub const NVIDIA: u32 = 0x10de;

#[derive(Clone, Copy)]
pub struct Card {
    pub name: &'static str,
    pub bus: u8,
    pub vendor: u32,
    pub alignment: u32,
    /// `NONE`, `DROPS_WORK` or `DOES_NOT_OPEN`.
    pub fault: &'static str,
}

impl Card {
    pub const fn new(name: &'static str, bus: u8) -> Self {
        Self { name, bus, vendor: NVIDIA, alignment: 32, fault: "NONE" }
    }
}

pub struct Machine {
    pub scratch: Scratch,
    drivers: Vec<String>,
}

impl Machine {
    pub fn with(cards: &[Card]) -> Self {
        let scratch = Scratch::with_config("");
        let install = |card: &Card| {
            let library = scratch.path(&format!("{}.so", card.name));
            let mut compiler = Command::new("cc");
            compiler.args(["-shared", "-fPIC", "-o"]).arg(&library).arg(project_file("tests/mock-card/driver.c"));
            compiler.args([
                format!("-DNAME=\"{}\"", card.name),
                format!("-DBUS={}", card.bus),
                format!("-DVENDOR={}", card.vendor),
                format!("-DALIGNMENT={}", card.alignment),
                format!("-DFAULT={}", card.fault),
            ]);
            let compiled = compiler.output().unwrap();
            assert!(compiled.status.success(), "{}", stderr(&compiled));
            let driver = serde_json::json!({ "library_path": library, "api_version": "1.3.230" });
            let manifest = serde_json::json!({ "file_format_version": "1.0.0", "ICD": driver });
            scratch.write(&format!("{}.json", card.name), manifest.to_string()).display().to_string()
        };
        let drivers = cards.iter().map(install).chain(cards.is_empty().then(|| "absent.json".into())).collect();
        Self { scratch, drivers }
    }

    /// Installs an `nvidia-smi` that knows these cards. The UUID of each is `GPU-` and its name.
    pub fn listing(self, cards: &[Card]) -> Self {
        let line = |card: &Card| format!("echo GPU-{0}, 00000000:{1:02X}:00.0\n", card.name, card.bus);
        self.scratch.write("script", format!("#!/bin/sh\n{}", cards.iter().map(line).collect::<String>()));
        assert!(self.scratch.shell("install -D -m 755 script bin/nvidia-smi").status.success());
        self
    }

    /// Under `auto`, with no driver but those of its cards.
    pub fn command(&self, line: &str) -> Command {
        let mut command = self.scratch.command(line);
        command.envs(["VK_ICD_FILENAMES", "VK_DRIVER_FILES"].map(|key| (key, self.drivers.join(":"))));
        command.env("__EGL_VENDOR_LIBRARY_FILENAMES", "absent.json").env("PATH", self.scratch.path("bin"));
        command.env("ACVI_DEVICE", "auto").env_remove("CUDA_VISIBLE_DEVICES");
        command
    }

    pub fn run(&self, line: &str) -> Output {
        self.command(line).output().unwrap()
    }
}
