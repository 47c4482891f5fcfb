"""Time the projection of samples against a plain update, or check a preset's samples with NumPy alone.

Needs numpy. Examples: python benches/each_sample.py cost --device gpu
                       python benches/each_sample.py check framed samples.npy
"""

import argparse
import json
import statistics
import tempfile
from pathlib import Path

import numpy as np
from measure import ROOT, build, run

PIXELS = 784
TOLERANCE = 1e-5


def random_rows(folder: Path, kind: str, count: int) -> str:
    """Dense rows through a flat grey. Every digit breaks all of the equalities."""
    rows = np.random.default_rng(0).normal(size=(count, PIXELS))
    file = folder / f"{kind}-{count}.npz"
    np.savez(file, A=rows, b=0.13 * rows.sum(1))
    return f'constraints=[{{kind="{kind}",on="each-sample",file={json.dumps(str(file))}}}]'


def cost(arguments: argparse.Namespace) -> None:
    acvi = arguments.acvi or build()
    options = ["--device", arguments.device, "--updates", str(arguments.updates), "--warm-up", str(arguments.warm_up)]

    def update(preset: str, settings: list[str]) -> tuple[float, float]:
        """Its milliseconds and its launches."""
        overrides = [word for setting in [f"model.width={arguments.width}", *settings] for word in ("--set", setting)]
        result = run([acvi, "bench", preset, "--json", *options, *overrides]).result
        return result["median_update_ms"], (result["launches"] or {"count": 0})["count"] / arguments.updates

    with tempfile.TemporaryDirectory() as folder:
        cases = {
            "ink-budget": ("ink-budget", []),
            "framed": ("framed", []),
            "10 equalities": ("ink-budget", [random_rows(Path(folder), "equalities", 10)]),
            "100 half-spaces": ("ink-budget", [random_rows(Path(folder), "halfspaces", 100)]),
        }
        for name, (preset, settings) in list(cases.items())[: arguments.cases]:
            pairs = [(update(preset, ["constraints=[]"]), update(preset, settings)) for _ in range(arguments.pairs)]
            ratios = [projected[0] / plain[0] for plain, projected in pairs]
            (_, plain_launches), (_, launches) = pairs[0]
            counted = f"; {launches:.0f} launches against {plain_launches:.0f}" if launches else ""
            spread = f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
            print(f"{name}: {spread} times the plain update{counted}", flush=True)


def check(arguments: argparse.Namespace) -> None:
    images = np.load(arguments.samples).astype(np.float64)
    flat = images.reshape(len(images), PIXELS)
    broken = ~((flat >= 0) & (flat <= 1)).all(1)
    if arguments.preset == "ink-budget":
        broken |= flat.mean(1) > 0.098
        print(f"most ink: {flat.mean(1).max():.9f}")
    else:
        laws = np.loadtxt(ROOT / "configs/files/laws.csv", delimiter=",")
        rows, totals = laws[:, :-1], laws[:, -1]
        distances = np.abs(flat @ rows.T - totals) / np.linalg.norm(rows, axis=1)
        border = np.concatenate([images[:, 0], images[:, -1], images[:, :, 0], images[:, :, -1]], axis=1)
        broken |= (distances > TOLERANCE).any(1) | (border != 0).any(1)
        print(f"farthest from a law: {distances.max():.1e}; brightest pixel of the border: {border.max()}")
    print(f"{broken.sum()} of {len(images)} samples break a constraint")
    raise SystemExit(int(broken.any()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    timing = commands.add_parser("cost", help="time updates in alternating pairs")
    timing.add_argument("--acvi", help="a binary to run, instead of building this checkout")
    timing.add_argument("--device", default="cpu")
    timing.add_argument("--width", type=int, default=16)
    timing.add_argument("--pairs", type=int, default=15)
    timing.add_argument("--cases", type=int, default=4, help="how many of the sets to time")
    timing.add_argument("--updates", type=int, default=50)
    timing.add_argument("--warm-up", type=int, default=100, help="a trained generator's images are harder to project")
    timing.set_defaults(command=cost)
    checking = commands.add_parser("check", help="count the samples that break a preset's constraints")
    checking.add_argument("preset", choices=["ink-budget", "framed"])
    checking.add_argument("samples", type=Path, help="an .npy from `acvi sample`")
    checking.set_defaults(command=check)
    arguments = parser.parse_args()
    arguments.command(arguments)


if __name__ == "__main__":
    main()
