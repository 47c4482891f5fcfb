//! Models by their names on Hugging Face, downloaded once.

use std::path::{Path, PathBuf};

use etcetera::BaseStrategy;
use safetensors::SafeTensors;

use super::settings::{CONFIG, FILES, Settings, WEIGHTS};
use crate::cache::cache_folder;
use crate::data::download;
use crate::{Context, Error, Progress, Result, failed, files, invalid};

const HUB: &str = "https://huggingface.co";
const LARGEST_FILE: u64 = 2 << 30;

/// Whether it reads like `facebook/dinov2-small`. A mistyped path must not go out to the network.
pub(crate) fn is_model_name(name: &str) -> bool {
    let is_word = |part: &str| {
        part.starts_with(|first: char| first.is_ascii_alphanumeric())
            && part.chars().all(|letter| letter.is_ascii_alphanumeric() || "-_.".contains(letter))
    };
    let is_file = matches!(&*files::ending_of(Path::new(name)), "safetensors" | "pth" | "pt" | "bin" | "json");
    let is_model = |(owner, model): (&str, &str)| is_word(owner) && is_word(model);
    name.split_once('/').is_some_and(is_model) && name.to_lowercase().contains("dino") && !is_file
}

/// The folder of its files: ours, or else that of Hugging Face's own tools.
pub(crate) fn fetch(name: &str, progress: &dyn Progress) -> Result<PathBuf> {
    let homeless = || invalid!("there is no home folder; set ACVI_CACHE to a folder for models");
    let folder =
        name.split('/').fold(cache_folder().ok_or_else(homeless)?.join("models"), |path, part| path.join(part));
    let is_whole = |folder: &PathBuf| FILES.iter().all(|file| folder.join(file).is_file());
    if let Some(found) = [Some(folder.clone()), their_folder(name)].into_iter().flatten().find(is_whole) {
        return Ok(found);
    }
    let hub = variable("HF_ENDPOINT").unwrap_or_else(|| HUB.into());
    for file in FILES.into_iter().filter(|file| !folder.join(file).is_file()) {
        let url = format!("{}/{name}/resolve/main/{file}", hub.trim_end_matches('/'));
        let bytes = match get(&url, file, progress) {
            Ok(bytes) => bytes,
            Err(_) if progress.interrupted() => return Err(Error::Interrupted),
            Err(cause) => {
                return Err(failed!(
                    "cannot download `{name}` ({url}: {cause}). Check its name, or put its {} in {}, or give the folder \
                     that has them",
                    FILES.join(", "),
                    folder.display()
                ));
            }
        };
        if file == CONFIG {
            Settings::parse(&String::from_utf8_lossy(&bytes)).within(format!("`{name}`"))?;
        }
        files::write_atomically(&folder.join(file), &bytes)?;
    }
    Ok(folder)
}

/// A proxy's page, or half a file, is not kept.
fn get(url: &str, file: &str, progress: &dyn Progress) -> Result<Vec<u8>, String> {
    if variable("HF_HUB_OFFLINE").is_some_and(|value| ["1", "true", "yes", "on"].contains(&&*value.to_lowercase())) {
        return Err("HF_HUB_OFFLINE is set".into());
    }
    let bytes = download::get(url, LARGEST_FILE, file, progress)?;
    let is_sound = match file {
        WEIGHTS => SafeTensors::deserialize(&bytes).is_ok(),
        _ => serde_json::from_slice::<serde_json::Value>(&bytes).is_ok(),
    };
    if is_sound { Ok(bytes) } else { Err("what came is not that file".into()) }
}

fn their_folder(name: &str) -> Option<PathBuf> {
    let usual = || Some(etcetera::base_strategy::Xdg::new().ok()?.cache_dir().join("huggingface"));
    let in_home = || Some(variable("HF_HOME").map(PathBuf::from).or_else(usual)?.join("hub"));
    let cache = variable("HF_HUB_CACHE").map(PathBuf::from).or_else(in_home)?;
    let model = cache.join(format!("models--{}", name.replace('/', "--")));
    let revision = std::fs::read_to_string(model.join("refs").join("main")).ok()?;
    Some(model.join("snapshots").join(revision.trim()))
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}
