"""The feasible sets, on arrays."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native, _values
from ._call import Call
from ._errors import InputError
from ._values import Constraints, Settings

# In f32 or f64. Results are in the same.
Floats: TypeAlias = NDArray[np.floating[Any]]


class WeightSet:
    """A set of flat vectors, in which named tensors lie one after the other."""

    def __init__(self, built: _native.WeightSet) -> None:
        self._built = built

    @classmethod
    def of(cls, constraints: Constraints, tensors: Sequence[tuple[str, Sequence[int]]], seed: int) -> "WeightSet":
        with Call() as call:
            return cls(_native.WeightSet(call.constraints(constraints), tensors, _values.whole("seed", seed)))

    def split(self) -> "tuple[WeightSet | None, WeightSet]":
        """Any linear equalities, and the rest."""
        with Call():
            parts = self._built.split()
        return (None, self) if parts is None else (WeightSet(parts[0]), WeightSet(parts[1]))

    def project(self, point: Floats) -> Floats:
        with Call():
            return np.frombuffer(self._built.project(*_packed(point)), point.dtype)

    def deliver(self, point: Floats) -> Floats:
        """As `project`, but inside in spite of rounding, and checked in f64."""
        with Call():
            return np.frombuffer(self._built.deliver(*_packed(point)), point.dtype)

    def violation(self, point: Floats) -> float:
        with Call():
            return self._built.violation(*_packed(point))


class ImageSet:
    """The images in [0, 1] that meet constraints on each sample. A batch is [N, H, W] or [N, H, W, C]."""

    def __init__(self, constraints: Constraints, shape: Sequence[int]) -> None:
        self._stated = (constraints, shape)
        with Call(progress=True) as call:
            self._built = _native.EachSample(call, call.constraints(constraints), shape)

    def deliver(self, images: Floats) -> Floats:
        with Call():
            return np.frombuffer(self._built.deliver(*_packed(images)), images.dtype).reshape(images.shape)

    def pull_back(self, images: Floats, gradient: Floats) -> Floats:
        """The gradient of `images`, from that of what `deliver` makes of them."""
        with Call():
            pulled = self._built.pull_back(images.astype(np.float64).tobytes(), gradient.astype(np.float64).tobytes())
        return np.frombuffer(pulled, np.float64).reshape(images.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return ImageSet, self._stated


def project(point: ArrayLike, constraints: Constraints, *, seed: int = 0) -> Floats:
    """The nearest point that meets all the constraints, in the same shape. It is float32 if `point` is, else float64.

    Args:
        point: The coordinates. Rows and lists take them in C order, and `spectral-norm` takes them as a matrix. Under
            constraints with `"on": "each-sample"` it is one grey image [H, W], or images [N, H, W] or [N, H, W, 3].
        constraints: Dicts with the keys of `[[constraints]]`. Arrays may stand for lists, and for a `file`.
        seed: What `random-halfspaces` draws its rows from.
    """
    given = _values.finite_numbers("point", point)
    dtype = np.float32 if given.dtype.kind == "f" and given.dtype.itemsize <= 4 else np.float64
    tables = [constraints] if isinstance(constraints, Mapping) else constraints
    if isinstance(tables, list | tuple) and all(isinstance(table, Mapping) for table in tables):
        if any(_word(table, "on") == "each-sample" for table in tables):
            return ImageSet(tables, _image_shape(given.shape)).deliver(given.astype(dtype))
        tables = [_exact(table) for table in tables]
    feasible = WeightSet.of(tables, [("point", given.shape or (1,))], seed)
    nearest: Floats = feasible.project(given.astype(np.float64).ravel()).astype(dtype)
    if dtype == np.float32:
        nearest = feasible.deliver(nearest)
    return nearest.reshape(given.shape)


def _packed(values: Floats) -> tuple[bytes, bool]:
    return values.tobytes(), values.dtype == np.float64


def _word(table: Settings, key: str) -> str:
    return str(table.get(key)).strip().lower().replace("_", "-")


def _exact(table: Settings) -> Settings:
    """Seeded rows are met greedily by default, which does not give the nearest point."""
    is_greedy = _word(table, "kind") == "random-halfspaces" and table.get("projection") is None
    return {**table, "projection": "exact"} if is_greedy else table


def _image_shape(axes: tuple[int, ...]) -> tuple[int, int, int]:
    if len(axes) in (2, 3):
        return 1, axes[-2], axes[-1]
    if len(axes) == 4 and axes[3] in (1, 3):
        return axes[3], axes[1], axes[2]
    raise InputError(f"`point` has the shape {list(axes)}; give images as [H, W], [N, H, W] or [N, H, W, 3]")
