"""An optimizer around another, whose parameters have a feasible set."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import torch
from torch import Tensor
from torch.optim import Optimizer

from .._errors import InputError, warn
from .._sets import WeightSet
from .._values import Constraints
from ._weights import assign, check_precision, copies, flatten, unflatten

_KEY = "acvi"
_FORMAT = 1
# The wrapped optimizer saves and loads the state, so it must be the one that knows of these.
_STATE_HOOKS = [f"_optimizer_{kind}state_dict_{when}_hooks" for kind in ("", "load_") for when in ("pre", "post")]


class Wrapper(Optimizer):
    """Shares its groups, defaults and state with the optimizer that it wraps."""

    # The method's name in a state dict.
    _METHOD: ClassVar[str]
    optimizer: Optimizer
    _constraints: Constraints
    _seed: int

    def __init__(self, optimizer: Optimizer, constraints: Constraints, seed: int) -> None:
        if not isinstance(optimizer, Optimizer):
            found = type(optimizer).__name__
            raise InputError(f"`optimizer` must be one such as `torch.optim.Adam(net.parameters())`, not {found}")
        if isinstance(optimizer, Wrapper):
            raise InputError("`optimizer` is constrained already; give all constraints to one wrapper, in one list")
        # Optimizer.__init__ would make groups of its own.
        self.__setstate__({"optimizer": optimizer, "_constraints": constraints, "_seed": seed})
        frozen = [name for name, parameter in self._named_parameters() if not parameter.requires_grad]
        if frozen:
            warn(f"the parameters {frozen} need no gradient, but a projection may move them; leave them out of the optimizer")

    @property
    def param_groups(self) -> list[dict[str, Any]]:
        return self.optimizer.param_groups

    @param_groups.setter
    def param_groups(self, groups: list[dict[str, Any]]) -> None:
        self.optimizer.param_groups = groups

    @property
    def state(self) -> Any:
        return self.optimizer.state

    @state.setter
    def state(self, state: Any) -> None:
        self.optimizer.state = state

    @property
    def defaults(self) -> dict[str, Any]:
        return self.optimizer.defaults

    @defaults.setter
    def defaults(self, defaults: dict[str, Any]) -> None:
        self.optimizer.defaults = defaults

    def deliver(self) -> None:
        """Writes feasible weights into the network, checked in f64. Call it when training ends."""
        parameters = self._parameters()
        assign(parameters, unflatten(self._set.deliver(flatten(parameters)), parameters))

    @contextmanager
    def delivered(self) -> Iterator[None]:
        """Has the network hold feasible weights within a `with` block, to score or save them. Training is not disturbed."""
        parameters = self._parameters()
        before = copies(parameters)
        self.deliver()
        try:
            yield
        finally:
            assign(parameters, before)

    def violation(self) -> float:
        """How far the network's weights now are from the constraint that they break most."""
        return self._set.violation(flatten(self._parameters()))

    def zero_grad(self, set_to_none: bool = True) -> None:
        self.optimizer.zero_grad(set_to_none)

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        """The constraints then cover the new parameters too."""
        self.optimizer.add_param_group(param_group)
        try:
            self._build_set()
        except InputError:
            self.param_groups.pop()
            raise

    def state_dict(self) -> dict[str, Any]:
        """That of the wrapped optimizer, with the method's own under "acvi". The constraints are not in it."""
        return {**self.optimizer.state_dict(), _KEY: {"format": _FORMAT, "method": self._METHOD, **self._own_state()}}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Takes a plain optimizer's too, and the method then starts afresh."""
        own = state_dict.get(_KEY)
        if own is not None and own["format"] > _FORMAT:
            raise InputError(f"`state_dict` has the format {own['format']}, and this acvi reads {_FORMAT}; upgrade acvi")
        if own is not None and own["method"] != self._METHOD:
            advice = f"delete its key {_KEY!r} to change the method"
            raise InputError(f"`state_dict` is of {own['method']}, but this optimizer is {self._METHOD}; {advice}")
        self._check_own_state(own)
        self.optimizer.load_state_dict({key: value for key, value in state_dict.items() if key != _KEY})
        self._load_own_state(own)

    def __getstate__(self) -> dict[str, Any]:
        return {"optimizer": self.optimizer, "_constraints": self._constraints, "_seed": self._seed}

    def __setstate__(self, state: dict[str, Any]) -> None:
        hooks = {name: getattr(state["optimizer"], name) for name in _STATE_HOOKS}
        super().__setstate__({**state, **hooks})
        self._build_set()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.optimizer!r})"

    def _refuse_capture(self) -> None:
        """A replayed step would never project, since that is done on the CPU."""
        if torch.cuda.is_initialized() and torch.cuda.is_current_stream_capturing():  # type: ignore[no-untyped-call]
            advice = "capture the forward and backward passes alone, and call `step` after each replay"
            raise InputError(f"`{type(self).__name__}.step` cannot be part of a CUDA graph; {advice}")

    def _own_state(self) -> dict[str, Any]:
        return {}

    def _check_own_state(self, own: dict[str, Any] | None) -> None:
        pass

    def _load_own_state(self, own: dict[str, Any] | None) -> None:
        pass

    def _parameters(self) -> list[Tensor]:
        return [parameter for group in self.param_groups for parameter in group["params"]]

    def _named_parameters(self) -> list[tuple[str, Tensor]]:
        """An optimizer that was not given names has positions for them."""
        parameters = self._parameters()
        names = [name for group in self.param_groups for name in group.get("param_names", [])]
        return list(zip(names or map(str, range(len(parameters))), parameters, strict=True))

    def _build_set(self) -> None:
        check_precision(self._parameters())
        tensors = [(name, list(parameter.shape) or [1]) for name, parameter in self._named_parameters()]
        try:
            self._set = WeightSet.of(self._constraints, tensors, self._seed)
        except InputError as error:
            if "matches none of" in str(error) and "param_names" not in self.param_groups[0]:
                raise InputError(f"{error}; for names, give the optimizer `net.named_parameters()`") from None
            raise
