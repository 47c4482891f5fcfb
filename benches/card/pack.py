"""Packs the tests, the Python module (which is the command too) and the scripts, for a machine that has a card.

usage: pack.py [FILE.tar.xz]     The default is dist/card.tar.xz. Needs Linux, and strip, tar and xz.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
LARGEST = 45_000_000
FILES = ["benches", "configs", "datasets", "models", "pyproject.toml", "python/acvi", "python/tests"]
FILES += ["tests/fixtures/parity-w4.safetensors", "tests/fixtures/python-format-1.zip", "tests/mock-cuda", "tests/peers"]
# What cargo builds, by the name and kind of its target, and the place for it.
PROGRAMS = {("acvi", "test"): "bin/tests", ("_native", "cdylib"): "python/acvi/_native.abi3.so"}


def output(*command: str) -> str:
    environment = os.environ | {"PYO3_BUILD_EXTENSION_MODULE": "1", "PYO3_PYTHON": sys.executable}
    return subprocess.check_output(command, cwd=ROOT, text=True, env=environment)


def build(pack: Path) -> None:
    targets = ["--package=acvi", "--package=acvi-python", "--lib", "--test=acvi"]
    messages = output("cargo", "build", "--release", "--message-format=json-render-diagnostics", *targets).splitlines()
    for built in (message for message in map(json.loads, messages) if message["reason"] == "compiler-artifact"):
        if place := PROGRAMS.get((built["target"]["name"], built["target"]["kind"][0])):
            (pack / place).parent.mkdir(parents=True, exist_ok=True)
            subprocess.run(["strip", "-o", pack / place, built["filenames"][0]], check=True)


def main() -> None:
    archive = Path(sys.argv[1] if len(sys.argv) > 1 else ROOT / "dist/card.tar.xz").resolve()
    archive.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        pack = Path(folder, "card")
        build(pack)
        for name in output("git", "ls-files", *FILES).splitlines():
            (pack / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, pack / name)
        shutil.copy(ROOT / "benches/card/command.py", pack / "bin/acvi")
        (pack / "commit").write_text(output("git", "describe", "--always", "--dirty", "--exclude=*"))
        # The programs share most of their code and their embedded data, which a dictionary of this size sees.
        compressor = "xz --lzma2=preset=4,mf=hc4,depth=24,dict=256MiB"
        subprocess.run(["tar", "--create", "--sort=name", "-I", compressor, "-f", archive, "-C", folder, "card"], check=True)
    size = archive.stat().st_size
    print(f"{archive}: {size / 1e6:.1f} MB")
    if size >= LARGEST:
        sys.exit(f"the pack must stay under {LARGEST / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
