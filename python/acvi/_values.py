"""Checking what a caller gave, and bringing it into the forms that cross to Rust."""

import json
import operator
import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]
Data: TypeAlias = PathLike | ArrayLike
Settings: TypeAlias = Mapping[str, Any]
Constraints: TypeAlias = Settings | Sequence[Settings]
Shape: TypeAlias = str | Sequence[int]


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def path(name: str, value: object) -> str:
    """A path object is made absolute, so that it cannot be taken for the name of a preset or a data set."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"`{name}` must be a name or a path, not {type(value).__name__}")
    text = os.path.expanduser(os.fsdecode(value))
    if not text:
        raise InputError(f"`{name}` is empty; give a name or a path")
    return text if isinstance(value, str) else os.path.abspath(text)


def optional_path(name: str, value: object) -> str | None:
    return None if value is None else path(name, value)


def whole(name: str, value: Any) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        number = -1
    if not 0 <= number < 2**64:
        raise InputError(f"`{name}` must be a whole number from 0 up, not {value!r}")
    return number


def optional_whole(name: str, value: Any) -> int | None:
    return None if value is None else whole(name, value)


def device_name(device: object) -> str:
    return os.environ.get("ACVI_DEVICE", "auto") if device is None else str(device)


def shape_text(shape: Shape | None) -> str | None:
    if shape is None or isinstance(shape, str):
        return shape
    return "x".join(str(side) for side in np.ravel(shape))


def image_axes(shape: Sequence[int]) -> tuple[int, ...]:
    """Those of one image in an array, from its channels, height and width."""
    channels, height, width = shape
    return (height, width) if channels == 1 else (height, width, channels)


def array(name: str, value: Any) -> NDArray[Any]:
    """Numbers or text, from whatever NumPy takes and from a tensor on any device."""
    if hasattr(value, "detach"):
        value = value.detach().cpu()
        if value.is_floating_point() and value.element_size() < 4:
            value = value.float()
    if isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
        raise InputError(f"`{name}` has masked entries; give them values with `filled`")
    try:
        found = np.asarray(value)
        # pandas keeps text as objects.
        if found.dtype.kind in "OT":
            items = found.ravel().tolist()
            if len({isinstance(item, str) for item in items}) == 1:
                found = np.array(items).reshape(found.shape)
    except (TypeError, ValueError) as cause:
        raise InputError(f"`{name}` cannot be made into one array: {cause}") from None
    if found.dtype.kind not in "biufUS":
        held = type(value).__name__ if found.ndim == 0 else f"an array of {found.dtype}"
        raise InputError(f"`{name}` must be an array of real numbers with none missing, not {held}")
    return found


def numbers(name: str, value: Any) -> NDArray[Any]:
    found = array(name, value)
    if found.dtype.kind in "US":
        raise InputError(f"`{name}` must hold numbers, not text")
    return found


def finite_numbers(name: str, value: Any) -> NDArray[Any]:
    found = numbers(name, value)
    if not np.isfinite(found).all():
        raise InputError(f"`{name}` has {first_not_finite(found)}; give finite numbers")
    return found


def first_not_finite(values: NDArray[Any]) -> str:
    values = np.atleast_1d(values)
    index = np.argwhere(~np.isfinite(values))[0].tolist()
    return f"{'NaN' if np.isnan(values[tuple(index)]) else 'an infinity'} at index {index}"


def toml(key: str, value: Any) -> str:
    """One value on one line. A table leaves out its keys that are `None`."""
    if isinstance(value, os.PathLike):
        value = path(key, value)
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int):
        return str(int(value))
    if isinstance(value, float):
        return repr(float(value))
    if isinstance(value, Mapping):
        given = ((str(name), item) for name, item in value.items() if item is not None)
        return "{" + ", ".join(f"{toml(key, name)} = {toml(f'{key}.{name}', item)}" for name, item in given) + "}"
    if isinstance(value, list | tuple | range):
        return "[" + ", ".join(toml(key, item) for item in value) + "]"
    if hasattr(value, "__array__"):
        return toml(key, array(key, value).tolist())
    found = "None" if value is None else type(value).__name__
    raise InputError(f"`{key}` must be a number, text, a list, an array or a dict, not {found}")
