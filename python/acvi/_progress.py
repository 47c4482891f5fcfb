"""Showing how long work goes."""

import sys
import warnings
from typing import Any

from ._errors import warn

# Work that is over sooner gets no bar.
_DELAY_SECONDS = 0.5


def _is_watched() -> bool:
    """Whether a person sees the output as it comes: in a notebook, or on a terminal."""
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return True
    return sys.stderr is not None and sys.stderr.isatty()


def _new_bar(task: str, done: int, total: int) -> Any:
    with warnings.catch_warnings():
        # Without ipywidgets, tqdm complains and then draws a bar of text, which is all that we need.
        warnings.filterwarnings("ignore", "IProgress")
        from tqdm.auto import tqdm
    return tqdm(desc=task, initial=done, total=total or None, unit="", delay=_DELAY_SECONDS, dynamic_ncols=True)


class Display:
    """A bar where someone watches, and plain lines on standard error anywhere else."""

    def __init__(self, is_shown: bool) -> None:
        self._is_shown = is_shown
        self._draws_bars = is_shown and _is_watched()
        self._task = ""
        self._bar: Any = None

    def notice(self, message: str) -> None:
        if message.startswith("warning: "):
            warn(message.removeprefix("warning: "))
        else:
            self._print(message)

    def advance(self, task: str, done: int, total: int) -> None:
        if not self._draws_bars:
            return
        if self._bar is None or task != self._task:
            self.close()
            self._task = task
            self._bar = _new_bar(task, done, total)
        self._bar.total = total or None
        self._bar.update(done - self._bar.n)

    def status(self, line: str) -> None:
        if self._bar is None:
            self._print(line)
        else:
            self._bar.set_postfix_str(line, refresh=False)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _print(self, line: str) -> None:
        if not self._is_shown or sys.stderr is None:
            return
        if self._bar is None:
            print(line, file=sys.stderr, flush=True)
        else:
            self._bar.write(line, file=sys.stderr)
