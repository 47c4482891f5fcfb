"""What every Linux release must meet."""

import hashlib
import re
import subprocess
import zipfile
from pathlib import Path

from programs import released, unpacked


def newest_glibc(program):
    needs = subprocess.check_output(["readelf", "--version-info", program], text=True)
    return max(tuple(map(int, version.split("."))) for version in re.findall(r"GLIBC_([\d.]+)", needs))


def check_release(target):
    archive = released(f"*-{target}.tar.gz")
    wheel = released(f"*manylinux_2_28_{target.split('-')[0]}.whl")
    for file in [archive, wheel]:
        assert Path(f"{file}.sha256").read_text().split() == [hashlib.sha256(file.read_bytes()).hexdigest(), file.name]

    zipfile.ZipFile(wheel).extractall("wheel")
    [library] = Path("wheel/acvi").glob("_native*.so")
    assert newest_glibc(library) <= (2, 28)
    assert newest_glibc(unpacked(target) / "acvi") <= (2, 28)

    [in_wheel] = Path("wheel").glob("*.dist-info/licenses/LICENSE-THIRD-PARTY.txt")
    for licences in [in_wheel, unpacked(target) / "LICENSE-THIRD-PARTY.txt"]:
        text = licences.read_text()
        for crate in ["aws-lc-sys", "burn", "dejavu", "libmimalloc-sys", "pyo3", "zstd-sys"]:
            assert f"\n  {crate} " in text
        for holder in ["Bitstream, Inc.", "Daan Leijen", "Meta Platforms", "Apache Arrow", "pliron contributors"]:
            assert holder in text
