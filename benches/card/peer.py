"""One case in PyTorch, at one precision. It stays alive, so that it is timed in turns with acvi.

usage: peer.py f32|tf32|bf16 [arguments of torch_gan.py]
Each line of input is `prepare VARIANT`, `time VARIANT` or `peaks`, and is answered by a line of JSON.
"""

import gc
import json
import signal
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from torch_gan import Training, images, parse_arguments  # noqa: E402
from torch_graph import GraphTraining  # noqa: E402

DEVICE = "cuda" if torch.cuda.is_available() else "cpu"
# As `acvi bench`, the host waits once a round.
ROUND = 20 if DEVICE == "cuda" else 1
SECONDS = 0.2


def seconds_of(work: Callable[[int], object]) -> float:
    """Of one call, in the median round."""
    rounds: list[float] = []
    while len(rounds) < 2 or sum(rounds) < SECONDS:
        start = time.perf_counter()
        for number in range(1, ROUND + 1):
            work(number)
        if DEVICE == "cuda":
            torch.cuda.synchronize()
        rounds.append(time.perf_counter() - start)
    return statistics.median(rounds[1:]) / ROUND


def peaks() -> dict[str, float]:
    """What the card reaches on a large copy and on large matrix products."""
    side = 8192 if DEVICE == "cuda" else 256
    matrix = torch.randn(side, side, device=DEVICE)
    copy = torch.empty_like(matrix)
    found = {"copy_gb_s": 2 * matrix.nbytes / seconds_of(lambda _: copy.copy_(matrix)) / 1e9}
    for precision in ("f32", "tf32", "bf16"):
        torch.backends.cuda.matmul.allow_tf32 = precision == "tf32"
        factor = matrix.bfloat16() if precision == "bf16" else matrix
        found[f"{precision}_tflops"] = 2 * side**3 / seconds_of(lambda _: factor @ factor) / 1e12
    return found


class Variant:
    """`eager` is the loop that people write. `graph` is a CUDA graph with fused Adam, and `compiled-graph` adds the compiler."""

    def __init__(self, name: str, arguments: list[str]) -> None:
        args = parse_arguments(arguments + ["--plain-adam"] * (name == "eager"))
        training = (Training if name == "eager" else GraphTraining)(images(args.images), args)
        if isinstance(training, GraphTraining) and name == "compiled-graph":
            training.compile()
        # This is the slow part, in which cuDNN tries its algorithms and the compiler works.
        training.update(args.first)
        self.update = training.captured() if isinstance(training, GraphTraining) else training.update
        self.arguments, self.players = arguments, (training.g, training.d)

    def time(self) -> dict[str, Any]:
        before = [player.flat() for player in self.players]
        seconds = seconds_of(self.update)
        for player, old in zip(self.players, before):
            if player.flat().equal(old) or not player.flat().isfinite().all():
                raise RuntimeError("the weights did not move, or are not finite")
        return {"ms": 1e3 * seconds, "parameters": sum(map(len, before))}


class Peer:
    def __init__(self, precision: str, arguments: list[str]) -> None:
        torch.backends.cudnn.benchmark = True
        torch.backends.cudnn.allow_tf32 = torch.backends.cuda.matmul.allow_tf32 = precision != "f32"
        self.arguments = [*arguments, f"--device={DEVICE}", "--first=20", "--updates=100000", *["--bf16"] * (precision == "bf16")]
        self.variants: dict[str, Variant] = {}

    def prepare(self, name: str) -> dict[str, Any]:
        """A graph is tried in both layouts. The faster one is kept, and is the one that is compiled."""
        if name == "graph":
            both = [Variant(name, self.arguments + layout) for layout in ([], ["--channels-last"])]
            times = [variant.time()["ms"] for variant in both]
            self.variants[name] = both[times.index(min(times))]
            return {"channels_first_ms": round(times[0], 3), "channels_last_ms": round(times[1], 3)}
        self.variants[name] = Variant(name, self.variants["graph"].arguments if name == "compiled-graph" else self.arguments)
        return {}

    def answer(self, order: str, name: str = "") -> dict[str, Any]:
        if order == "peaks":
            return peaks() | {"pytorch": torch.__version__}
        return self.prepare(name) if order == "prepare" else self.variants[name].time()


def main() -> None:
    # A job in the background inherits a SIGINT that is ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    peer = Peer(sys.argv[1], sys.argv[2:])
    torch.zeros(1, device=DEVICE)
    print(json.dumps({"device": DEVICE}), flush=True)
    for line in sys.stdin:
        try:
            answer = peer.answer(*line.split())
        except (Exception, KeyboardInterrupt) as error:  # One variant that fails must not take the others with it.
            answer = {"error": f"{type(error).__name__}: {error}"[:1000]}
        # Many of these processes share the card's memory.
        gc.collect()
        torch.cuda.empty_cache()
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    main()
