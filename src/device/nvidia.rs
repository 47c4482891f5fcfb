//! What NVIDIA's own software says of this machine.

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::OnceLock;

/// Where CubeCL looks for the toolkit, unless `CUDA_PATH` says.
const TOOLKITS: [&str; 4] = ["/usr/local/cuda", "/opt/cuda", "/usr/lib/cuda", "/usr"];

pub(super) struct Card {
    pub uuid: String,
    pub pci_address: String,
    pub name: String,
}

/// In the order of their numbers. There are none without `nvidia-smi`, which comes with the driver.
pub(super) fn cards() -> &'static [Card] {
    static CARDS: OnceLock<Vec<Card>> = OnceLock::new();
    CARDS.get_or_init(|| {
        let mut query = Command::new("nvidia-smi");
        query.args(["--query-gpu=uuid,pci.bus_id,name", "--format=csv,noheader"]).stdin(Stdio::null());
        let answer = query.output().ok().filter(|answer| answer.status.success());
        answer
            .map_or_else(Vec::new, |answer| String::from_utf8_lossy(&answer.stdout).lines().filter_map(card).collect())
    })
}

fn card(line: &str) -> Option<Card> {
    let mut fields = line.splitn(3, ',').map(|field| field.trim().to_owned());
    Some(Card { uuid: fields.next()?, pci_address: fields.next()?, name: fields.next()? })
}

/// What to do, if the CUDA back end would not find the library of its kernels' mathematics.
pub(super) fn missing_toolkit() -> Option<&'static str> {
    let named = std::env::var_os("CUDA_PATH").map(|folder| vec![PathBuf::from(folder)]);
    let folders = named.unwrap_or_else(|| TOOLKITS.map(PathBuf::from).into());
    let is_found = folders.iter().any(|folder| folder.join("nvvm/libdevice/libdevice.10.bc").is_file());
    (!is_found).then_some("set CUDA_PATH to a CUDA toolkit that has nvvm/libdevice/libdevice.10.bc")
}
