//! What a command is given, and what it gives back.

use std::path::Path;

use burn::tensor::Device;
use serde::Serialize;

use super::terminal::Terminal;
use crate::device::DeviceChoice;
use crate::{Catalogue, Progress, Result, files, invalid, study};

/// What every command may use.
pub(super) struct Context {
    pub(super) catalogue: Catalogue,
    pub(super) devices: Vec<DeviceChoice>,
    /// What starts a study's workers, if this process's own program does not.
    pub(super) workers: Option<study::Options>,
    pub(super) terminal: Terminal,
}

impl Context {
    /// For a safetensors file that was written under a name which promises something else.
    pub(super) fn warn_unless_safetensors(&self, path: &Path) {
        if files::ending_of(path) != "safetensors" {
            self.terminal.notice(&format!(
                "warning: {0} is a safetensors file whatever its name, so `torch.load` refuses it; \
                 load it with `safetensors.torch.load_file({0:?})`",
                path.display().to_string()
            ));
        }
    }

    /// Does `work` on the chosen device, and says which it is.
    pub(super) fn on_device<T>(&self, work: impl FnMut(&Device) -> Result<T>) -> Result<T> {
        self.device_choice()?.run(&self.terminal, work)
    }

    pub(super) fn device_choice(&self) -> Result<DeviceChoice> {
        let [choice] = self.devices[..] else { return Err(invalid!("this command takes one --device")) };
        Ok(choice)
    }
}

/// A command's result, for people and for programs.
pub(super) struct Output {
    pub(super) text: String,
    pub(super) json: serde_json::Value,
    /// The result is worth printing, but the work did not all succeed.
    pub(super) failed: bool,
}

impl Output {
    pub(super) fn new(text: impl Into<String>, json: impl Serialize) -> Self {
        // Only a path that is not Unicode can fail here.
        let json = serde_json::to_value(json).unwrap_or_else(|cause| serde_json::json!({ "error": cause.to_string() }));
        Self { text: text.into(), json, failed: false }
    }
}

/// Aligned columns. Control characters in a name must not reach the terminal.
pub(super) fn table(header: &[&str], mut rows: Vec<Vec<String>>) -> String {
    rows.insert(0, header.iter().map(|&name| name.to_owned()).collect());
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let line = |row: &Vec<String>| {
        let cells: String =
            row.iter().enumerate().map(|(column, cell)| format!("{cell:<0$}  ", width(column))).collect();
        cells.trim_end().replace(char::is_control, " ") + "\n"
    };
    rows.iter().map(line).collect()
}
