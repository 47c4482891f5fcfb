//! The folder for what can be fetched or computed again, and the entries in it that make a GPU start quickly.

use std::io::Write;
use std::path::PathBuf;

use etcetera::BaseStrategy;
use sha2::{Digest, Sha256};

const CHECKSUM_BYTES: usize = 32;

pub(crate) fn cache_folder() -> Option<PathBuf> {
    let usual = || Some(etcetera::choose_base_strategy().ok()?.cache_dir().join("acvi"));
    std::env::var_os("ACVI_CACHE").filter(|path| !path.is_empty()).map(PathBuf::from).or_else(usual)
}

/// Values that this very binary stored. One that cannot be stored, or read back whole, is simply missing.
pub(crate) struct Cache {
    folder: PathBuf,
}

impl Cache {
    /// The entries of one kind that hold for `owner`, such as a card with its driver. There is none without a home
    /// folder, or if the linker gave this binary no build ID.
    pub(crate) fn open(kind: &str, owner: &str) -> Option<Self> {
        Some(Self {
            folder: cache_folder()?.join("gpu").join(kind).join(file_name(&[buildid::build_id()?, owner.as_bytes()])),
        })
    }

    pub(crate) fn get(&self, key: &str) -> Option<Vec<u8>> {
        let name = file_name(&[key.as_bytes()]);
        let mut value = std::fs::read(self.folder.join(&name)).ok()?;
        let stored = value.split_off(value.len().checked_sub(CHECKSUM_BYTES)?);
        (stored == checksum(&[name.as_bytes(), &value])).then_some(value)
    }

    /// Processes may do this at the same time, since each renames a whole file into place.
    pub(crate) fn put(&self, key: &str, value: &[u8]) {
        let name = file_name(&[key.as_bytes()]);
        let write = || -> std::io::Result<()> {
            std::fs::create_dir_all(&self.folder)?;
            let mut file = tempfile::NamedTempFile::new_in(&self.folder)?;
            file.write_all(&[value, &checksum(&[name.as_bytes(), value])].concat())?;
            file.persist(self.folder.join(&name))?;
            Ok(())
        };
        let _ = write();
    }

    pub(crate) fn clear(&self) {
        let _ = std::fs::remove_dir_all(&self.folder);
    }
}

fn checksum(parts: &[&[u8]]) -> [u8; CHECKSUM_BYTES] {
    parts.iter().fold(Sha256::new(), |hasher, part| hasher.chain_update(part)).finalize().into()
}

fn file_name(parts: &[&[u8]]) -> String {
    checksum(parts)[..16].iter().map(|byte| format!("{byte:02x}")).collect()
}
