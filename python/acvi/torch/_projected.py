"""The projected baseline."""

from collections.abc import Callable
from typing import Any

from torch.optim import Optimizer

from .._values import Constraints
from ._weights import assign, flatten, unflatten
from ._wrapper import Wrapper

# The farthest that a projection in f32 leaves the weights outside.
_ROUNDING = 1e-4


class Projected(Wrapper):
    """Any optimizer, with a projection onto the constraints after each step, and one at the start.

    Each projection copies the weights to the CPU and back.

    Args:
        optimizer: The optimizer to wrap. Its parameters, in order, are the coordinates that the constraints speak of.
        constraints: Dicts with the keys of `[[constraints]]`. For `parameters`, give the optimizer `named_parameters()`.
        seed: What `random-halfspaces` draws its rows from.
    """

    _METHOD = "projected"

    def __init__(self, optimizer: Optimizer, constraints: Constraints, *, seed: int = 0) -> None:
        super().__init__(optimizer, constraints, seed)
        # Weights that a step left are outside by rounding at most. Moving those would spoil resuming.
        if self.violation() > _ROUNDING:
            self._project()

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """A step of the wrapped optimizer, and a projection."""
        self._refuse_capture()
        loss = self.optimizer.step() if closure is None else self.optimizer.step(closure)
        self._project()
        return loss

    def _project(self) -> None:
        parameters = self._parameters()
        assign(parameters, unflatten(self._set.project(flatten(parameters)), parameters))
