//! The batch script. It holds all that a task needs, since `--export=NONE` passes on no environment.

use std::path::Path;

use super::Cluster;
use crate::error::shell_word;
use crate::study::Options;
use crate::{Error, Result, cache, files};

pub(super) const NAME: &str = "task.sh";

pub(super) fn write(folder: &Path, cluster: &Cluster, options: &Options) -> Result<()> {
    let shared = if cluster.shares_device(options) { " --shared-device" } else { "" };
    let arguments: String = options.arguments.iter().map(|argument| format!(" {}", shell_word(argument))).collect();
    let mut lines = vec![
        "#!/bin/bash".to_owned(),
        "# One task of an acvi study. Slurm starts it in the study's folder.".to_owned(),
        format!("program=({}{arguments})", word(&options.program)?),
        format!("options=(--device {}{shared})", options.devices[0]),
        format!("has_gpu={}", if cluster.grants_gpu(options) { "yes" } else { "" }),
    ];
    if let Some(cache) = cache::cache_folder() {
        lines.push(format!("export ACVI_CACHE={}", word(&std::path::absolute(&cache).unwrap_or(cache))?));
    }
    #[cfg(feature = "cuda")]
    if let Some(toolkit) = crate::kernels::cuda::toolkit() {
        lines.push(format!("export CUDA_PATH={}", word(&toolkit)?));
    }
    let searched = std::env::var_os("PATH").unwrap_or_default();
    if let Some(tools) = std::env::split_paths(&searched).find(|folder| folder.join("scontrol").is_file()) {
        lines.push(format!("PATH={}:\"$PATH\"", word(&tools)?));
    }
    let script = format!("{}\n\n{}", lines.join("\n"), include_str!("task.sh"));
    files::write_atomically(&folder.join(NAME), script.as_bytes())
}

fn word(path: &Path) -> Result<String> {
    path.to_str().map(shell_word).ok_or_else(|| Error::file(path, "a path in a batch script must be valid Unicode"))
}
