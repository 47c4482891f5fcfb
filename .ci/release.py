"""Builds the archive and the wheel for one target, with the licences of all that is in them, and their checksums.

usage: release.py TARGET FOLDER
Needs Python 3.11, and rustup's TARGET. Linux builds for any Linux; Windows and macOS build for themselves.
"""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

import tomllib

ROOT = Path(__file__).resolve().parent.parent
TOOLS = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "acvi/tools/release"
CARGO_ABOUT = "0.9.3"
# pyproject.toml puts this into the wheel too.
LICENCES = ROOT / "LICENSE-THIRD-PARTY.txt"
# Apart from other builds, since a change of linker has everything compiled again.
BUILD = ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "portable"


def run(program: str, *arguments: str | Path) -> None:
    # Windows itself would look only on the PATH that this process started with.
    subprocess.run([shutil.which(program) or program, *arguments], cwd=ROOT, check=True)


def install_tools() -> None:
    scripts = TOOLS / ("Scripts" if os.name == "nt" else "bin")
    if not scripts.exists():
        venv.create(TOOLS, with_pip=True)
    os.environ["PATH"] = os.pathsep.join([str(scripts), str(TOOLS / "bin"), os.environ["PATH"]])
    run("python", "-m", "pip", "install", "--quiet", "--requirement", ".ci/release-requirements.txt")
    if not shutil.which("cargo-about"):
        run("cargo", "install", "--locked", "--features=cli", "--root", TOOLS, f"cargo-about@{CARGO_ABOUT}")


def write_licences(target: str) -> None:
    # The Python package's crates include the command's.
    crates = ["--manifest-path=python/Cargo.toml", "--locked", f"--target={target}"]
    rules = ["--config=.ci/licences/about.toml", "--fail"]
    run("cargo", "about", "generate", *crates, *rules, "--output-file", LICENCES, ".ci/licences/template.hbs")


def cargo_flags(target: str) -> list[str]:
    config = ROOT / ".cargo/portable.toml"
    return ["--release", "--locked", f"--target={target}", f"--target-dir={BUILD}", f"--config={config}"]


def build_archive(target: str, folder: Path) -> None:
    run("cargo", "rustc", "--package=acvi", "--features=cuda", "--bin=acvi", *cargo_flags(target), "--", "-Cstrip=symbols")
    is_windows = "windows" in target
    program = BUILD / target / "release" / ("acvi.exe" if is_windows else "acvi")
    version = tomllib.loads((ROOT / "Cargo.toml").read_text(encoding="utf-8"))["workspace"]["package"]["version"]
    name = f"acvi-{version}-{target}"
    with tempfile.TemporaryDirectory() as outer:
        content = Path(outer, name)
        content.mkdir()
        for file in [program, ROOT / "README.md", ROOT / "LICENSE", LICENCES]:
            shutil.copy(file, content)
        shutil.copy(ROOT / "datasets/README.md", content / "LICENSE-DATA.md")
        shutil.make_archive(str(folder / name), "zip" if is_windows else "gztar", outer, name)


def build_wheel(target: str, folder: Path) -> None:
    # maturin fails if the library needs more than it is said to.
    oldest_system = ["--compatibility=manylinux_2_28"] if "linux" in target else []
    run("maturin", "build", *cargo_flags(target), *oldest_system, "--out", folder)


def deliver(file: Path, folder: Path) -> None:
    """Its checksum goes beside it, as `sha256sum --check` reads it."""
    checksum = hashlib.sha256(file.read_bytes()).hexdigest()
    (folder / f"{file.name}.sha256").write_bytes(f"{checksum}  {file.name}\n".encode())
    print(shutil.copy(file, folder))


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    target = sys.argv[1]
    folder = Path(sys.argv[2])
    folder.mkdir(parents=True, exist_ok=True)
    install_tools()
    with tempfile.TemporaryDirectory() as built:
        try:
            write_licences(target)
            build_archive(target, Path(built))
            build_wheel(target, Path(built))
        finally:
            LICENCES.unlink(missing_ok=True)
        for file in sorted(Path(built).iterdir()):
            deliver(file, folder)


if __name__ == "__main__":
    main()
