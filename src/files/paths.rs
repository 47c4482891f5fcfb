//! Paths, also those that a run brings along from another system.

use std::io;
use std::path::{Component, Path, PathBuf};

use super::built_in;

/// The folder that holds `path`, which is `.` for a bare name.
pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The last part of `path`, for matching and for showing.
pub(crate) fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into_owned()
}

/// The extension in lower case, or nothing.
pub(crate) fn ending_of(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// `path` as seen from `folder`, made absolute so that it means the same from anywhere. One that is absolute on
/// any system is left as it is, so that it still holds when a run returns there.
pub(crate) fn resolve(folder: &Path, path: &Path) -> PathBuf {
    if built_in::content(path).is_some() || is_of_other_system(path) {
        return path.to_owned();
    }
    let joined = match (path.strip_prefix("~"), std::env::home_dir()) {
        (Ok(rest), Some(home)) => home.join(rest),
        _ => folder.join(path),
    };
    std::path::absolute(&joined).unwrap_or(joined)
}

fn is_of_other_system(path: &Path) -> bool {
    let is_rooted_somewhere = match path.as_os_str().as_encoded_bytes() {
        [b'/', ..] | [b'\\', b'\\', ..] => true,
        [drive, b':', b'\\' | b'/', ..] => drive.is_ascii_alphabetic(),
        _ => false,
    };
    is_rooted_somewhere && !path.is_absolute()
}

/// Why there may be nothing at `path`, to end a message with.
pub(crate) fn hint_for_missing(path: &Path) -> &'static str {
    match () {
        // TOML has read the `\n` of "data\new" as a line break.
        () if path.to_string_lossy().contains(char::is_control) => "; put paths with backslashes in 'single quotes'",
        () if is_of_other_system(path) => "; this path is another system's",
        () => "",
    }
}

/// Windows would refuse such a name obscurely, or write to a device or to a hidden stream in the file's place.
pub(super) fn check_names(path: &Path) -> io::Result<()> {
    if !cfg!(windows) {
        return Ok(());
    }
    let mut names = path.components().filter(|part| matches!(part, Component::Normal(_)));
    match names.find_map(|name| forbidden_on_windows(&name.as_os_str().to_string_lossy())) {
        Some(what) => {
            Err(io::Error::new(io::ErrorKind::InvalidFilename, format!("Windows forbids {what}; choose another")))
        }
        None => Ok(()),
    }
}

fn forbidden_on_windows(name: &str) -> Option<String> {
    if let Some(letter) = name.chars().find(|&letter| letter < ' ' || r#"<>:"|?*"#.contains(letter)) {
        return Some(format!("{letter:?} in a name"));
    }
    let stem = name.split('.').next()?.trim_end();
    let is_device = match stem.to_ascii_uppercase().as_bytes() {
        b"CON" | b"PRN" | b"AUX" | b"NUL" => true,
        [port @ .., b'1'..=b'9'] => port == b"COM" || port == b"LPT",
        _ => false,
    };
    is_device.then(|| format!("the name `{stem}`"))
}
