//! What NVIDIA's own software says of this machine.

use std::process::{Command, Stdio};
use std::sync::OnceLock;

pub(super) struct Card {
    pub uuid: String,
    pub pci_address: String,
}

/// In the order of their numbers. There are none without `nvidia-smi`, which comes with the driver.
pub(super) fn cards() -> &'static [Card] {
    static CARDS: OnceLock<Vec<Card>> = OnceLock::new();
    CARDS.get_or_init(|| {
        let mut query = Command::new("nvidia-smi");
        query.args(["--query-gpu=uuid,pci.bus_id", "--format=csv,noheader"]).stdin(Stdio::null());
        let answer = query.output().ok().filter(|answer| answer.status.success());
        answer
            .map_or_else(Vec::new, |answer| String::from_utf8_lossy(&answer.stdout).lines().filter_map(card).collect())
    })
}

fn card(line: &str) -> Option<Card> {
    let mut fields = line.splitn(2, ',').map(|field| field.trim().to_owned());
    Some(Card { uuid: fields.next()?, pci_address: fields.next()? })
}
