"""The steps of benches/card/run.py, and the PyTorch that it times."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import torch
from support import ROOT, wait_until

sys.path[:0] = [str(ROOT / "benches"), str(ROOT / "benches/card")]
import machine  # noqa: E402
import run  # noqa: E402
import speed  # noqa: E402
import torch_gan  # noqa: E402
import torch_graph  # noqa: E402
from record import Record  # noqa: E402


def is_running(process):
    state = subprocess.run(["ps", "-o", "state=", "-p", process], capture_output=True, text=True).stdout
    return state.strip() not in ("", "Z")


@pytest.mark.skipif(os.name != "posix", reason="the script is for Linux")
def test_a_step_that_hangs_or_fails_is_recorded_and_the_rest_go_on(tmp_path):
    record = Record(tmp_path / "card.json", {"commit": "abc"}, 60)
    written = lambda: json.loads(record.path.read_text())["steps"]  # noqa: E731
    start = time.monotonic()
    record.step("hangs", 0.5, lambda step: step.run(["sh", "-c", f"sleep 100 & echo $! > {tmp_path}/child; wait"]))
    assert time.monotonic() - start < 20
    wait_until(lambda: not is_running((tmp_path / "child").read_text().strip()))
    record.step("fails", 30, lambda step: step.run(["sh", "-c", "echo no card in $PWD/list >&2; exit 3"]))
    with record.reserving(60):
        record.step("gives way", 30, lambda step: pytest.fail("it must not start"))
    record.step("looks", 30, lambda step: written()["looks"]["status"])
    record.deadline = 0
    record.step("late", 30, lambda step: pytest.fail("it must not start"))
    steps = written()
    assert [step["status"] for step in steps.values()] == ["timed out", "failed", "skipped", "passed", "skipped"]
    assert "exit status 3: no card in list" in steps["fails"]["reason"] and steps["looks"]["result"] == "started"
    assert record.has_failures()


@pytest.mark.skipif(os.name != "posix", reason="the script is for Linux")
def test_a_variant_that_takes_too_long_leaves_the_others_to_be_timed(tmp_path):
    record = Record(tmp_path / "card.json", {}, 600)
    peer = speed.Peer(machine.Machine({}, is_rehearsal=True), "photos", "f32")
    try:
        record.step("graph", 300, lambda step: peer.prepare("graph", step))
        record.step("compiled", 0.5, lambda step: peer.prepare("compiled-graph", step))
        timed = record.step("time", 60, lambda step: peer.ask(step, "time graph"))
    finally:
        peer.process.kill()
    assert [step["status"] for step in record.content["steps"].values()] == ["passed", "timed out", "passed"]
    assert peer.ready == ["graph"] and timed["ms"] > 0


@pytest.mark.parametrize(
    ("description", "driver", "name", "card"),
    [
        ("NVIDIA H100 80GB HBM3, vulkan", "NVIDIA 580.1", "h100-80gb-hbm3", "NVIDIA H100 80GB HBM3"),
        ("Mock NVIDIA H100, vulkan", "CUDA 13.0", "rehearsal", None),
        ("alpha, vulkan", "llvmpipe Mesa 22.3", "rehearsal", None),
        ("NVIDIA H100, gl", "NVIDIA 580.1", "rehearsal", None),
    ],
)
def test_only_a_real_card_gives_its_name_to_a_result(description, driver, name, card, tmp_path, monkeypatch):
    listing = {"devices": [{"name": "gpu:0", "description": description, "driver": driver, "hardware_gpu": True}]}
    monkeypatch.setattr(machine.subprocess, "check_output", lambda *_, **__: json.dumps(listing))
    monkeypatch.setattr(run, "PACK", tmp_path)
    monkeypatch.setitem(run.PARTS, "speed", lambda _, record: record.step("nothing", 1, lambda _: None))
    monkeypatch.setattr(sys, "argv", ["run.py", "speed"])
    Path("commit").write_text("abc")
    with pytest.raises(SystemExit):
        run.main()
    (file,) = Path("results/card").iterdir()
    result = json.loads(file.read_text())
    assert (file.name, result["card"], "rehearsal" in result) == (f"{name}-speed.json", card, card is None)


@pytest.mark.parametrize("entries", [torch.float32, torch.int8])
def test_the_projection_in_a_graph_gives_the_nearest_point(entries):
    optimize = pytest.importorskip("scipy.optimize")
    torch.manual_seed(0)
    rows, bounds, point = (32 * torch.randn(100, 40_000)).round().clamp(-127, 127), 200 * torch.rand(100), torch.randn(40_000)
    got = torch_graph.onto_rows(point, rows.to(entries), rows @ rows.T, bounds).numpy()
    a, x = rows.double().numpy(), point.double().numpy()
    root = np.linalg.cholesky(a @ a.T)
    wanted = x - a.T @ optimize.nnls(root.T, np.linalg.solve(root, a @ x - bounds.numpy()))[0]
    assert np.linalg.norm(got - wanted) < 1e-4 * np.linalg.norm(x - wanted)


@pytest.mark.parametrize("more", ["--method=pi-acvi --classes=10 --channels-last", "--augment --r1", "--joint-batches"])
def test_the_training_for_a_graph_is_the_plain_one(more):
    def trained(kind):
        torch.manual_seed(0)
        args = torch_gan.parse_arguments(f"--width=2 --batch=6 --first=2 --inner=2 --updates=6 --good-recipe {more}".split())
        training = kind(torch_gan.images(args.images)[:50], args)
        start = training.g.flat()
        for number in range(1, 7):
            training.update(number)
        return training.g.flat() - start

    plain = trained(torch_gan.Training)
    assert (trained(torch_graph.GraphTraining) - plain).norm() < 1e-3 * plain.norm()
