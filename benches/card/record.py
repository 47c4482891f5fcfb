"""Steps with time limits, and the file that gets each one's outcome as it ends."""

import contextlib
import json
import os
import re
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any


class Skipped(Exception):
    """This machine lacks what the step needs."""


@dataclass
class Step:
    """A folder of its own, and the time by which its commands must have ended."""

    folder: Path
    deadline: float

    def seconds_left(self) -> float:
        if (left := self.deadline - time.monotonic()) <= 0:
            raise TimeoutError
        return left

    @contextlib.contextmanager
    def started(self, command: Sequence[object], variables: Mapping[str, str] = {}) -> Iterator[subprocess.Popen[str]]:
        """At the end of the block it is killed, with all that it has started."""
        pipe, words = subprocess.PIPE, list(map(str, command))
        environment = os.environ | dict(variables)
        process = subprocess.Popen(
            words, cwd=self.folder, env=environment, stdout=pipe, stderr=pipe, text=True, errors="replace", start_new_session=True
        )
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)

    def finish(self, process: subprocess.Popen[str]) -> tuple[str, str]:
        """The standard output and error of a command that must succeed."""
        output, errors = process.communicate(timeout=self.seconds_left())
        if process.returncode:
            raise RuntimeError(f"exit status {process.returncode}: {errors[-1200:]}\n{output[-1800:]}")
        return output, errors

    def run(self, command: Sequence[object], variables: Mapping[str, str] = {}) -> str:
        with self.started(command, variables) as process:
            return self.finish(process)[0]

    def wait_until(self, condition: Callable[[], bool], process: subprocess.Popen[str]) -> None:
        while not condition():
            if process.poll() is not None and not condition():
                raise RuntimeError(f"it ended too early: {self.finish(process)[1]}")
            time.sleep(min(0.002, self.seconds_left()))


def without_folders(text: str) -> str:
    """Results are published, and a path may hold a user's name."""
    return re.sub(r"(?<![\w:/.-])(\.\.)?(/[\w.-]+)+/", "", text)


class Record:
    def __init__(self, path: Path, facts: dict[str, Any], seconds: float, only: str = "") -> None:
        self.path, self.only, self.deadline = path, only, time.monotonic() + seconds
        self.content: dict[str, Any] = facts | {"updates": [], "steps": {}}
        self.lock = threading.Lock()

    def wants(self, name: str) -> bool:
        return bool(re.search(self.only, name))

    def step(self, name: str, seconds: float, work: Callable[[Step], Any]) -> Any:
        """The result of `work`, or None if it fails, hangs or is skipped."""
        if not self.wants(name):
            return None
        start, result = time.monotonic(), None
        # If this process is killed, the file still tells where.
        self.note(name, {"status": "started"})
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            try:
                if start >= self.deadline:
                    raise Skipped("the time was up")
                result = work(Step(Path(folder), min(start + seconds, self.deadline)))
                outcome = {"status": "passed"} | ({} if result is None else {"result": result})
            except Skipped as reason:
                outcome = {"status": "skipped", "reason": str(reason)}
            except (TimeoutError, subprocess.TimeoutExpired):
                outcome = {"status": "timed out"}
            except Exception as error:
                outcome = {"status": "failed", "reason": without_folders(f"{type(error).__name__}: {error}")}
        self.note(name, outcome | {"seconds": round(time.monotonic() - start, 1)})
        print(f"{outcome['status']:9} {time.monotonic() - start:4.0f} s  {name}", flush=True)
        return result

    @contextlib.contextmanager
    def reserving(self, seconds: float) -> Iterator[None]:
        """The steps in this block leave so many seconds to later ones."""
        self.deadline -= seconds
        try:
            yield
        finally:
            self.deadline += seconds

    def side_by_side(self, seconds: float, steps: Mapping[str, Callable[[Step], Any]], threads: int | None = None) -> None:
        with ThreadPoolExecutor(threads or max(1, len(steps))) as pool:
            list(pool.map(lambda name: self.step(name, seconds, steps[name]), steps))

    def note(self, name: str, outcome: dict[str, Any]) -> None:
        with self.lock:
            self.content["steps"][name] = outcome
        self.write()

    def write(self) -> None:
        """A line for each step and each row, so that two results can be compared with `diff`."""

        def entry(key: str, value: Any) -> str:
            if isinstance(value, dict):
                lines = [f"\n  {json.dumps(name)}: {json.dumps(one)}" for name, one in value.items()]
                return f'"{key}": {{{",".join(lines)}}}'
            if isinstance(value, list):
                return f'"{key}": [' + ",".join(f"\n  {json.dumps(one)}" for one in value) + "]"
            return f'"{key}": {json.dumps(value)}'

        with self.lock:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            partial = self.path.with_suffix(".partial")
            partial.write_text("{\n" + ",\n".join(entry(*item) for item in self.content.items()) + "\n}\n")
            partial.replace(self.path)

    def has_failures(self) -> bool:
        return any(step["status"] not in ("passed", "skipped") for step in self.content["steps"].values())
