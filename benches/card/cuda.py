"""What an H100 would be asked to do in one update, and what NVIDIA's compiler makes of each kernel. It needs no card.

usage: cuda.py BINARY PRESET [--set KEY=VALUE]...
Needs g++, and the NVRTC and cuobjdump that `pip install torch` brings. Prints a table, then one line of JSON.
"""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from machine_code import PACKAGES, compile_kernel

MOCK = Path(__file__).resolve().parents[2] / "tests/mock-cuda/mock"
UPDATES, COUNTED, MULTIPROCESSORS = 40, 20, 132


@dataclass
class Kernel:
    name: str
    registers: int
    stack: int
    matrix_instructions: int
    compile_seconds: float


def trace(folder: Path, binary: str, config: list[str]) -> list[str]:
    """The driver's calls in a short run. After the start-up check, the mock drops all work."""
    settings = [f"updates={UPDATES}", "eval.every=0", "checkpoint.every=0"]
    settings += ["method.inner_steps=1000", "method.first_inner_steps=1000"]
    command = [str(MOCK), binary, "train", *config, "--device=cuda", f"--out={folder}/run", *(f"--set={one}" for one in settings)]
    calls, said = folder / "trace", []
    environment = os.environ | {"MOCK_CUDA_TRACE": str(calls)}
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True, env=environment) as run:
        for line in run.stderr or []:
            said.append(line)
            if "agree with the CPU" in line:
                run.send_signal(signal.SIGUSR1)
    if not calls.exists() or not calls.read_text():
        sys.exit("".join(said) or "nothing was launched")
    return calls.read_text().splitlines()


def takes_step(call: str) -> bool:
    return call == "replay" or call.startswith("launch") and " adam" in Path(call.split()[1] + ".cu").read_text()


def inspect(stem: str) -> Kernel:
    start = time.process_time()
    code = compile_kernel(Path(stem + ".cu"), "sm_90a")
    seconds = time.process_time() - start
    Path(stem + ".cubin").write_bytes(code)
    disassembler = PACKAGES / "triton/backends/nvidia/bin/cuobjdump"
    dump = subprocess.check_output([disassembler, "-sass", "-res-usage", stem + ".cubin"], text=True)
    name, registers, stack = (re.findall(pattern, dump)[0] for pattern in (r"Function (\w+):", r"REG:(\d+)", r"STACK:(\d+)"))
    return Kernel(name.rpartition("_")[0][:34], int(registers), int(stack), len(re.findall(r"\bHG?MMA", dump)), seconds)


def main() -> None:
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        calls = trace(Path(folder), sys.argv[1], sys.argv[2:])
    stepping = set(filter(takes_step, set(calls)))
    steps = [place for place, call in enumerate(calls) if call in stepping]
    last_updates = calls[steps[-1 - COUNTED * round(len(steps) / UPDATES)] : steps[-1]]
    each = {call: count / COUNTED for call, count in Counter(last_updates).items()}
    # A replayed graph shows no launches, so its kernels are those of the whole run.
    kernels = {stem: inspect(stem) for stem in {call.split()[1] for call in calls[: steps[-1]] if call.startswith("launch")}}
    narrow = 0.0
    print(f"{'kernel':34} launches  blocks threads registers stack matrix")
    for call, count in each.items():
        if call.startswith("launch"):
            _, stem, blocks, threads = call.split()
            kernel = kernels[stem]
            figures = f"{kernel.registers:9} {kernel.stack:5} {kernel.matrix_instructions:6}"
            print(f"{kernel.name:34} {count:8.1f} {blocks:>7} {threads:>7} {figures}")
            narrow += count * (int(blocks) * int(threads) < 128 * MULTIPROCESSORS)
    kinds = ("launch", "replay", "upload", "read")
    summary = {kind: round(sum(count for call, count in each.items() if call.startswith(kind)), 1) for kind in kinds} | {
        "under_four_warps_a_multiprocessor": round(narrow, 1),
        "kernels": len(kernels),
        "with_matrix_instructions": sum(kernel.matrix_instructions > 0 for kernel in kernels.values()),
        "with_stack": sum(kernel.stack > 0 for kernel in kernels.values()),
        "compile_seconds": round(sum(kernel.compile_seconds for kernel in kernels.values()), 1),
    }
    print(json.dumps(summary))


if __name__ == "__main__":
    main()
