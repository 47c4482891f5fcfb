"""Measure how reading pictures scales with their number, and how soon an oversized archive is refused.

Needs only Python, and an otherwise idle machine.
"""

import bz2
import gzip
import io
import lzma
import shutil
import statistics
import struct
import tarfile
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path

from measure import ROOT, build, run
from scaling import png

MIB = 1 << 20
COUNTS = [5_000, 50_000]


def sources(count: int, folder: Path) -> Iterator[tuple[str, Path]]:
    """Pictures of 28×28 with a table of labels, stored out of order."""
    pixels = gzip.decompress((ROOT / "datasets/mnist-sample-images-idx3-ubyte.gz").read_bytes())[16:]
    (folder / "set/train").mkdir(parents=True)
    for index in range(count):
        start = index % 9_000 * 784
        (folder / f"set/train/{index}.png").write_bytes(png(pixels[start : start + 3 * 784], 28))
    (folder / "set/train.csv").write_text("id,label\n" + "".join(f"{index},{index % 7}\n" for index in range(count)))
    yield "folder", folder / "set"
    for form in ["zip", "tar", "gztar"]:
        yield form, Path(shutil.make_archive(str(folder / "set"), form, folder / "set"))


def tar_header(name: str, size: int, kind: bytes = tarfile.REGTYPE) -> bytes:
    member = tarfile.TarInfo(name)
    member.size = size
    member.type = kind
    return member.tobuf(tarfile.GNU_FORMAT)


def zip_of_zeros(members: int, mib: int) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for index in range(members):
            with archive.open(f"{index}.png", "w") as member:
                for _ in range(mib):
                    member.write(bytes(MIB))
    return packed.getvalue()


def oversized() -> Iterator[tuple[str, bytes]]:
    large = zip_of_zeros(1, 1024)
    size = large.rindex(b"PK\x01\x02") + 24
    yield "zip, one member of 1 GiB", large
    yield "zip, the same stated as 1 KiB", large[:size] + struct.pack("<I", 1024) + large[size + 4 :]
    yield "zip, 500 members of 2 MiB", zip_of_zeros(500, 2)
    yield "tar that claims 1 TiB", tar_header("a.png", 1 << 40)
    packers: dict[str, Callable[[bytes], bytes]] = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress}
    for name, pack in packers.items():
        zeros = pack(bytes(MIB))
        yield f"{name}, one member of 8 GiB", pack(tar_header("a.png", 8 << 30)) + zeros * 8192
        yield f"{name}, 8,192 members of 1 MiB", (pack(tar_header("a.png", MIB)) + zeros) * 8192
        yield f"{name}, a name of 8 GiB", pack(tar_header("a", 8 << 30, tarfile.GNUTYPE_LONGNAME)) + zeros * 8192
        yield f"{name}, 16 million empty members", pack(tar_header("a.png", 0) * 2048) * 8192


def main() -> None:
    info = [build(), "data", "info", "--json"]
    with tempfile.TemporaryDirectory() as scratch:
        for name, content in oversized():
            Path(scratch, "archive").write_bytes(content)
            refusal = run([*info, f"{scratch}/archive"], status=2)
            print(f"{name}: refused in {refusal.seconds:.2f} s and {refusal.megabytes:.0f} MB")
        few, many = (dict(sources(count, Path(scratch, str(count)))) for count in COUNTS)
        for form in few:
            pairs = [[run([*info, str(paths[form])]) for paths in (few, many)] for _ in range(5)]
            assert [each.result["count"] for each in pairs[0]] == COUNTS and pairs[0][1].result["labelled"]
            short, long = (statistics.median(pair[side].seconds for pair in pairs) for side in (0, 1))
            print(f"{form}: {short:.3f} s for {COUNTS[0]}, {long:.3f} s for {COUNTS[1]}, {long / short:.1f} times")


if __name__ == "__main__":
    main()
