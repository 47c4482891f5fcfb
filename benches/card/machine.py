"""The unpacked pack, and the card that it finds."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from record import Skipped, Step

PACK = Path(__file__).resolve().parents[2]
ACVI, TESTS = PACK / "bin/acvi", PACK / "bin/tests"
BACK_ENDS = ("cuda", "vulkan")


@dataclass
class Machine:
    # For each back end that reaches the card, its entry in `acvi devices`.
    devices: dict[str, dict[str, Any]]
    # Whether the card is a mock, or there is none. Everything is then shrunk, and no figure is a card's.
    is_rehearsal: bool

    @classmethod
    def find(cls) -> "Machine":
        listed = json.loads(subprocess.check_output([ACVI, "devices", "--json"], timeout=60))["devices"]
        cards = [device for device in reversed(listed) if device["hardware_gpu"]]
        devices = {"cuda": card for card in cards if card["name"].startswith("cuda")}
        # Without Vulkan's loader, `gpu:0` is OpenGL.
        devices |= {"vulkan": card for card in cards if card["description"].endswith("vulkan")}
        is_mock = any("Mock" in card["description"] or "llvmpipe" in card.get("driver", "") for card in devices.values())
        return cls(devices, is_mock or not devices)

    def device(self, back_end: str) -> str:
        if back_end not in self.devices:
            raise Skipped(f"no card is reached through {back_end}")
        return str(self.devices[back_end]["name"])

    def command(self, back_end: str, line: str) -> list[object]:
        is_shrunk = self.is_rehearsal and line.startswith(("train", "bench"))
        small = "--set=model.width=2 --set=batch=2 --set=eval.samples=20" if is_shrunk else ""
        return [ACVI, *line.split(), *small.split(), "--device", self.device(back_end), "--json"]

    def acvi(self, step: Step, back_end: str, line: str) -> Any:
        return json.loads(step.run(self.command(back_end, line)))

    def updates(self, on_a_card: int) -> int:
        return 12 if self.is_rehearsal else on_a_card
