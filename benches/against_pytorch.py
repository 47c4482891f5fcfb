"""Time acvi and the PyTorch baseline in alternating pairs, and print their ratios.

Needs torch, numpy and safetensors, and an otherwise idle machine.
"""

import argparse
import statistics
import sys
from pathlib import Path

from measure import build, run

# Each preset, with the baseline's arguments for the same work and the number of updates to time.
CASES: dict[str, tuple[list[str], int]] = {
    "unconstrained": ([], 30),
    "paper-gda": (["--constraints", "gaussian"], 30),
    "quickstart": (["--width", "16", "--method", "pi-acvi", "--constraints", "gaussian"], 100),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=3)
    parser.add_argument("--acvi", help="a binary to time, instead of building this checkout")
    args = parser.parse_args()
    acvi = args.acvi or build()
    baseline = [sys.executable, str(Path(__file__).with_name("torch_gan.py")), "--channels-last"]

    print("| preset | acvi, ms | PyTorch, ms | ratio (lowest to highest) | of FMA peak | acvi, MB | PyTorch, MB |")
    print("|---|---|---|---|---|---|---|")
    for preset, (arguments, updates) in CASES.items():
        length = ["--updates", str(updates)]
        pairs = [
            (run([acvi, "bench", preset, "--device", "cpu", "--json", *length]), run([*baseline, *arguments, *length]))
            for _ in range(args.pairs)
        ]
        ours, theirs = ([pair[side].result["median_update_ms"] for pair in pairs] for side in (0, 1))
        ratios = [a / b for a, b in zip(ours, theirs, strict=True)]
        speed = 1e3 * pairs[0][0].result["gflop_per_update"] / statistics.median(ours)
        share = speed / max(pair[0].result["peak_gflops"] for pair in pairs)
        memory = " | ".join(f"{max(pair[side].megabytes for pair in pairs):.0f}" for side in (0, 1))
        print(
            f"| `{preset}` | {statistics.median(ours):.1f} | {statistics.median(theirs):.1f} "
            f"| {statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}) | {share:.0%} | {memory} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
