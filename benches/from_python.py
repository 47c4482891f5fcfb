"""The installed wheel against the command, and acvi.torch against plain Adam.

Needs the wheel and torch. Example: python benches/from_python.py
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import measure
import numpy as np
import torch
from measure import Timer, compare
from torch.nn.functional import softplus
from torch.optim import Optimizer
from torch_gan import LATENT, discriminator, generator

import acvi

BATCH = 50
ROUND = 20
SETS = {"a ball": [{"kind": "l2-ball", "radius": 10.0}], "100 rows": [{"kind": "random-halfspaces", "count": 100}]}


def import_seconds() -> float:
    code = "import time; start = time.perf_counter(); import acvi; print(time.perf_counter() - start)"
    return statistics.median(float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(9))


def against_the_command(binary: str, folder: Path, pairs: int) -> None:
    images, labels, _ = acvi.read_images("mnist-sample")
    assert labels is not None
    np.savez(folder / "digits.npz", images=images, labels=labels)
    updates = 100
    settings = {"updates": updates, "eval.every": 0}

    def in_python() -> float:
        out = tempfile.mkdtemp(dir=folder)
        run = acvi.train("digits", images, labels, out=out, settings=settings, device="cpu", progress=False)
        return float(run.metrics[-1]["seconds"] / updates)

    def by_command() -> float:
        keys = {**settings, "data.source": folder / "digits.npz"}
        flags = [f"--set={key}={value}" for key, value in keys.items()]
        words = [binary, "train", "digits", *flags, "--out", tempfile.mkdtemp(dir=folder), "--device", "cpu", "--json"]
        return float(measure.run(words).result["seconds"] / updates)

    # Any difference is far below the noise of one pair.
    compare("acvi.train against the command", in_python, by_command, 6 * pairs)


def dcgan_timer(wrap: Callable[[Optimizer], Optimizer]) -> Timer:
    """Times whole rounds of the width-64 DCGAN, so that each has its projection."""
    torch.manual_seed(0)
    g, d = generator(64), discriminator(64)
    of_g, of_d = (wrap(torch.optim.Adam(net.parameters(), 1e-3, (0.05, 0.999))) for net in (g, d))
    digits = torch.from_numpy(acvi.read_images("mnist-sample").images)[:, None] / 255

    def timer() -> float:
        start = time.perf_counter()
        for _ in range(ROUND):
            real = digits[torch.randint(len(digits), (BATCH,))]
            with torch.no_grad():
                fake = g(torch.randn(BATCH, LATENT, 1, 1))
            of_d.zero_grad()
            (softplus(-d(real)).mean() + softplus(d(fake)).mean()).backward()
            of_d.step()
            of_g.zero_grad()
            softplus(-d(g(torch.randn(BATCH, LATENT, 1, 1)))).mean().backward(inputs=list(g.parameters()))
            of_g.step()
        return (time.perf_counter() - start) / ROUND

    timer()
    return timer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=7)
    parser.add_argument("--acvi", help="the command's binary; by default this checkout is built")
    options = parser.parse_args()
    binary = options.acvi or measure.build()
    print(f"import acvi: {import_seconds():.3f} s")
    with tempfile.TemporaryDirectory() as folder:
        against_the_command(binary, Path(folder), options.pairs)
    for wrapper in (acvi.torch.PIACVI, acvi.torch.Projected):
        for name, constraints in SETS.items():
            wrapped = dcgan_timer(lambda adam: wrapper(adam, constraints))
            compare(f"{wrapper.__name__} in {name} against Adam", wrapped, dcgan_timer(lambda adam: adam), options.pairs)


if __name__ == "__main__":
    main()
