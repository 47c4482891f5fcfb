"""Time an inner update on a card that takes no time, which is the floor that the host sets on any card.

The binaries take turns, each on two cores and then on one. Needs what look.py needs, and an idle machine.
"""

import argparse
import statistics
import tempfile
from pathlib import Path

from idle import bench, build_driver

CORES = {"two cores": "0,1", "one core": "0"}


def spread(values: list[float]) -> str:
    return f"{statistics.median(values):.2f} ({min(values):.2f} to {max(values):.2f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binaries", nargs="+", help="acvi, and any other build to compare it with")
    parser.add_argument("--preset", default="digits")
    parser.add_argument("--pairs", type=int, default=5)
    arguments = parser.parse_args()
    times: dict[tuple[str, str], list[float]] = {(binary, cores): [] for cores in CORES for binary in arguments.binaries}
    with tempfile.TemporaryDirectory() as name:
        build_driver(Path(name))
        for _ in range(arguments.pairs):
            for (binary, cores), own in times.items():
                command = ["taskset", "-c", CORES[cores], binary, "bench", arguments.preset, "--set=method.inner_steps=1000"]
                own.append(bench(Path(name), command, 20)["median_update_ms"])
    first = next(iter(times.values()))
    for (binary, cores), own in times.items():
        ratios = [a / b for a, b in zip(own, first, strict=True)]
        print(f"{binary} on {cores}: {spread(own)} ms, which is {spread(ratios)} of the first row")


if __name__ == "__main__":
    main()
