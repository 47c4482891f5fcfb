"""Time acvi and the PyTorch baseline in alternating pairs, and print their ratios.

Needs torch, numpy, pillow and safetensors, and an otherwise idle machine. With --device gpu, both run on the
card: PyTorch through CUDA, or MPS on a Mac.
"""

import argparse
import statistics
import sys
from pathlib import Path

from measure import Measurement, build, run

COLOUR = "--width 32 --good-recipe --joint-batches --colour-side"
# What `acvi bench` is given, with the baseline's arguments for the same work and the number of updates to time.
CASES: dict[str, tuple[str, int]] = {
    "unconstrained": ("", 30),
    "paper-gda": ("--constraints gaussian", 30),
    "quickstart --set method.average=none": ("--width 16 --method pi-acvi --constraints gaussian", 100),
    "images --set model.width=32 --set data.shape=3x32x32": (f"{COLOUR} 32", 40),
    "images --set model.width=32 --set data.shape=3x64x64": (f"{COLOUR} 64", 15),
    "residual --set model.penalty=none": ("--residual --good-recipe --colour-side 64", 7),
}


def torch_device(ours: str) -> str:
    """PyTorch's name for the device that acvi calls `ours`."""
    if ours.startswith("gpu"):
        return "mps" if sys.platform == "darwin" else "cuda"
    return ours


def cpu_cells(ours: list[Measurement], theirs: list[Measurement]) -> str:
    milliseconds = statistics.median(each.result["median_update_ms"] for each in ours)
    share = 1e3 * ours[0].result["gflop_per_update"] / milliseconds / max(each.result["peak_gflops"] for each in ours)
    return f"{share:.0%} | " + " | ".join(f"{max(each.megabytes for each in side):.0f}" for side in (ours, theirs))


def gpu_cells(ours: list[Measurement]) -> str:
    milliseconds = statistics.median(each.result["median_update_ms"] for each in ours)
    first = ours[0].result
    return f"{1e3 * first['gflop_per_update'] / milliseconds:.1f} | {first['launches']['count'] / first['updates']:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=3)
    parser.add_argument("--only", default="", help="time only the cases that have this in their name")
    parser.add_argument("--bf16", action="store_true", help="multiply in bf16 on both sides")
    parser.add_argument("--updates", type=int, help="the updates to time in each run")
    parser.add_argument("--device", default="cpu", help="acvi's device: cpu, gpu[:N] or cuda[:N]")
    parser.add_argument("--torch-device", help="PyTorch's name for the same card, if there are several")
    parser.add_argument("--acvi", help="a binary to time, instead of building this checkout")
    args = parser.parse_args()
    if args.device.partition(":")[0] not in ("cpu", "gpu", "cuda"):
        parser.error("--device must be cpu, gpu[:N] or cuda[:N]")
    if args.device.startswith("gpu:") and args.device != "gpu:0" and not args.torch_device:
        parser.error("the two number their cards differently; name this one with --torch-device too")
    on_cpu, their_device = args.device == "cpu", args.torch_device or torch_device(args.device)
    script = str(Path(__file__).with_name("torch_gan.py"))
    baseline = [sys.executable, script, "--channels-last", "--device", their_device, *["--bf16"] * args.bf16]
    precision = ["--set", "model.precision=bf16"] * args.bf16
    run([*baseline, "--updates", "1"])  # A PyTorch without this device should fail before the long build.
    acvi = args.acvi or build()

    more = ["of FMA peak", "acvi, MB", "PyTorch, MB"] if on_cpu else ["acvi, GFLOP/s", "launches an update"]
    header = ["preset", "acvi, ms", "PyTorch, ms", "ratio (lowest to highest)", *more]
    print(f"acvi on {args.device}, PyTorch on {their_device}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for preset, (arguments, updates) in CASES.items():
        if args.only not in preset:
            continue
        length = ["--updates", str(args.updates or updates)]
        ours, theirs = [], []
        for _ in range(args.pairs):
            ours.append(run([acvi, "bench", *preset.split(), *precision, "--device", args.device, "--json", *length]))
            theirs.append(run([*baseline, *arguments.split(), *length]))
        our_times, their_times = ([each.result["median_update_ms"] for each in side] for side in (ours, theirs))
        ratios = [a / b for a, b in zip(our_times, their_times, strict=True)]
        print(
            f"| `{preset}` | {statistics.median(our_times):.1f} | {statistics.median(their_times):.1f} "
            f"| {statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}) "
            f"| {cpu_cells(ours, theirs) if on_cpu else gpu_cells(ours)} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
