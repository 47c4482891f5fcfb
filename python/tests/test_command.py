"""The installed package: its command, its studies' workers, and what it needs."""

import importlib.metadata
import json
import os
import platform
import pty
import select
import shutil
import signal
import subprocess
import sys
import sysconfig
import termios
from pathlib import Path

import numpy as np
import pytest
from support import COMMAND, ROOT, TINY, command, flags, has_begun, wait_until

import acvi

MODULE = [sys.executable, "-m", "acvi"]
STUDY = """
base = "quickstart"
budget = { updates = 6 }
seeds = [0, 1]
set = { model.width = 2, batch = 8, eval.samples = 300 }
methods = [{ name = "gda" }, { name = "pi-acvi" }]
"""


def fids(rankings):
    return {standing["label"]: standing["fids"] for standing in rankings[0]["standings"]}


@pytest.fixture
def study(digits):
    Path("studies").mkdir()
    Path("studies/study.toml").write_text(STUDY)
    np.save("digits.npy", digits[0])
    return "studies/study.toml"


@pytest.fixture
def expected(study):
    """Each run of the study, trained without any worker."""

    def fid(method, seed):
        settings = {"updates": 6, "model.width": 2, "batch": 8, "eval.samples": 300, "method.name": method, "seed": seed}
        return acvi.train(data="digits.npy", out=f"{method}-{seed}", settings=settings).metrics[-1]["fid"]

    return {method: [fid(method, 0), fid(method, 1)] for method in ("gda", "pi-acvi")}


@pytest.mark.parametrize("program", [[COMMAND], MODULE])
def test_the_command_has_its_name_and_its_exit_statuses(program):
    def run(*words):
        return subprocess.run([*program, *words], capture_output=True, text=True)

    assert run("--version").stdout == f"acvi {importlib.metadata.version('acvi')}\n" == f"acvi {acvi.__version__}\n"
    assert "Usage: acvi " in run("--help").stdout
    assert "_acvi()" in run("completions", "bash").stdout
    assert run("trian").returncode == 2
    refused = run("train", "--set", "updates=0")
    assert (refused.returncode, "Traceback" in refused.stderr) == (2, False)


def test_ctrl_c_stops_the_command_after_a_checkpoint():
    words = ["train", *flags({**TINY, "updates": 10**8}), "--out", "run"]
    process = subprocess.Popen([*MODULE, *words], stderr=subprocess.PIPE, text=True)
    wait_until(lambda: has_begun("run"))
    process.send_signal(signal.SIGINT)
    _, said = process.communicate()
    assert process.returncode == 130
    assert said.endswith(f"saved update {acvi.load('run').update}; continue with `acvi resume run`\n")


def test_the_command_starts_a_studys_workers(study, expected):
    words = ["compare", study, "--set", f"set.data.source={Path('digits.npy').absolute()}", "--out", "study", "--json"]
    assert fids(json.loads(subprocess.check_output([*MODULE, *words, "--jobs", "2"]))["rankings"]) == expected


def test_a_study_on_arrays_continues_only_on_the_same_arrays(study, expected, digits):
    first = acvi.compare(study, digits[0], out="study", settings={"seeds": [0]}, jobs=2)
    assert first.is_complete and len(first.standings) == 2
    found = acvi.compare(study, np.asfortranarray(digits[0]), out="study")
    assert fids(found.rankings) == expected
    assert found.rankings == command("report", "study")["rankings"]
    assert "pi-acvi" in found._repr_html_() and found.csv.read_text().count("\n") == 5
    with pytest.raises(acvi.InputError, match="choose another `out`"):
        acvi.compare(study, digits[0][::-1], out="study")


def test_a_worker_finds_the_package_on_slurm_without_the_environment(study, expected, monkeypatch):
    # The package is on the path of one process only, and Slurm passes none of that on.
    bare = Path("it's bare").absolute()
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", bare], check=True)
    Path("mock").mkdir()
    monkeypatch.setenv("MOCK", str(Path("mock").absolute()))
    monkeypatch.setenv("PATH", f"{ROOT / 'tests/mock-slurm'}:{os.environ['PATH']}")
    code = f"""
import json, sys
sys.path.append({str(Path(acvi.__file__).parents[1])!r})
import acvi
print(json.dumps(acvi.compare({study!r}, "digits.npy", out="study", executor="slurm").rankings))
"""
    assert fids(json.loads(subprocess.check_output([bare / "bin/python", "-c", code]))) == expected
    assert Path("mock/submitted").read_text().startswith("0-3")


@pytest.mark.skipif(os.geteuid() != 0 or not shutil.which("slurmctld"), reason="needs root and Slurm")
def test_the_command_runs_a_study_on_a_real_slurm(study, expected):
    words = ["compare", study, "--set", f"set.data.source={Path('digits.npy').absolute()}", "--out", "study", "--json"]
    printed = subprocess.check_output(["bash", ROOT / "tests/with-slurm.sh", COMMAND, *words, "--executor", "slurm"])
    assert fids(json.loads(printed)["rankings"]) == expected


def test_a_terminal_gets_a_bar():
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    code = f"import acvi; acvi.train(out='run', settings={ {**TINY, 'updates': 10**8} })"
    process = subprocess.Popen([sys.executable, "-c", code], stderr=theirs)
    shown = b""
    while b"/100000000 [" not in shown and select.select([ours], [], [], 60)[0]:
        shown += os.read(ours, 4096)
    process.kill()
    process.wait()
    assert b"\rtraining:" in shown and b"/100000000 [" in shown


def test_the_package_needs_and_imports_little():
    needed = [line for line in importlib.metadata.requires("acvi") if "extra" not in line]
    assert [line.split(">")[0] for line in needed] == ["numpy", "tqdm"]
    code = "import sys, acvi; print({'torch', 'tqdm'} & set(sys.modules)); print(acvi.torch.PIACVI.__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["set()", "PIACVI"]


@pytest.mark.skipif(platform.machine() != "x86_64" or not shutil.which("g++"), reason="the mock needs g++ on x86-64 Linux")
def test_nvrtc_is_found_among_this_pythons_packages():
    """It is PyTorch's, and no variable leads to it."""
    torch = pytest.importorskip("torch")
    if not list(Path(sysconfig.get_path("purelib")).glob("nvidia/*/lib/libnvrtc.so.*")):
        pytest.skip("needs a PyTorch for CUDA")
    alone = [ROOT / "tests/mock-cuda/mock", "env", "--unset=CUDA_PATH", "--unset=CUDA_VISIBLE_DEVICES", "PATH=/absent"]
    card = json.loads(subprocess.check_output([*alone, COMMAND, "devices", "--json"]))["devices"][0]
    assert card["name"] == "cuda:0" and card["driver"].endswith(f"NVRTC {torch.version.cuda}")
