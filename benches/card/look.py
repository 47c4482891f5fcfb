"""What an update would ask of a graphics card, found without one.

usage: look.py ACVI [arguments of `acvi bench`]
Needs gcc and Debian's mesa-vulkan-drivers and libvulkan-dev. Prints a table, then one line of JSON.

`host_ms` is an update on a card that takes no time: the floor on any real one.
The table is AMD's own compiler's view of each kernel, for a Radeon RX 6800.
"""

import json
import os
import re
import struct
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from idle import HERE, bench, build_driver

RADEON = {"RADV_FORCE_FAMILY": "navi21", "VK_ICD_FILENAMES": "/usr/share/vulkan/icd.d/radeon_icd.x86_64.json"}
MULTIPLY_ADD = re.compile(r"v_(fma|fmac|mac|mad)_f32")
OP_ENTRY_POINT = 15


def watch(folder: Path, updates: int) -> tuple[dict, list[list[str]]]:
    """The benchmark's result, and the calls that reached the driver."""
    result = bench(folder, [sys.argv[1], "bench", *sys.argv[2:]], updates)
    return result, [line.split() for line in (folder / "calls").read_text().splitlines()]


def dispatches(calls: list[list[str]]) -> Counter[tuple[int, int]]:
    """How often each shader ran with each number of workgroups."""
    return Counter((int(call[1]), int(call[2])) for call in calls if call[0] == "dispatch")


def entry_point(shader: Path) -> str:
    code, at = shader.read_bytes(), 20
    while True:
        operation, words = struct.unpack_from("<HH", code, at)
        if operation == OP_ENTRY_POINT:
            return code[at + 12 :].split(b"\0")[0].decode()
        at += 4 * words


def busiest_loop(assembly: list[str]) -> list[str]:
    """The instructions of the shortest loop that has the most multiply-adds."""
    labels = {line[:-1]: at for at, line in enumerate(assembly) if re.fullmatch(r"BB\d+:", line)}
    jumps = [(at, re.search(r"s_c?branch\w* (BB\d+)", line)) for at, line in enumerate(assembly)]
    bodies = [assembly[labels[jump[1]] : at + 1] for at, jump in jumps if jump and labels.get(jump[1], at) < at]
    loops = [[line.split()[0] for line in loop if not line.endswith(":")] for loop in bodies]
    return max(loops, key=lambda loop: (sum(bool(MULTIPLY_ADD.match(name)) for name in loop), -len(loop)), default=[])


def compiled(folder: Path, shader: int) -> dict:
    file = folder / f"{shader}.spv"
    command = [str(folder / "compile"), str(file), entry_point(file)]
    text = subprocess.check_output(command, env=os.environ | RADEON, text=True, stderr=subprocess.PIPE)
    statistics = {name: int(value) for name, value in re.findall(r"^# (.+): (\d+)$", text, re.MULTILINE)}
    loop = busiest_loop([line.strip() for line in text.splitlines() if line.strip() and not line.startswith("#")])
    return {
        "name": entry_point(file),
        "registers": statistics["VGPRs"],
        "spilled": statistics["Spilled VGPRs"] + statistics["Scratch size"],
        "waves": statistics["Subgroups per SIMD"],
        "loop": len(loop),
        "multiply_adds": sum(bool(MULTIPLY_ADD.match(name)) for name in loop),
        "loads": sum(name.startswith(("buffer_load", "global_load")) for name in loop),
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        build_driver(folder)
        subprocess.run(["gcc", "-O2", HERE / "compile.c", "-o", folder / "compile", "-lvulkan"], check=True)
        # The two differ by twenty updates.
        _, few = watch(folder, 10)
        result, more = watch(folder, 20)
        launches = {key: count / 20 for key, count in (dispatches(more) - dispatches(few)).items()}
        kernels = {shader: compiled(folder, shader) for shader, _ in launches}
    print("launches workgroups registers spilled waves  loop multiply-adds loads  kernel")
    for (shader, groups), count in sorted(launches.items()):
        figures = "{registers:9} {spilled:7} {waves:5} {loop:5} {multiply_adds:13} {loads:5}  {name}".format(**kernels[shader])
        print(f"{count:8.2f} {groups:10}", figures)
    products = [(count, kernels[shader]) for (shader, _), count in launches.items() if kernels[shader]["multiply_adds"] >= 64]
    summary = {
        "host_ms": result["median_update_ms"],
        "gflop": result["gflop_per_update"],
        "launches": sum(launches.values()),
        "kernels": len(kernels),
        "spilled": sum(kernel["spilled"] for kernel in kernels.values()),
        "fewest_waves": min(kernel["waves"] for kernel in kernels.values()),
        "multiply_add_share": sum(n * k["multiply_adds"] for n, k in products) / max(1, sum(n * k["loop"] for n, k in products)),
    }
    print(json.dumps(summary))


if __name__ == "__main__":
    main()
