"""What the tests share. They run on the installed wheel."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import safetensors.numpy

ROOT = Path(__file__).resolve().parents[2]
FIXTURES = ROOT / "tests/fixtures"
# Where the package is not installed, as in the pack for a card, the variable names the command.
COMMAND = Path(os.environ.get("CARGO_BIN_EXE_acvi") or Path(sys.executable).with_name("acvi"))
TINY = {"updates": 12, "model.width": 2, "batch": 8, "eval.every": 0, "log.every": 4}
BALL = [{"kind": "l2-ball", "radius": 2.0}]


def flags(settings):
    return [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]


def command(*words, **options):
    done = subprocess.run([COMMAND, *map(str, words), "--json"], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def state(run):
    """The bytes of every tensor in the newest checkpoint: weights, moments and dual variables."""
    newest = max(Path(run).glob("checkpoints/update-*.ckpt"))
    tensors = safetensors.numpy.load(newest.read_bytes()[:-32])
    assert len(tensors) >= 4
    return {name: tensor.tobytes() for name, tensor in tensors.items()}


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def has_begun(run):
    metrics = Path(run) / "metrics.jsonl"
    return metrics.exists() and metrics.stat().st_size > 0
