"""A stand-in for a card that takes no time: Mesa's software Vulkan behind shim.c, which can drop all work."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent


def build_driver(folder: Path) -> None:
    subprocess.run(["gcc", "-O2", "-shared", "-fPIC", HERE / "shim.c", "-o", folder / "shim.so", "-ldl"], check=True)
    driver = {"library_path": str(folder / "shim.so"), "api_version": "1.3.230"}
    (folder / "icd.json").write_text(json.dumps({"file_format_version": "1.0.0", "ICD": driver}))


def working_driver(folder: Path) -> dict[str, str]:
    """The environment for a command whose work is computed until `go_idle`."""
    (folder / "idle").unlink(missing_ok=True)
    own = {"VK_ICD_FILENAMES": str(folder / "icd.json"), "CARD_FOLDER": str(folder)}
    return {"XDG_RUNTIME_DIR": str(folder)} | dict(os.environ) | own


def go_idle(folder: Path) -> None:
    (folder / "idle").touch()


def bench(folder: Path, command: list[str], updates: int) -> dict[str, Any]:
    """The result of an `acvi bench` command. Only the start-up check is really computed.

    `bench` runs each update twice, and at the 50th may notice that nothing was computed.
    """
    command = [*command, "--device", "gpu", "--json", "--warm-up=4", f"--updates={updates}"]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, env=working_driver(folder), text=True, stdout=pipe, stderr=pipe) as process:
        assert process.stdout and process.stderr
        for line in process.stderr:
            if "agree with the CPU" in line:
                go_idle(folder)
            elif line.startswith("error"):
                sys.exit(line)
        return json.load(process.stdout)
