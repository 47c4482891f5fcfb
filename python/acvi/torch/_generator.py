"""A run's generator as a module."""

import json
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

from .._call import Call
from .._errors import InputError
from .._run import Run, load
from .._sets import Floats, ImageSet
from .._values import Constraints, PathLike
from ._layers import module


class SampleProjection(nn.Module):
    """Moves each image [N, C, H, W] to the nearest one in [0, 1] that meets the constraints, and passes gradients on.

    It works on the CPU in f64, and checks each result. That is float64 if the input is, and else float32.

    Args:
        constraints: Dicts with the keys of `[[constraints]]`, each with `"on": "each-sample"`.
        shape: The channels, height and width of an image.
    """

    def __init__(self, constraints: Constraints, shape: Sequence[int]) -> None:
        super().__init__()
        self.shape = tuple(shape)
        if len(self.shape) != 3:
            raise InputError(f"`shape` must be channels, height and width, not {shape}")
        self._set = ImageSet(constraints, self.shape)

    def forward(self, images: Tensor) -> Tensor:
        if images.shape[1:] != self.shape:
            raise InputError(f"`images` has the shape {list(images.shape)}; it must be [N, {str(self.shape)[1:-1]}]")
        precise = images if images.dtype == torch.float64 else images.float()
        projected: Tensor = _Project.apply(precise, self._set)
        return projected


class _Project(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, images: Tensor, feasible: ImageSet) -> Tensor:
        ctx.save_for_backward(images)
        ctx.feasible = feasible
        return _as_tensor(feasible.deliver(_as_pixels(images)), images)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        (images,) = ctx.saved_tensors
        return _as_tensor(ctx.feasible.pull_back(_as_pixels(images), _as_pixels(gradient)), images), None


def _as_pixels(images: Tensor) -> Floats:
    return images.detach().permute(0, 2, 3, 1).cpu().numpy()


def _as_tensor(pixels: Floats, like: Tensor) -> Tensor:
    return torch.from_numpy(pixels).permute(0, 3, 1, 2).to(like, memory_format=torch.contiguous_format, copy=True)


class Generator(nn.Module):
    """A trained generator, from `generator`. It gives images [N, C, H, W] in [0, 1].

    Attributes:
        latent: The length of a latent vector.
        classes: The labels that it can be asked for. There are none unless it is conditional.
        network: The layers, numbered as in an export.
        projection: The last step: a `SampleProjection`, or a clamp if the samples have no constraints.
    """

    _labels: Tensor

    def __init__(self, run: Run) -> None:
        super().__init__()
        with Call():
            description, tensors = run._stored.generator()
        described = json.loads(description)
        layers = described["layers"]
        self.latent: int = run.config["model"]["latent"]
        self.classes = list(run.classes)
        self._shape = run.shape
        self._input: list[int] = layers[0]["input"]
        self._is_signed: bool = described["range"] == "matched"
        self._class_scale: float = described["class_scale"]
        self.register_buffer("_labels", torch.tensor(self.classes, dtype=torch.int64), persistent=False)
        # Making a layer draws its weights, which must not move the caller's random numbers on.
        with torch.random.fork_rng(devices=[]):
            self.network = nn.Sequential(*(module(layer["module"]) for layer in layers))
        weights = {name: torch.frombuffer(values, dtype=torch.float32).view(shape) for name, shape, values in tensors}
        self.network.load_state_dict({name.removeprefix("g."): weight for name, weight in weights.items()})
        constraints = described["constraints"]
        self.projection = SampleProjection(constraints, run.shape) if constraints else nn.Hardtanh(0.0, 1.0)
        self.eval()

    def forward(self, latents: Tensor, labels: Tensor | Sequence[int] | int | None = None) -> Tensor:
        """Draws an image for each latent.

        Args:
            latents: Normal draws [N, latent] or [N, latent, 1, 1]. The rows of `Run.latents` will do too.
            labels: For a conditional generator, the label of each image, or one for all.
        """
        latents = torch.as_tensor(latents, device=self._labels.device)
        inputs = latents.flatten(1) if latents.dim() > 1 else latents
        width = self.latent if labels is not None else self.latent + len(self.classes)
        if inputs.shape[1:] != (width,):
            with_labels = ", with `labels`" if self.classes else ""
            raise InputError(f"`latents` has the shape {list(latents.shape)}; give [N, {self.latent}]{with_labels}")
        if labels is not None:
            inputs = torch.cat([inputs, self._class_scale * self._one_hot(labels, len(inputs)).to(inputs)], 1)
        output = self.network(inputs.reshape(-1, *self._input)).reshape(-1, *self._shape)
        images: Tensor = self.projection(output * 0.5 + 0.5 if self._is_signed else output)
        return images

    def _one_hot(self, labels: Tensor | Sequence[int] | int, count: int) -> Tensor:
        if not self.classes:
            raise InputError("this generator is not conditional; leave out `labels`")
        if isinstance(labels, str):
            raise InputError("`labels` must be numbers; the run's `classes` has the name of each")
        asked = torch.as_tensor(labels, device=self._labels.device).reshape(-1, 1)
        if len(asked) not in (1, count):
            raise InputError(f"there are {len(asked)} `labels` for {count} latents; give one each, or one for all")
        one_hot = asked == self._labels
        if not one_hot.any(1).all():
            raise InputError(f"`labels` has {asked[~one_hot.any(1)][0].item()}; the choices are {self.classes}")
        return one_hot.expand(count, -1)


def generator(run: PathLike) -> Generator:
    """A run's generator as a module on the CPU, in `eval()` mode. Its images meet any constraints on each sample.

    Args:
        run: A run, or its folder.
    """
    return Generator(run if isinstance(run, Run) else load(run, device="cpu"))
