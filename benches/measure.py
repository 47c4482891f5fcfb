"""Running a command and measuring it."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent

Timer = Callable[[], float]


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


def compare(title: str, ours: Timer, baseline: Timer, pairs: int) -> None:
    """Each timer gives the seconds of an update. They take turns to go first."""
    times: dict[Timer, list[float]] = {ours: [], baseline: []}
    for pair in range(pairs):
        for timer in (ours, baseline) if pair % 2 else (baseline, ours):
            times[timer].append(timer())
    ratios = [own / other for own, other in zip(times[ours], times[baseline])]
    medians = " against ".join(f"{1000 * statistics.median(times[timer]):.1f} ms" for timer in (ours, baseline))
    print(f"{title}: {medians}, ratio {statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})", flush=True)


def build() -> str:
    """Build this checkout, and return the path of the binary."""
    subprocess.run(["cargo", "build", "--release"], cwd=ROOT, check=True)
    metadata = subprocess.check_output(["cargo", "metadata", "--no-deps", "--format-version", "1"], cwd=ROOT)
    return str(Path(json.loads(metadata)["target_directory"]) / "release" / "acvi")
