"""How fast is it on this card? Whatever is timed has the card and the cores to itself."""

import contextlib
import json
import os
import re
import select
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from machine import BACK_ENDS, Machine
from record import Record, Skipped, Step

ROWS = "--constraints=gaussian"
# What `acvi bench` is given, and what torch_gan.py is given for the same work.
CASES = {
    "paper-pi-acvi": ("paper-pi-acvi", f"--method=pi-acvi {ROWS}"),
    "paper-gda": ("paper-gda", ROWS),
    "digits": ("digits", f"--method=pi-acvi {ROWS} --width=16 --classes=10 --good-recipe"),
    "photos": ("photos", "--width=32 --batch=32 --good-recipe --augment"),
    "images-64": (
        "images --set=model.width=32 --set=data.shape=3x64x64",
        "--width=32 --good-recipe --joint-batches --colour-side=64",
    ),
    "residual": ("residual", "--residual --good-recipe --r1 --colour-side=64 --lr=5e-4"),
    "batch-512": ("paper-pi-acvi --set=batch=512", f"--method=pi-acvi {ROWS} --batch=512"),
}
# PyTorch's precision, and the nearest that acvi has.
PRECISIONS = {"f32": "f32", "tf32": "f32", "bf16": "bf16"}
WAYS = [("cuda", "f32"), ("cuda", "bf16"), ("vulkan", "f32")]
# PyTorch takes three times as long to compile this case as any other.
LARGEST = "residual"
TURNS = 3
SECONDS_TO_TIME_A_CASE = 14
MICROSECONDS = {"ns": 1e-3, "µs": 1.0, "ms": 1e3, "s": 1e6}


class Peer:
    """A process of peer.py."""

    def __init__(self, machine: Machine, case: str, precision: str) -> None:
        small = ["--width=2", "--batch=2"] * machine.is_rehearsal
        command = [sys.executable, str(Path(__file__).with_name("peer.py")), precision, *CASES[case][1].split(), *small]
        # Many compile at once, so the cores are taken without further threads.
        environment = os.environ | {"TORCHINDUCTOR_COMPILE_THREADS": "3" if case == LARGEST else "1", "OMP_NUM_THREADS": "1"}
        pipe, self.errors = subprocess.PIPE, tempfile.TemporaryFile("w+")
        self.process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=self.errors, text=True, env=environment)
        self.unanswered = 1
        self.ready: list[str] = []

    def ask(self, step: Step, order: str = "") -> Any:
        """The answer to this order. Those to orders whose steps have timed out are passed over."""
        assert self.process.stdin and self.process.stdout
        if order:
            print(order, file=self.process.stdin, flush=True)
            self.unanswered += 1
        while self.unanswered:
            if not select.select([self.process.stdout], [], [], step.seconds_left())[0]:
                raise TimeoutError
            line = self.process.stdout.buffer.raw.readline()  # type: ignore[attr-defined]
            self.errors.seek(0)
            answer = json.loads(line) if line else {"error": f"it has ended: {self.errors.read()[-1000:]}"}
            self.unanswered -= 1
        if "error" in answer:
            raise RuntimeError(answer["error"])
        return answer

    def start(self, machine: Machine, step: Step) -> None:
        if self.ask(step)["device"] != "cuda" and not machine.is_rehearsal:
            self.process.kill()
            raise Skipped("PyTorch does not see the card")

    def prepare(self, variant: str, step: Step) -> Any:
        try:
            answer = self.ask(step, f"prepare {variant}")
        except TimeoutError:
            self.interrupt(step)
            raise
        self.ready.append(variant)
        return answer or None

    def interrupt(self, step: Step) -> None:
        """It must not go on working beside the timings. If it stops in time, its other variants are kept."""
        self.process.send_signal(signal.SIGINT)
        try:
            with contextlib.suppress(RuntimeError):
                self.ask(Step(step.folder, time.monotonic() + 15))
        except TimeoutError:
            self.process.kill()


def bench(machine: Machine, back_end: str, case: str, precision: str, step: Step) -> Any:
    length = "--updates=1 --warm-up=1" if machine.is_rehearsal else f"--updates={20 if case == LARGEST else 60} --warm-up=20"
    return machine.acvi(step, back_end, f"bench {CASES[case][0]} --set=model.precision={precision} {length}")


def whole_run(machine: Machine, back_end: str, step: Step) -> dict[str, float]:
    """`digits`, from an empty cache and then from a full one. The first update has ended when its line is written."""
    seconds = {}
    for state in ("cold", "warm"):
        caches = {name: str(step.folder / "cache") for name in ("ACVI_CACHE", "__GL_SHADER_DISK_CACHE_PATH")}
        start = time.perf_counter()
        step.run(machine.command(back_end, f"train digits --set=updates={machine.updates(2500)} --out={state}"), caches)
        seconds[f"{state}_run_s"] = time.perf_counter() - start
    metrics, start = step.folder / "first/metrics.jsonl", time.perf_counter()
    with step.started(machine.command(back_end, "train digits --set=log.every=1 --out=first"), caches) as process:
        step.wait_until(lambda: metrics.exists() and metrics.stat().st_size > 0, process)
        seconds["warm_first_update_s"] = time.perf_counter() - start
    seconds["warm_training_s"] = json.loads((step.folder / "warm/metrics.jsonl").read_text().splitlines()[-1])["seconds"]
    return {name: round(value, 2) for name, value in seconds.items()}


def kernel_times(machine: Machine, case: str, step: Step) -> list[str]:
    """The microseconds of each launch of an update that ends no round, by CubeCL's events around it."""
    launches = bench_once(machine, case, step)[0]["launches"]["count"] // 3
    (step.folder / "cubecl.toml").write_text("[profiling.logger]\nlevel = 'medium'\nstderr = true\n")
    log = re.findall(r"^\| *([\d.]+)(ns|µs|ms|s) *\| *(\w+)", bench_once(machine, case, step)[1], re.MULTILINE)
    names = [name for *_, name in log]
    # Other work follows the updates, so the last one is known by being like the one before.
    update_before = {at: names[at - launches : at] for at in range(launches, len(log) + 1)}
    end = max(at for at, update in update_before.items() if update == update_before.get(at - launches))
    times = [float(number) * MICROSECONDS[unit] for number, unit, _ in log]
    return [f"{names[at]} {statistics.median(times[at::-launches][:5]):.0f}" for at in range(end - launches, end)]


def bench_once(machine: Machine, case: str, step: Step) -> tuple[Any, str]:
    with step.started(machine.command("cuda", f"bench {CASES[case][0]} --updates=3 --warm-up=1")) as process:
        output, errors = step.finish(process)
    return json.loads(output), errors


def spread(times: list[float]) -> list[float]:
    return [round(value, 3) for value in (statistics.median(times), min(times), max(times))]


def compare(machine: Machine, record: Record, case: str, peers: dict[str, Peer], step: Step) -> dict[str, list[float]]:
    """The median, lowest and highest milliseconds of each contender. The fastest of PyTorch's and acvi take turns."""
    plan = machine.acvi(step, "cuda", f"train {CASES[case][0]} --set=data.source=mnist-sample --dry-run")
    parameters = sum(plan[player][-1]["range"]["end"] for player in ("generator", "discriminator"))
    times: dict[str, list[float]] = {}

    def time_peer(precision: str, variant: str) -> float:
        answer = peers[precision].ask(step, f"time {variant}")
        if answer["parameters"] != parameters:
            raise RuntimeError(f"PyTorch's networks have {answer['parameters']} parameters, and acvi's {parameters}")
        times.setdefault(f"pytorch {precision} {variant}", []).append(answer["ms"])
        return float(answer["ms"])

    alive = [precision for precision, peer in peers.items() if peer.process.poll() is None and peer.ready]
    fastest = {precision: min(peers[precision].ready, key=partial(time_peer, precision)) for precision in alive}
    for turn in range(TURNS):
        # Only the default way is timed in every turn, since each process takes a second or two to start.
        for back_end, own in WAYS[: 1 if turn else 3]:
            if back_end in machine.devices:
                times.setdefault(f"{back_end} {own}", []).append(bench(machine, back_end, case, own, step)["median_update_ms"])
        for precision, variant in fastest.items() if turn else ():
            time_peer(precision, variant)
    medians = {name: spread(each)[0] for name, each in times.items()}
    for back_end in machine.devices:
        for precision in alive:
            variant = min(peers[precision].ready, key=lambda variant: medians[f"pytorch {precision} {variant}"])
            if f"{back_end} {PRECISIONS[precision]}" in medians:
                row = {"case": case, "device": back_end, "precision": precision, "acvi_precision": PRECISIONS[precision]}
                record.content["updates"].append(row | {
                    "acvi_ms": medians[f"{back_end} {PRECISIONS[precision]}"],
                    "pytorch_eager_ms": medians.get(f"pytorch {precision} eager"),
                    "pytorch_fastest_ms": medians[f"pytorch {precision} {variant}"],
                    "pytorch_fastest": variant,
                })  # fmt: skip
    return {name: spread(each) for name, each in times.items()}


def warm_up(machine: Machine, back_end: str, case: str, precision: str, step: Step) -> None:
    machine.acvi(step, back_end, f"bench {CASES[case][0]} --set=model.precision={precision} --updates=1 --warm-up=20")


def prepare(machine: Machine, record: Record, peers: dict[str, dict[str, Peer]]) -> None:
    """All compiling, so that none is left to disturb a timing."""
    named = {f"{case}: PyTorch in {precision}": peer for case in peers for precision, peer in peers[case].items()}
    starts = {f"{name} starts": partial(peer.start, machine) for name, peer in named.items()}
    for case, (back_end, precision) in product(peers, WAYS):
        starts[f"{case}: {back_end} in {precision} starts"] = partial(warm_up, machine, back_end, case, precision)
    record.side_by_side(120, starts)
    # cuDNN chooses its algorithms by timing them, so the peers do that one at a time. Compiling hardly uses the card.
    with ThreadPoolExecutor(1) as background:
        for is_largest in (True, False):
            group = {name: peer for name, peer in named.items() if name.startswith(LARGEST) == is_largest}
            for (name, peer), variant in product(group.items(), ("eager", "graph")):
                record.step(f"{name}, {variant}", 60, partial(peer.prepare, variant))
            compiling = {f"{name}, compiled-graph": partial(peer.prepare, "compiled-graph") for name, peer in group.items()}
            if is_largest:
                background.submit(record.side_by_side, 240, compiling)
        record.side_by_side(150, compiling)


def run(machine: Machine, record: Record) -> None:
    for name in BACK_ENDS:
        record.step(f"{name}: a whole run", 90, partial(whole_run, machine, name))
    cases = [case for case in CASES if record.wants(f"{case}: the times")]
    peers = {case: {precision: Peer(machine, case, precision) for precision in PRECISIONS} for case in cases}
    try:
        if cases:
            # On a slow machine, the compiled variants give way to the table.
            with record.reserving(SECONDS_TO_TIME_A_CASE * (len(cases) + 2)):
                prepare(machine, record, peers)
            record.step("peaks", 30, lambda step: peers[cases[0]]["f32"].ask(step, "peaks"))
        for case in cases:
            record.step(f"{case}: the times", 90, partial(compare, machine, record, case, peers[case]))
    finally:
        for case, precision in product(cases, PRECISIONS):
            peers[case][precision].process.kill()
    for case in ("paper-pi-acvi", "digits"):
        record.step(f"{case}: each kernel", 60, partial(kernel_times, machine, case))
