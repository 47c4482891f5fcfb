"""Train on three random digits as the three colour channels, and count how many of the 1,000 modes are drawn.

Needs torch, numpy, pillow and safetensors. Example: python benches/stacked_mnist.py train-images-idx3-ubyte.gz
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
import torch
from measure import ROOT, build, run
from torch_gan import Scorer, images

SAMPLES = 26_000


def modes(stacks: np.ndarray, scorer: Scorer) -> dict[str, float]:
    """How many modes `[N, 28, 28, 3]` images have, and the KL divergence of their shares from equal ones."""
    digits = [scorer.classify(torch.from_numpy(stacks[..., channel]))[1].argmax(1) for channel in range(3)]
    shares = np.unique(100 * digits[0] + 10 * digits[1] + digits[2], return_counts=True)[1] / len(stacks)
    return {"modes": len(shares), "kl": round(float((shares * np.log(1000 * shares)).sum()), 3)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("digits", type=Path, help="a gzipped IDX file of images")
    parser.add_argument("--classifier", type=Path, default=ROOT / "models/mnist.safetensors")
    parser.add_argument("--acvi", help="a binary to run, instead of building this checkout")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="passed on to `acvi train images`")
    args = parser.parse_args()
    acvi, digits = args.acvi or build(), images(args.digits)
    scorer = Scorer(digits, args.classifier)
    stacks = digits[:, 0].numpy()[np.random.default_rng(0).integers(len(digits), size=(60_000, 3))].transpose(0, 2, 3, 1)
    with tempfile.TemporaryDirectory() as scratch:
        data, folder, drawn = (str(Path(scratch, name)) for name in ["stacked.npy", "run", "drawn.npy"])
        np.save(data, (255 * stacks).round().astype(np.uint8))
        settings = [f"--set={setting}" for setting in [f"data.source={data}", *args.set]]
        trained = run([acvi, "train", "images", *settings, "--out", folder, "--json"]).result
        run([acvi, "sample", folder, "--count", str(SAMPLES), "--out", drawn, "--json"])
        results = {"generated": modes(np.load(drawn), scorer), "real": modes(stacks[:SAMPLES], scorer)}
    print(json.dumps({**results, "seconds": round(trained["seconds"], 1)}))


if __name__ == "__main__":
    main()
