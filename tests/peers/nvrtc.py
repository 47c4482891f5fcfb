"""Compiles every kernel in a folder for each of the targets after it, with NVIDIA's compiler, and prints how many it did."""

import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "benches/card"))
from machine_code import compile_kernel  # noqa: E402

with ThreadPoolExecutor(2) as pool:
    jobs = product(Path(sys.argv[1]).glob("*.cu"), sys.argv[2:])
    print(sum(code.startswith(b"\x7fELF") for code in pool.map(lambda job: compile_kernel(*job), jobs)))
