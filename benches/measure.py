"""Running a command and measuring it."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent


@dataclass
class Measurement:
    result: dict[str, Any]
    seconds: float
    megabytes: float


def run(command: list[str], status: int = 0) -> Measurement:
    """Return the last line of JSON that a command prints, with its wall time and peak memory."""
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, stderr=errors)
        _, ending, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        output.seek(0)
        errors.seek(0)
        if os.waitstatus_to_exitcode(ending) != status:
            sys.exit(f"{' '.join(command)} failed:\n{errors.read().decode()}")
        lines = output.read().splitlines()
    unit = 1 if sys.platform == "darwin" else 1024
    return Measurement(json.loads(lines[-1]) if lines else {}, seconds, usage.ru_maxrss * unit / 1e6)


def build(features: Sequence[str] = ()) -> str:
    """Build this checkout, and return the path of the binary."""
    subprocess.run(["cargo", "build", "--release", "--features", ",".join(features)], cwd=ROOT, check=True)
    metadata = subprocess.check_output(["cargo", "metadata", "--no-deps", "--format-version", "1"], cwd=ROOT)
    return str(Path(json.loads(metadata)["target_directory"]) / "release" / "acvi")
