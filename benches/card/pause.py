"""Time how long training stands still for a score with its checkpoint, on a card that takes no time.

That leaves out the products. The pause is the wall time between two lines of metrics, less their training
time. The binaries take turns. Needs what look.py needs, and an idle machine.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from floor import spread
from idle import build_driver, go_idle, working_driver

# Enough for the work beside training to end between two lines.
UPDATES_A_LINE = 1500
# Every other line has a score. The first of those compiles kernels, so only the later ones are timed.
LINES = 9


def command(binary: str, run: Path) -> list[str]:
    settings = ["data.source=mnist-sample", "log.grid_every=0", f"log.every={UPDATES_A_LINE}"]
    settings += [f"{part}.every={2 * UPDATES_A_LINE}" for part in ["eval", "checkpoint"]]
    # Nothing is computed, so no step on y must depend on the iterate.
    settings += ["method.first_inner_steps=99999"]
    return [binary, "train", "paper-pi-acvi", "--device=gpu", f"--out={run}", *(f"--set={setting}" for setting in settings)]


def wait_for_lines(process: subprocess.Popen[str], metrics: Path, lines: int) -> float:
    while not metrics.exists() or metrics.read_text().count("\n") < lines:
        if process.poll() is not None:
            sys.exit(process.communicate()[1])
        time.sleep(0.003)
    return time.perf_counter()


def measure(folder: Path, binary: str) -> list[tuple[float, float]]:
    """For each timed score the pause, and how much longer the updates after it took than those before, in seconds."""
    with tempfile.TemporaryDirectory() as name:
        metrics = Path(name) / "metrics.jsonl"
        environment = working_driver(folder) | {"CARD_ZEROS": "1"}
        process = subprocess.Popen(command(binary, Path(name)), env=environment, stderr=subprocess.PIPE, text=True)
        wait_for_lines(process, metrics, 0)
        go_idle(folder)
        arrivals = [wait_for_lines(process, metrics, lines + 1) for lines in range(LINES)]
        process.kill()
        process.communicate()
        seconds = [json.loads(line)["seconds"] for line in metrics.read_text().splitlines()[:LINES]]
    idle = [arrival - trained for arrival, trained in zip(arrivals, seconds, strict=True)]
    return [(idle[at + 1] - idle[at - 1], seconds[at + 1] - 2 * seconds[at] + seconds[at - 1]) for at in range(3, LINES, 2)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binaries", nargs="+", help="acvi, and any other build to compare it with")
    parser.add_argument("--pairs", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        build_driver(Path(name))
        turns = [[measure(Path(name), binary) for binary in arguments.binaries] for _ in range(arguments.pairs)]
    for place, binary in enumerate(arguments.binaries):
        pauses, delays = ([score[part] for turn in turns for score in turn[place]] for part in range(2))
        print(f"{binary}: waits {spread(pauses)} s, and the next updates take {spread(delays)} s longer")


if __name__ == "__main__":
    main()
