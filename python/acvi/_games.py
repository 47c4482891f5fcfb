"""Solving a game whose operator is a Python function."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native, _values
from ._call import Call
from ._errors import InputError, warn
from ._values import Constraints, Settings

Vector: TypeAlias = NDArray[np.float64]
Operator: TypeAlias = Callable[[Vector], ArrayLike]

METHODS: tuple[str, ...] = tuple(_native.methods())
"""The names that `solve` takes, and that the setting `method.name` takes."""

# An overflow this many times farther out than the start is the method's divergence, and no fault of the operator.
_FAR = 1e6


@dataclass(frozen=True)
class Solution:
    """What a method made of a game.

    Attributes:
        method: Its name.
        status: "converged", "out-of-steps" or "diverged".
        solution: What it returns, in the shape of the start: its last, averaged or best iterate.
        residual: The natural residual there, `‖x − Π(x − F(x))‖`, which is zero at a solution.
        violation: The distance by which a constraint is broken there.
        gap: `max ⟨F(x), x − z⟩` over feasible `z`, if the set is bounded.
        steps: Those taken. For the ACVI family a step is a whole round.
        operator_calls: The method's own. Those that judged its iterates are not counted.
        seconds: The time taken.
        x: The last iterate.
        y: The ACVI family's second iterate.
    """

    method: str
    status: str
    solution: Vector
    residual: float
    violation: float
    gap: float | None
    steps: int
    operator_calls: int
    seconds: float
    x: Vector = field(repr=False)
    y: Vector | None = field(repr=False)


class Game(NamedTuple):
    """A game as Rust takes it. Points are the bytes of f64 numbers."""

    operator: Callable[[bytearray], bytes]
    preference: Callable[[bytearray], bytes] | None
    start: bytes
    players: list[int] | None
    constraints: str


def solve(
    operator: Operator,
    start: ArrayLike,
    constraints: Constraints | None = None,
    *,
    method: str = "eg",
    settings: Settings | None = None,
    steps: int | None = None,
    tolerance: float | None = None,
    players: Sequence[int] | None = None,
    preference: Operator | None = None,
    progress: bool = True,
) -> Solution:
    """Finds a feasible `x` with `⟨F(x), z − x⟩ ≥ 0` for all feasible `z`, in f64.

    It warns if the method diverges, or if it falls short of a tolerance that it was to reach.

    Args:
        operator: `F`, from an array in the shape of `start` to another. To minimise, it is the gradient. In a game, it is
            each player's gradient of their own loss, one after the other. Whatever it raises is raised here.
        start: The first iterate.
        constraints: Dicts with the keys of `[[constraints]]`. Each binds every player, unless it has a `player`.
        method: One of `acvi.METHODS`.
        settings: Keys of `[method]`, such as `{"lr": 0.1}`. They are not fitted to your operator's scale.
        steps: How many to take. By default, up to the method's usual limit.
        tolerance: The residual to stop at. It is 1e-6 by default, but with `steps` alone all steps are taken.
        players: How many of the coordinates each player has, in order. By default, one has them all.
        preference: For the methods that choose among equilibria, the gradient of what they minimise.
        progress: Whether to show a bar and notices.
    """
    first = _values.finite_numbers("start", start).astype(np.float64)
    limit = _values.optional_whole("steps", steps)
    with Call(progress) as call:
        game = Game(
            _checked("operator", operator, first),
            None if preference is None else _checked("preference", preference, first),
            first.tobytes(),
            None if players is None else [_values.whole("players", size) for size in np.ravel(players).tolist()],
            call.constraints(constraints),
        )
        found = json.loads(_native.solve(call, game, method, call.overrides(settings, {}), limit, tolerance))
        if "cause" in found:
            warn(f"{found['method']} diverged: {call.reword(found['cause'])}")
        elif "advice" in found and (steps is None or tolerance is not None):
            warn(f"{found['method']} is out of steps: {call.reword(found['advice'])}")
    return _solution(found, first.shape)


def _checked(name: str, function: Operator, start: Vector) -> Callable[[bytearray], bytes]:
    if not callable(function):
        raise InputError(f"`{name}` must be a function, not {type(function).__name__}")
    far = _FAR * (1 + np.abs(start).max(initial=0))

    def call(point: bytearray) -> bytes:
        x = np.frombuffer(point, np.float64).reshape(start.shape)
        image = _values.numbers(f"{name}(x)", function(x.copy()))
        if image.shape != x.shape:
            raise InputError(f"`{name}` returned the shape {image.shape}; it must be that of `start`, {x.shape}")
        if not np.isfinite(image).all() and np.abs(x).max() < far:
            where = np.array2string(x, threshold=10, separator=", ")
            raise InputError(f"`{name}` returned {_values.first_not_finite(image)}, for x = {where}")
        return image.astype(np.float64, copy=False).tobytes()

    return call


def _solution(found: dict[str, Any], shape: tuple[int, ...]) -> Solution:
    # JSON has null for what is not finite, and NumPy reads that as NaN.
    def point(key: str) -> Vector:
        return np.array(found[key], np.float64).reshape(shape)

    def figure(key: str) -> float:
        return float(np.array(found[key], np.float64))

    return Solution(
        method=found["method"],
        status=found["status"],
        solution=point("solution"),
        residual=figure("residual"),
        violation=figure("violation"),
        gap=found["gap"],
        steps=found["steps"],
        operator_calls=found["operator_calls"],
        seconds=found["seconds"],
        x=point("x"),
        y=point("y") if "y" in found else None,
    )
