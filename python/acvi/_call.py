"""One call into Rust: its arrays as files, its progress, and its errors as ours."""

import hashlib
import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import TracebackType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _native, _values
from ._errors import BY_KIND, InputError, RunError
from ._progress import Display
from ._values import Constraints, Data, Settings, Shape
from ._wording import reword

# More numbers than this go into a file, and so stay out of a run's config and checkpoints.
_MOST_INLINE = 4096
# Dicts that are one value. A study's budget is one of three keys, so a new one replaces the old.
_WHOLE_TABLES = ("budget", "constraints", "file")
# The keys of a constraint that may have a number for each coordinate or row.
_LISTS = ("min", "max", "center", "b")


class Source(NamedTuple):
    """A source of images, and how to read it."""

    name: str
    # Only if it stands for arrays: whether labels are among them.
    has_labels: bool | None
    labelling: str | None
    shape: str | None


class Call:
    """Arrays reach Rust as files, so that the command's own readers judge them. Messages still name the argument.

    The files last as long as the call, unless it has a folder to keep them in.
    """

    def __init__(self, progress: bool = False, keep_in: Path | None = None) -> None:
        self._display = Display(progress)
        self._keep_in = keep_in
        self._temporary: tempfile.TemporaryDirectory[str] | None = None
        self._arguments: dict[str, str] = {}

    def __enter__(self) -> "Call":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        self._display.close()
        if self._temporary is not None:
            self._temporary.cleanup()
        if isinstance(error, _native.Failure):
            kind_of_error, message = error.args
            raise BY_KIND[kind_of_error](self.reword(message)) from None

    def notice(self, message: str) -> None:
        self._display.notice(self.reword(message))

    def advance(self, task: str, done: int, total: int) -> None:
        self._display.advance(task, done, total)

    def status(self, line: str) -> None:
        self._display.status(line)

    def reword(self, message: str) -> str:
        for file, argument in self._arguments.items():
            message = re.sub(re.escape(file) + r"[/\\]labels\b", "`labels`", message)
            message = re.sub(re.escape(file) + r"([/\\](images|matrix)\b)?", argument, message)
        return reword(message)

    def source(self, name: str, data: Data, labels: Data | None = None, shape: Shape | None = None) -> Source:
        """`labels` are an array, or text that says where a source keeps them."""
        labelling = _values.path("labels", labels) if _values.is_path(labels) else None
        has_labels = labels is not None and labelling is None
        if _values.is_path(data):
            if has_labels:
                raise InputError(f"an array of `labels` needs an array in `{name}`; `acvi.read_images` makes one")
            return Source(_values.path(name, data), None, labelling, _values.shape_text(shape))
        arrays = {"images": _values.numbers(name, data)}
        if arrays["images"].ndim < 2 or arrays["images"].size == 0:
            found = list(arrays["images"].shape)
            raise InputError(f"`{name}` has the shape {found}; give images as [N, H, W], [N, H, W, 3] or [N, 3, H, W]")
        if has_labels:
            arrays["labels"] = _values.array("labels", labels)
        return Source(self._stage(f"`{name}`", arrays), has_labels, labelling, _values.shape_text(shape))

    def constraints(self, constraints: Constraints | None) -> str:
        """As a TOML list."""
        return _values.toml("constraints", self._with_files("constraints", [] if constraints is None else constraints))

    def overrides(self, settings: Settings | None, of_arguments: Mapping[str, tuple[str, Any]]) -> list[str]:
        """As `KEY=VALUE`. `of_arguments` has further keys, each with the name and the value of its argument."""
        if not isinstance(settings, Mapping | None):
            raise InputError(f"`settings` must be a dict such as {{'method.lr': 1e-3}}, not {type(settings).__name__}")
        given = dict(_flattened(settings or {}))
        for key, (argument, value) in of_arguments.items():
            if key.endswith("data.source") and key in given and not _values.is_path(given[key]):
                raise InputError(f"the setting `{key}` takes a name or a path; give arrays as `data`")
            if value is not None and given.setdefault(key, value) is not value:
                raise InputError(f"`{argument}` and the setting `{key}` are the same thing; give only one")
        return [f"{key}={_values.toml(key, self._with_files(key, value))}" for key, value in given.items()]

    def _with_files(self, key: str, value: Any) -> Any:
        """The value of a key, with files in place of the arrays that stand for them."""
        last = key.rsplit(".", 1)[-1]
        if last == "file" and value is not None and not _values.is_path(value):
            return self._stage(f"`{key}`", {name: _values.numbers(key, held) for name, held in _contents(value).items()})
        if last != "constraints":
            return value
        tables = [value] if isinstance(value, Mapping) else value
        if not isinstance(tables, list | tuple) or not all(isinstance(table, Mapping) for table in tables):
            raise InputError(f"`{key}` must be a list of dicts, such as [{{'kind': 'l2-ball', 'radius': 2.0}}]")
        return [self._constraint(f"{key}.{position}", table) for position, table in enumerate(tables)]

    def _constraint(self, key: str, table: Settings) -> Settings:
        keys = {name: self._with_files(f"{key}.{name}", value) for name, value in table.items() if value is not None}
        keys |= {name: _as_list(f"{key}.{name}", keys[name], keys) for name in _LISTS if name in keys}
        if "a" not in keys or "b" not in keys or "file" in keys:
            return keys
        rows = np.atleast_2d(_values.numbers(f"{key}.a", keys.pop("a")))
        if rows.size <= _MOST_INLINE:
            return {**keys, "a": rows}
        bounds = _values.numbers(f"{key}.b", keys.pop("b"))
        system = {"A": rows, "b": np.full(len(rows), bounds) if bounds.ndim == 0 else bounds}
        return {**keys, "file": self._stage("`a` and `b`", system)}

    def _stage(self, argument: str, arrays: dict[str, NDArray[Any]]) -> str:
        try:
            file = self._place_for(arrays)
            if not file.exists():
                unfinished = file.with_suffix(f".{os.getpid()}.npz")
                np.savez(unfinished, **arrays)  # type: ignore[arg-type]
                unfinished.replace(file)
        except OSError as cause:
            raise RunError(f"cannot write {argument} to a file: {cause}; free some space, or set TMPDIR") from None
        self._arguments[str(file)] = argument
        return str(file)

    def _place_for(self, arrays: dict[str, NDArray[Any]]) -> Path:
        if self._keep_in is None:
            self._temporary = self._temporary or tempfile.TemporaryDirectory(prefix="acvi-")
            return Path(self._temporary.name).absolute() / f"{len(self._arguments)}.npz"
        # Named by their content, the same arrays continue a study, and others are refused.
        checksum = hashlib.sha256()
        for name, values in arrays.items():
            checksum.update(f"{name} {values.dtype.str} {values.shape}".encode())
            checksum.update(np.ascontiguousarray(values).data)
        self._keep_in.mkdir(parents=True, exist_ok=True)
        return self._keep_in.absolute() / f"{checksum.hexdigest()[:16]}.npz"


def _contents(file: Any) -> Mapping[str, Any]:
    """The named arrays of what stands for a file: a dict of them, a pair `(A, b)`, or one array."""
    if isinstance(file, tuple) and len(file) == 2 and np.ndim(file[0]) == 2:
        return {"A": file[0], "b": file[1]}
    return file if isinstance(file, Mapping) else {"matrix": file}


def _as_list(key: str, value: Any, constraint: Settings) -> Any:
    """An array in the shape of what it bounds is taken in C order."""
    if getattr(value, "ndim", 0) < 2:
        return value
    is_on_images = constraint.get("on", "weights") != "weights"
    if is_on_images and value.ndim > 2 and value.shape[-3] == 3 and value.shape[-1] != 3:
        raise InputError(f"`{key}` has its colours first; give it as [H, W, 3]")
    return _values.numbers(key, value).ravel()


def _flattened(settings: Settings, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in settings.items():
        key = f"{prefix}{name}"
        if isinstance(value, Mapping) and value and not key.endswith(_WHOLE_TABLES):
            yield from _flattened(value, f"{key}.")
        else:
            yield key, value
