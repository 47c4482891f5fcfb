"""Is it right on this card? Nothing here is timed, so the steps run side by side."""

import hashlib
import importlib.util
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from machine import ACVI, BACK_ENDS, PACK, TESTS, Machine
from record import Record, Skipped, Step

PYTHON_TESTS = ["test_card.py", "test_optimizers.py", "test_runs.py::test_a_gpu_follows_the_cpu"]
RESIDUAL = (
    "[{kind='residual',shortcut=['avg-pool',{kind='conv',kernel=1}],layers=[{kind='conv',outputs=4,kernel=3,padding=1},"
    "'gelu',{kind='dropout',p=0.1},'avg-pool']},'upsample','global-avg-pool','flatten','linear']"
)
# Between them, they take every kind of kernel.
SANITIZED = {
    "digits": "--set=method.first_inner_steps=1",
    "framed": "--set=data.source=fashion-mnist-sample",
    "photos": "--set=constraints=[{kind='l1-ball',radius=9},{kind='l2-ball',radius=1}]",
    "unconstrained": f"--set=data.source=mnist-sample --set=model.penalty=r1 --set=model.discriminator={RESIDUAL}",
}
# These start many processes one after the other, so they go first.
LONGEST = re.compile("every_preset|twenty_kills|repeated_and|not_yet_reported|same bits")


def variables_for_tests(machine: Machine, back_end: str) -> dict[str, str]:
    places = {"CARGO_BIN_EXE_acvi": str(ACVI), "CARGO_MANIFEST_DIR": str(PACK), "PYTHONPATH": str(PACK / "python")}
    # Several run at once, and each would otherwise take all cores.
    threads = {"RAYON_NUM_THREADS": "4", "OMP_NUM_THREADS": "2"}
    return places | threads | {"ACVI_TEST_GPU": machine.device(back_end), "ACVI_TEST_PYTHON": sys.executable}


def rust_test(machine: Machine, back_end: str, name: str, step: Step) -> None:
    output = step.run([TESTS, "--ignored", "--exact", name], variables_for_tests(machine, back_end))
    if " 1 passed" not in output:
        raise RuntimeError(output)


def python_tests(machine: Machine, step: Step) -> str:
    if missing := [name for name in ("pytest", "safetensors", "tqdm") if not importlib.util.find_spec(name)]:
        raise Skipped(f"it needs {missing}")
    files = [PACK / "python/tests" / name for name in PYTHON_TESTS]
    return step.run([sys.executable, "-m", "pytest", "-q", *files], variables_for_tests(machine, "cuda")).splitlines()[-1]


def digits(machine: Machine, back_end: str, seed: int, step: Step) -> dict[str, float]:
    scores = machine.acvi(step, back_end, f"train digits --set=seed={seed} --set=updates={machine.updates(2500)}")
    return {name: scores[name] for name in ("fid", "as_asked", "violation")}


def last_state(run: Path) -> str:
    """A hash of the tensors in the newest checkpoint, which lie between its header and its checksum."""
    content = max(run.glob("checkpoints/update-*.ckpt")).read_bytes()
    return hashlib.sha256(content[8 + int.from_bytes(content[:8], "little") : -32]).hexdigest()


def same_bits(machine: Machine, back_end: str, preset: str, step: Step) -> None:
    """A run at its full width is repeated, resumed, and killed."""
    updates = machine.updates(600)
    settings = ["data.source=mnist-sample", "method.schedule=constant", "eval.every=0", f"checkpoint.every={updates // 6}"]
    # The shortest run must reach a y step.
    settings += [f"method.first_inner_steps={min(20, updates // 2)}"]
    train = f"train {preset} " + " ".join(f"--set={setting}" for setting in settings)
    for run, length in [("straight", updates), ("again", updates), ("resumed", updates // 2 + 1)]:
        machine.acvi(step, back_end, f"{train} --set=updates={length} --out={run}")
    with step.started(machine.command(back_end, f"{train} --set=updates={updates} --out=killed")) as process:
        step.wait_until(lambda: len(list(step.folder.glob("killed/checkpoints/update-*"))) > 1, process)
    process.wait()
    wanted = last_state(step.folder / "straight")
    for run in ("resumed", "killed"):
        if last_state(step.folder / run) == wanted:
            raise RuntimeError(f"the run `{run}` had ended before it was stopped")
        machine.acvi(step, back_end, f"resume {run} --updates={updates}")
    if different := [run for run in ("again", "resumed", "killed") if last_state(step.folder / run) != wanted]:
        raise RuntimeError(f"{different} end on other bits")


def sanitize(machine: Machine, tool: str, preset: str, step: Step) -> str:
    if not (sanitizer := shutil.which("compute-sanitizer")):
        raise Skipped("compute-sanitizer is not installed")
    # Buffers share large pages, within which the tool sees no overrun. In this mode the kernels report those themselves.
    mode = "validate" if tool == "memcheck" else "auto"
    (step.folder / "cubecl.toml").write_text(f"[compilation]\ncheck_mode = '{mode}'\n")
    line = f"train {preset} {SANITIZED[preset]} --set=model.width=2 --set=batch=3 --set=updates=2 --set=eval.every=0"
    # The check of large layers would take the tool minutes. After this run, the cache has its verdict.
    machine.acvi(step, "cuda", f"{line} --out=plain")
    command = [sanitizer, f"--tool={tool}", "--error-exitcode=9", "--target-processes=all"]
    output = step.run([*command, *machine.command("cuda", line)])
    if "[VALIDATION" in output:
        raise RuntimeError(output[:2000])
    return str(re.findall(r"\w+ SUMMARY.*", output)[-1])


def full_card(machine: Machine, back_end: str, step: Step) -> str:
    """PyTorch takes all but 2 GB, and a run that needs more must end in one error."""
    train = machine.command(back_end, "train unconstrained --set=data.source=mnist-sample --set=batch=8192 --set=updates=2")
    if machine.is_rehearsal:
        raise Skipped("there is no card to fill")
    fill = "import torch; held = torch.empty(torch.cuda.mem_get_info()[0] - 2**31, dtype=torch.uint8, device=0)"
    with step.started([sys.executable, "-c", f"{fill}; open('full', 'w'); __import__('time').sleep(600)"]) as holder:
        step.wait_until((step.folder / "full").exists, holder)
        with step.started(train) as process:
            said = process.communicate(timeout=step.seconds_left())[1]
    if process.returncode != 1 or "panicked" in said or not re.fullmatch("error: the GPU failed.{,300}", said.splitlines()[-1]):
        raise RuntimeError(f"exit status {process.returncode}: {said[-2000:]}")
    return said.splitlines()[-1]


def run(machine: Machine, record: Record) -> None:
    listing = subprocess.check_output([TESTS, "--ignored", "--list", "external_gpu"], text=True)
    tests = re.findall(r"^(\S+): test$", listing, re.MULTILINE)
    steps: dict[str, Callable[[Step], Any]] = {"cuda: Python's tests": partial(python_tests, machine)}
    for tool in ("racecheck", "memcheck"):
        steps |= {f"cuda: {tool} of {preset}": partial(sanitize, machine, tool, preset) for preset in SANITIZED}
    for name in BACK_ENDS:
        steps[f"{name}: the check"] = partial(machine.acvi, back_end=name, line="devices --check")
        steps |= {f"{name}: digits, seed {seed}": partial(digits, machine, name, seed) for seed in range(3)}
        for preset in ("digits", "paper-pi-acvi"):
            steps[f"{name}: the same bits of {preset}"] = partial(same_bits, machine, name, preset)
    for name in BACK_ENDS:
        own = [test for test in tests if name != "cuda" or "wgpu" not in test]
        steps |= {f"{name}: {test}": partial(rust_test, machine, name, test) for test in own}
    ordered = sorted(steps, key=lambda name: not LONGEST.search(name))
    record.side_by_side(420, {name: steps[name] for name in ordered}, os.cpu_count())
    for name in BACK_ENDS:
        record.step(f"{name}: a full card", 60, partial(full_card, machine, name))
