"""Measure what constraints cost, and how time and memory grow with size.

Needs only Python, and an otherwise idle machine.
"""

import argparse
import gzip
import os
import struct
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path

from measure import ROOT, Measurement, Timer, build, compare, run

Acvi = Callable[..., Measurement]


def constraints(acvi: Acvi, _: Path) -> None:
    spectral = ["unconstrained", "--set", "constraints=[{kind='spectral-norm',max=1}]"]
    for case in [["unconstrained"], ["paper-gda"], ["paper-pi-acvi"], spectral]:
        timed = acvi("bench", *case, "--updates", "100").result
        parts = ", ".join(f"{part} {timed[f'{part}_ms']:.1f}" for part in ["networks", "optimizer", "projection"])
        print(f"{' '.join(case)}: mean update {timed['mean_update_ms']:.1f} ms ({parts})")


def augmentation(acvi: Acvi, _: Path) -> None:
    def timer(shape: str, kinds: str) -> Timer:
        settings = ["--set", f"data.shape={shape}", "--set", f"data.augment={kinds}"]
        return lambda: acvi("bench", "photos", *settings, "--updates", "60").result["median_update_ms"] / 1000

    for shape in ["1x28x28", "3x32x32"]:
        compare(f"all kinds at {shape} against none", timer(shape, "colour,mirror,shift,cut-out"), timer(shape, "false"), 9)


def threads(acvi: Acvi, _: Path) -> None:
    for preset in ["quickstart", "unconstrained", "paper-gda"]:
        timed = acvi("bench", preset, "--set", "method.average=none").result
        print(f"{preset}: {timed['one_thread_share']:.1%} on one thread, {timed['narrow_share']:.1%} in 2 to 15 tasks")


def sizes(acvi: Acvi, _: Path) -> None:
    for setting in ["batch=50", "batch=500", "constraints.0.count=1000"]:
        timed = acvi("bench", "--set", "method={name='gda',metric='euclidean',average='none'}", "--set", setting)
        update, projection, setup = (timed.result[key] for key in ["mean_update_ms", "projection_ms", "setup_seconds"])
        print(f"{setting}: {update:.1f} ms, projection {projection:.1f} ms, set-up {setup:.2f} s, {timed.megabytes:.0f} MB")


def memory(acvi: Acvi, scratch: Path) -> None:
    for updates in [1000, 10_000]:
        timed = acvi("train", "--set", f"updates={updates}", "--out", str(scratch / str(updates)))
        print(f"quickstart, {updates} updates: {timed.megabytes:.0f} MB")


def games(acvi: Acvi, _: Path) -> None:
    timed = acvi("solve", "hbg", "--method", "acvi", "--steps", "15")
    print(f"acvi, 1000 dimensions: error {timed.result['error']:.1e} in {timed.seconds:.2f} s")
    for size in [5000, 50_000, 500_000]:
        timed = acvi("solve", "hbg", "--method", "i-acvi", "--steps", "20", "--game", f"size={size}")
        print(f"i-acvi, {2 * size} dimensions: {timed.result['seconds']:.2f} s, {timed.megabytes:.0f} MB")
        del timed  # A child's peak memory starts from this process's.


def data(acvi: Acvi, scratch: Path) -> None:
    pixels = gzip.decompress((ROOT / "datasets/mnist-sample-images-idx3-ubyte.gz").read_bytes())[16:]
    member, path = gzip.compress(pixels, 1), scratch / "images.gz"

    def write(promised: int, members: int) -> None:
        with path.open("wb") as file:
            file.writelines([gzip.compress(struct.pack(">4I", 0x803, promised, 28, 28)), *[member] * members])

    for count in [60_000, 600_000]:
        write(count, count // 10_000)
        timed = acvi("data", "info", str(path))
        print(f"{count} images: {timed.seconds:.2f} s, {timed.megabytes:.0f} MB")
    write(3_000_000, 60)
    print(f"refusing 3000000 images: {acvi('data', 'info', str(path), status=2).seconds:.3f} s")


def colour(acvi: Acvi, scratch: Path) -> None:
    count, size = 50_000, 64 * 64 * 3
    array, pictures = scratch / "colour.npy", scratch / "pictures"
    header = f"{{'descr': '|u1', 'fortran_order': False, 'shape': ({count}, 3, 64, 64)}}".ljust(117) + "\n"
    pictures.mkdir()
    with array.open("wb") as file:
        file.write(b"\x93NUMPY\x01\x00" + struct.pack("<H", len(header)) + header.encode())
        for index in range(count):
            pixels = os.urandom(size)
            file.write(pixels)
            (pictures / f"{index}.png").write_bytes(png(pixels, 64))
    for source in [array, pictures]:
        loaded = acvi("data", "info", str(source), "--shape", "native")
        settings = ["--set", f"data.source={source}", "--set", "updates=5"]
        trained = acvi("train", "images", *settings, "--out", f"{source}-run")
        memory = f"{loaded.megabytes:.0f} MB to load, {trained.megabytes:.0f} MB to train"
        print(f"{source.name}, {count * size / 1e6:.0f} MB of pixels: {loaded.seconds:.1f} s, {memory}")


def png(pixels: bytes, side: int) -> bytes:
    rows = b"".join(b"\0" + pixels[start : start + 3 * side] for start in range(0, len(pixels), 3 * side))
    chunks = [b"IHDR" + struct.pack(">2I5B", side, side, 8, 2, 0, 0, 0), b"IDAT" + zlib.compress(rows, 0), b"IEND"]
    framed = (struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def main() -> None:
    parts = {part.__name__: part for part in [data, colour, constraints, augmentation, threads, sizes, memory, games]}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--acvi", help="a binary to measure, instead of building this checkout")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    binary = args.acvi or build()

    def acvi(*arguments: str, status: int = 0) -> Measurement:
        return run([binary, *arguments, "--device", "cpu", "--json"], status)

    for name in args.parts or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](acvi, Path(scratch))


if __name__ == "__main__":
    main()
