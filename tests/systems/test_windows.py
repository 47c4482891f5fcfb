"""What the tests in Rust cannot show under Wine: a console's events, and runs that pass between systems."""

import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from programs import BUILT, SHORT, WORK, Program, assert_gpu_follows_cpu, assert_same_run, linux, losses, wait_until

EXE = BUILT / "x86_64-pc-windows-gnu/release/acvi.exe"
windows = Program(["wine", EXE])
CONSOLE_EVENTS = {"Ctrl-C": 0, "Ctrl-Break": 1, "closing": 2}
STUDY = """
base = "quickstart"
seeds = [0, 1]
budget.updates = 1000000
methods = [{ name = "gda" }]
set = { model.width = 2, batch = 4, eval.every = 1000000, eval.samples = 20, log.every = 1, checkpoint.every = 0 }
"""


def test_digits_reaches_the_fid_of_linux():
    found = windows("train", "digits", "--out", "windows")["fid"]
    by_seed = [linux()("train", "digits", "--set", f"seed={seed}", "--out", seed)["fid"] for seed in range(3)]
    print(f"\nFID {found:.4f}, and on Linux with seeds 0 to 2 {np.round(by_seed, 4)}")
    assert abs(found - by_seed[0]) <= np.ptp(by_seed)


def test_vulkan_trains_as_the_cpu():
    # Wine has Vulkan only with a display, so the desktop that it started without one must have closed.
    wait_until(lambda: subprocess.run(["pgrep", "explorer.exe"], capture_output=True).returncode)
    # Its DX12 would be taken for a real card, and cannot be opened.
    assert_gpu_follows_cpu(Program(["xvfb-run", "--auto-servernum", "wine", EXE], {"WINEDLLOVERRIDES": "d3d12=d"}))


@pytest.mark.parametrize("begins_on_linux", [True, False])
def test_a_run_goes_to_the_other_system_and_back(begins_on_linux):
    home, abroad = (linux(), windows) if begins_on_linux else (windows, linux())
    Path("mask.csv").write_text(("1," * 3 + "0," * 24 + "0\n") * 28)
    rows = "{ kind = 'random-halfspaces', count = 20 }"
    mask = "{ kind = 'mask-ink', on = 'each-sample', file = 'mask.csv', max = 0.01 }"
    train = ["train", "digits", *SHORT, "--set", f"constraints=[{rows}, {mask}]", "--set", "method.horizon=30"]
    linux()(*train, "--set", "updates=30", "--out", "straight")
    run = "mes essais/größe 数字"
    home(*train, "--set", "updates=8", "--out", run)
    Path("mask.csv").unlink()
    abroad("resume", run, "--updates", 19)
    home("resume", run, "--updates", 30)
    assert_same_run(run, "straight", 30)


@pytest.mark.parametrize("event", CONSOLE_EVENTS)
def test_a_console_event_leaves_a_checkpoint(event):
    settings = "--set updates=1000000 --set checkpoint.every=0 --set log.grid_every=5 --out run"
    line = f'"{EXE}" train quickstart {" ".join(SHORT)} {settings}'
    console = Program(["wine", WORK / "wine/console.exe", CONSOLE_EVENTS[event]])
    status, _, said = console.run("run/samples/update-00000005.png", line)
    reached = len(losses("run"))
    assert status == 130 or event == "closing"
    assert f"saved update {reached}; continue with `acvi resume run`" in said
    assert linux()("sample", "run", "--out", "grid.png")["update"] == reached >= 5


def workers():
    """Those of this test's study."""
    found = subprocess.run(["pgrep", "--full", rf"acvi.exe work .*{Path.cwd().name}"], capture_output=True)
    return found.stdout.split()


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "killed"])
def test_a_stopped_study_leaves_no_worker_behind(ending):
    Path("study.toml").write_text(STUDY)
    study = windows.start("compare", "study.toml", "--jobs", 2, "--out", "study", stderr=subprocess.DEVNULL)
    runs = [Path(f"study/runs/0-gda/setting-0-seed-{seed}") for seed in range(2)]
    logs = [run / "metrics.jsonl" for run in runs]
    wait_until(lambda: all(log.exists() and log.stat().st_size > 1000 for log in logs))
    assert len(workers()) == 2
    # Wine makes a Ctrl-C of SIGINT. Only the study itself gets it.
    study.send_signal(ending)
    assert study.wait() == (130 if ending == signal.SIGINT else -ending)
    wait_until(lambda: not workers())
    for run in runs:
        assert linux()("sample", run, "--out", "grid.png")["update"] == len(losses(run))
