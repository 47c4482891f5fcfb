"""A trained generator."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native, _values
from ._call import Call
from ._errors import InputError, warn
from ._images import class_names
from ._values import Data, PathLike


class Run:
    """The delivered weights of one checkpoint, from `train`, `resume` or `load`. A notebook shows it as a grid.

    It can be given wherever a run's folder can. A pickle of it opens that folder anew.

    Attributes:
        folder: Where its checkpoints, grids and metrics are.
        update: The update at which the checkpoint was written.
        config: All its settings, as nested dicts.
        shape: The channels, height and width of its images.
        classes: The name of each label that it can be asked for, or `None` for one that has no name. There are no
            labels unless it is conditional.
    """

    def __init__(self, run: PathLike, checkpoint: str, device: str | None) -> None:
        folder = _values.path("run", run)
        with Call() as call:
            self._stored = _native.Run(call, folder, checkpoint, _values.device_name(device))
            described = json.loads(self._stored.describe())
        self._choice = (checkpoint, device)
        self.folder = Path(os.path.abspath(folder))
        self.update: int = described["update"]
        self.config: dict[str, Any] = described["config"]
        self.shape: tuple[int, ...] = tuple(described["shape"])
        self.classes = class_names(described["classes"])

    @property
    def metrics(self) -> list[dict[str, Any]]:
        """The lines of the run's `metrics.jsonl`, as they are now. `pandas.DataFrame` takes them."""
        with Call():
            return list(json.loads(_native.metrics(self.folder)))

    def sample(self, count: int = 100, seed: int = 0, label: int | str | None = None) -> NDArray[np.float32]:
        """Images in [0, 1], as [count, H, W] or [count, H, W, 3]. Each meets any constraints on each sample.

        Args:
            count: How many. Image `i` of a seed is the same whatever the count.
            seed: That of the latents.
            label: The class to draw, by its number or its name. By default, all in the shares of the data.
        """
        with Call():
            pixels = self._stored.sample(*_request(count, seed, label))
        return np.frombuffer(pixels, np.float32).reshape(-1, *_values.image_axes(self.shape))

    def labels(self, count: int = 100, seed: int = 0) -> NDArray[np.int64]:
        """The label that each image of `sample` was asked to have."""
        with Call():
            labels = self._stored.labels(_values.whole("count", count), _values.whole("seed", seed))
        if labels is None:
            raise InputError("this run has no labels; train one with the setting `model.conditional`")
        return np.frombuffer(labels, np.uint8).astype(np.int64)

    def latents(self, count: int = 100, seed: int = 0, label: int | str | None = None) -> NDArray[np.float32]:
        """What `acvi.torch.generator` turns into the images of `sample`: a row for each, which ends in any class."""
        with Call():
            inputs = self._stored.latents(*_request(count, seed, label))
        return np.frombuffer(inputs, np.float32).reshape(count, -1)

    def scores(
        self,
        samples: int | None = None,
        *,
        data: Data | None = None,
        classifier: PathLike | None = None,
        progress: bool = True,
    ) -> dict[str, Any]:
        """FID, IS, KID and more of fresh samples, under the keys of `acvi eval --json`.

        Args:
            samples: How many to score. By default, the run's `eval.samples`.
            data: The real images as an array or a source, or a file of their FID statistics. By default, the run's.
            classifier: As in `acvi.scores`. By default, the run's.
            progress: Whether to show a bar and notices.
        """
        count = _values.optional_whole("samples", samples)
        with Call(progress) as call:
            real = None if data is None else call.source("data", data).name
            return dict(json.loads(self._stored.scores(call, count, real, _values.optional_path("classifier", classifier))))

    def export(self, out: PathLike) -> None:
        """Writes both networks to a safetensors file, under PyTorch's names."""
        with Call():
            caveat = self._stored.export(_values.path("out", out))
        if caveat is not None:
            warn(caveat)

    def __fspath__(self) -> str:
        return str(self.folder)

    def __reduce__(self) -> tuple[Any, ...]:
        return Run, (self.folder, *self._choice)

    def __repr__(self) -> str:
        return f"<acvi.Run {str(self.folder)!r} at update {self.update}>"

    def _repr_png_(self) -> bytes:
        with Call():
            return self._stored.grid()


def load(run: PathLike, checkpoint: str = "last", *, device: str | None = None) -> Run:
    """Opens a run, which may still be training.

    Args:
        run: Its folder.
        checkpoint: "last", or "best" for the one with the lowest FID.
        device: Where to draw and score its samples, as for `train`.
    """
    return Run(run, checkpoint, device)


def _request(count: int, seed: int, label: int | str | None) -> tuple[int, int, str | None]:
    if not isinstance(label, str | None):
        label = str(_values.whole("label", label))
    return _values.whole("count", count), _values.whole("seed", seed), label
