//! The files that presets name. They are in the binary, as the presets are.

use std::path::{Path, PathBuf};

const PREFIX: &str = "built-in:";
const FILES: [(&str, &[u8]); 2] = [
    ("files/laws.csv", include_bytes!("../../configs/files/laws.csv")),
    ("files/border.csv", include_bytes!("../../configs/files/border.csv")),
];

/// What stands in a config for a path that a preset gave.
pub(crate) fn path(in_preset: &Path) -> PathBuf {
    format!("{PREFIX}{}", in_preset.display()).into()
}

pub(crate) fn content(path: &Path) -> Option<&'static [u8]> {
    let name = path.to_str()?.strip_prefix(PREFIX)?;
    FILES.iter().find(|(known, _)| *known == name).map(|(_, content)| *content)
}
