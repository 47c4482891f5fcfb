"""PI-ACVI (Chavdarova et al., 2024), as `src/method/builtin/acvi.rs` has it.

The network holds `x`. With `u` the dual variable over β, a round is

    x ← some steps on the gradient g + β(x − anchor), where anchor = y − u
    y ← the projection of x + u
    u ← x + u − y
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.optim import Optimizer

from .. import _values
from .._errors import InputError, warn
from .._values import Constraints
from ._weights import copies, flatten, unflatten
from ._wrapper import Wrapper


class PIACVI(Wrapper):
    """Any optimizer, pulled towards the constraints, with one projection a round and not one a step.

    The weights may be outside the constraints while it trains, so end with `deliver()`. Linear equalities are the
    exception to one projection a round: each step projects its gradient onto them.

    Args:
        optimizer: The optimizer to wrap. Its parameters, in order, are the coordinates that the constraints speak of.
        constraints: Dicts with the keys of `[[constraints]]`. For `parameters`, give the optimizer `named_parameters()`.
        beta: The strength of the pull.
        inner_steps: The steps of a round.
        first_inner_steps: Those of the first round. By default, the same.
        seed: What `random-halfspaces` draws its rows from.
    """

    _METHOD = "pi-acvi"

    def __init__(
        self,
        optimizer: Optimizer,
        constraints: Constraints,
        beta: float = 0.02,
        inner_steps: int = 20,
        *,
        first_inner_steps: int | None = None,
        seed: int = 0,
    ) -> None:
        if not isinstance(beta, int | float | np.floating) or not 0 < beta < math.inf:
            raise InputError(f"`beta` must be a positive number, not {beta!r}")
        self.beta = float(beta)
        self.inner_steps = _at_least_one("inner_steps", inner_steps)
        first = inner_steps if first_inner_steps is None else first_inner_steps
        self.first_inner_steps = _at_least_one("first_inner_steps", first)
        self._updates = 0
        # The first step sets these, so that weights may be loaded or moved until then.
        self._anchor: list[Tensor] = []
        self._dual: list[Tensor] = []
        super().__init__(optimizer, constraints, seed)

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """A step of the wrapped optimizer on the pulled gradient. Each `.grad` stays as `backward` left it."""
        self._refuse_capture()
        parameters = self._parameters()
        self._cover(parameters)
        gradients = [parameter.grad for parameter in parameters]
        losses = []

        def pulled_closure(closure: Callable[[], Any]) -> Any:
            losses.append(closure())
            gradients[:] = [parameter.grad for parameter in parameters]
            self._pull(parameters)
            # A line search needs the loss that goes with the gradient.
            return None if losses[-1] is None else losses[-1] + self._penalty(parameters)

        try:
            if closure is None:
                self._pull(parameters)
                self.optimizer.step()
            else:
                self.optimizer.step(lambda: pulled_closure(closure))
        finally:
            for parameter, gradient in zip(parameters, gradients, strict=True):
                parameter.grad = gradient
        self._updates += 1
        since_first_round = self._updates - self.first_inner_steps
        if since_first_round >= 0 and since_first_round % self.inner_steps == 0:
            self._end_round(parameters)
        return losses[0] if losses else None

    def _cover(self, parameters: list[Tensor]) -> None:
        """Gives each parameter an anchor and a dual variable, on its device."""
        new = parameters[len(self._anchor) :]
        self._anchor = _beside(parameters, self._anchor + copies(new))
        self._dual = _beside(parameters, self._dual + [torch.zeros_like(parameter) for parameter in new])

    @torch.no_grad()
    def _pull(self, parameters: list[Tensor]) -> None:
        """Gives each parameter a new `.grad`, with the pull in it."""
        descents = [_descent(group, parameter) for group in self.param_groups for parameter in group["params"]]
        if self._equalities is None:
            pulled = torch._foreach_sub(parameters, self._anchor)
            torch._foreach_mul_(pulled, self.beta)
            torch._foreach_add_(pulled, descents)
        else:
            aim = torch._foreach_add(self._anchor, descents, alpha=-1 / self.beta)
            pulled = torch._foreach_sub(parameters, unflatten(self._equalities.project(flatten(aim)), parameters))
            torch._foreach_mul_(pulled, self.beta)
        maximizes = [group.get("maximize", False) for group in self.param_groups for _ in group["params"]]
        for parameter, gradient, is_maximized in zip(parameters, pulled, maximizes, strict=True):
            if parameter.requires_grad or parameter.grad is not None:
                parameter.grad = -gradient if is_maximized else gradient

    @torch.no_grad()
    def _penalty(self, parameters: list[Tensor]) -> Tensor:
        distances = torch._foreach_norm(torch._foreach_sub(parameters, self._anchor))
        return self.beta / 2 * torch.stack([distance.to(parameters[0].device) for distance in distances]).square().sum()

    @torch.no_grad()
    def _end_round(self, parameters: list[Tensor]) -> None:
        target = torch._foreach_add(parameters, self._dual)
        y = unflatten(self._inequalities.project(flatten(target)), parameters)
        self._dual = list(torch._foreach_sub(target, y))
        self._anchor = list(torch._foreach_sub(y, self._dual))

    def _build_set(self) -> None:
        super()._build_set()
        self._equalities, self._inequalities = self._set.split()

    def _own_state(self) -> dict[str, Any]:
        return {
            "beta": self.beta,
            "inner_steps": self.inner_steps,
            "first_inner_steps": self.first_inner_steps,
            "updates": self._updates,
            "anchor": list(self._anchor),
            "dual_over_beta": list(self._dual),
        }

    def _check_own_state(self, own: dict[str, Any] | None) -> None:
        if own is None:
            warn("`state_dict` is of a plain optimizer, so PI-ACVI starts afresh from the present weights")
            return
        for position, (saved, parameter) in enumerate(zip(own["anchor"], self._parameters())):
            if saved.shape != parameter.shape:
                shapes = f"parameter {position} was {list(saved.shape)}, and is {list(parameter.shape)}"
                raise InputError(f"`state_dict` is of another network: {shapes}")

    def _load_own_state(self, own: dict[str, Any] | None) -> None:
        own = own or {**self._own_state(), "updates": 0, "anchor": [], "dual_over_beta": []}
        self.beta = own["beta"]
        self.inner_steps = own["inner_steps"]
        self.first_inner_steps = own["first_inner_steps"]
        self._updates = own["updates"]
        self._anchor = copies(own["anchor"])
        self._dual = copies(own["dual_over_beta"])

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "own": self._own_state()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({key: value for key, value in state.items() if key != "own"})
        if "own" in state:
            self._load_own_state(state["own"])


def _at_least_one(name: str, value: int) -> int:
    count = _values.whole(name, value)
    if count < 1:
        raise InputError(f"`{name}` must be at least 1")
    return count


def _beside(parameters: Sequence[Tensor], tensors: Sequence[Tensor]) -> list[Tensor]:
    return [tensor.to(parameter) for parameter, tensor in zip(parameters, tensors, strict=True)]


def _descent(group: dict[str, Any], parameter: Tensor) -> Tensor:
    """The gradient of what is minimised. A parameter that the loss did not use is still pulled."""
    if parameter.grad is None:
        return torch.zeros_like(parameter)
    return -parameter.grad if group.get("maximize", False) else parameter.grad
