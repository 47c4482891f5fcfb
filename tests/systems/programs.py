"""The programs that `.ci/cross` has built, and reading what they write."""

import json
import os
import shutil
import subprocess
import time
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
import safetensors.numpy

WORK = Path(os.environ["ACVI_CROSS"])
BUILT = WORK / "target/portable"
X86 = "x86_64-unknown-linux-gnu"
ARM = "aarch64-unknown-linux-gnu"
# Small enough for an emulator, with a y step in every fifth update.
SHORT = "--set model.width=4 --set batch=8 --set method.first_inner_steps=5 --set method.inner_steps=5".split()
SHORT += "--set eval.every=0 --set log.every=1".split()


@dataclass
class Program:
    words: list
    environment: dict = field(default_factory=dict)

    def start(self, *arguments, **options):
        environment = {**os.environ, "ACVI_DEVICE": "cpu", **self.environment}
        return subprocess.Popen([*map(str, [*self.words, *arguments])], env=environment, encoding="utf-8", **options)

    def run(self, *arguments):
        process = self.start(*arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        printed, said = process.communicate()
        return process.returncode, printed, said

    def __call__(self, *arguments):
        status, printed, said = self.run(*arguments, "--json")
        assert status == 0, said
        return json.loads(printed)


def released(pattern):
    files = sorted((WORK / "dist").glob(pattern), key=os.path.getmtime)
    assert files, f"there is no {pattern}; run the part of .ci/cross that builds it"
    return files[-1]


@cache
def unpacked(target):
    """The folder in a target's archive."""
    archive = released(f"*-{target}.tar.gz")
    shutil.unpack_archive(archive, WORK / "unpacked")
    return WORK / "unpacked" / archive.name.removesuffix(".tar.gz")


def linux(**environment):
    return Program([unpacked(X86) / "acvi"], environment)


def losses(run):
    lines = [json.loads(line) for line in Path(run, "metrics.jsonl").read_text().splitlines()]
    return np.array([list(line["losses"].values()) for line in lines])


def weights(run):
    linux()("export", run, "--out", "weights.safetensors")
    return safetensors.numpy.load_file("weights.safetensors")


def assert_same_run(run, wanted, updates):
    """To 1e-4, in each loss on the way and in each delivered weight."""
    assert losses(run).shape == losses(wanted).shape == (updates, 2)
    found, expected = weights(run), weights(wanted)
    of_losses = np.abs(losses(run) - losses(wanted)).max()
    of_weights = max(np.abs(found[name] - expected[name]).max(initial=0) for name in expected)
    print(f"\nlosses differ by {of_losses:.1e} and weights by {of_weights:.1e}")
    assert of_losses <= 1e-4 and of_weights <= 1e-4


def assert_gpu_follows_cpu(program):
    train = ["train", "digits", *SHORT, "--set", "updates=6"]
    program(*train, "--device", "gpu", "--out", "on-gpu")
    linux()(*train, "--out", "on-cpu")
    assert_same_run("on-gpu", "on-cpu", 6)


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
