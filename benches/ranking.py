"""Does the random network rank generators as a trained classifier does?

Trains good and bad runs on some data, scores each at several stages by both, and prints Spearman's correlation.
Needs numpy.
"""

import argparse
import statistics
import tempfile
from pathlib import Path

import numpy as np
from measure import build, run

STAGES = [50, 100, 200, 400, 800, 1200, 2400, 4000]
RECIPES = {
    "good": [],
    "not averaged": ["method.average=none"],
    "slow": ["method.lr=2e-4", "method.player_lr.discriminator=2e-4"],
    "too fast": ["method.lr=3e-2", "method.player_lr.discriminator=1e-2", "method.average=none"],
    "narrow": ["model.width=4"],
    "one latent": ["model.latent=1"],
}


def draw(acvi: str, data: str, seed: int, folder: Path) -> list[Path]:
    """Return a file of samples for each stage of each recipe."""
    files = []
    for name, settings in RECIPES.items():
        out = str(folder / name)
        shared = [f"data.source={data}", f"seed={seed}", "method.schedule=constant", "eval.every=0", "updates=1"]
        overrides = [word for setting in shared + settings for word in ("--set", setting)]
        run([acvi, "train", "images", *overrides, "--out", out, "--json"])
        for stage in STAGES:
            files.append(folder / f"{name} at {stage}.npy")
            run([acvi, "resume", out, "--updates", str(stage), "--json"])
            run([acvi, "sample", out, "--count", "2000", "--out", str(files[-1]), "--json"])
    return files


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="the real images")
    parser.add_argument("--classifier", help="by default the built-in one")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--acvi", help="a binary to use, instead of building this checkout")
    args = parser.parse_args()
    acvi = args.acvi or build()
    trained = ["--classifier", args.classifier] if args.classifier else []
    pairs = []
    with tempfile.TemporaryDirectory() as folder:
        for file in draw(acvi, args.data, args.seed, Path(folder)):
            score = [acvi, "eval", "--images", str(file), "--data", args.data, "--shape", "native", "--json"]
            by_trained = run([*score, *trained]).result["fid"]
            by_random = run([*score, "--classifier", "random"]).result["random_fid"]
            pairs.append((by_trained, by_random))
            print(f"{file.stem}: FID {by_trained:.2f}, random-FID {by_random:.2f}", flush=True)
    ranks = np.array(pairs).argsort(0).argsort(0)
    print(f"Spearman over {len(pairs)} checkpoints: {statistics.correlation(*ranks.T.tolist()):.3f}")


if __name__ == "__main__":
    main()
