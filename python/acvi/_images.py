"""Reading and scoring images, and making a classifier for them."""

import json
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _native, _values
from ._call import Call, Source
from ._values import Data, PathLike, Shape


class Images(NamedTuple):
    """What a source holds.

    Attributes:
        images: Bytes, as [N, H, W] or [N, H, W, 3].
        labels: A number for each image, if the source has labels.
        classes: The name of each label, or `None` for one that has no name.
    """

    images: NDArray[np.uint8]
    labels: NDArray[np.int64] | None
    classes: dict[int, str | None]


def read_images(source: Data, labels: Data | None = None, *, shape: Shape = "native", progress: bool = True) -> Images:
    """Reads any source that `train` takes.

    Args:
        source: A data set's name such as "mnist-sample", or a file, folder or archive.
        labels: Where the labels are, such as "folders", a column or "none". By default, the likeliest place.
        shape: "native", "small", or the channels, height and width to bring the images to.
        progress: Whether to show a bar and notices.
    """
    with Call(progress) as call:
        description, pixels, found = _native.read_images(call, call.source("source", source, labels, shape))
    described = json.loads(description)
    images = np.frombuffer(pixels, np.uint8).reshape(-1, *_values.image_axes(described["shape"]))
    numbers = None if found is None else np.frombuffer(found, np.uint8).astype(np.int64)
    return Images(images, numbers, class_names(described["classes"]))


def scores(
    images: Data,
    data: Data | None = None,
    *,
    classifier: PathLike | None = None,
    samples: int | None = None,
    shape: Shape | None = None,
    device: str | None = None,
    progress: bool = True,
) -> dict[str, Any]:
    """FID, IS, KID and more of images from anywhere, under the keys of `acvi eval --json`.

    Args:
        images: An array or a source. Pixels are rounded to 8 bits.
        data: The real images, or a file of their FID statistics. By default, the built-in sample that is most alike.
        classifier: A classifier's file, Inception's weights, a DINOv2 model's name or folder, or "random". By default,
            the built-in one for the data, or else the random network, whose keys are `random_fid` and so on.
        samples: How many of the first images to score. By default, all.
        shape: "native", "small", or channels, height and width. By default, what the classifier takes.
        device: As for `train`.
        progress: Whether to show a bar and notices.
    """
    file = _values.optional_path("classifier", classifier)
    count = _values.optional_whole("samples", samples)
    with Call(progress) as call:
        scored = call.source("images", images, shape=shape)
        real = None if data is None else call.source("data", data).name
        return dict(json.loads(_native.score_images(call, scored, real, file, count, _values.device_name(device))))


def train_classifier(
    data: Data,
    labels: Data | None = None,
    *,
    out: PathLike,
    epochs: int = 12,
    shape: Shape | None = None,
    device: str | None = None,
    progress: bool = True,
) -> dict[str, Any]:
    """Trains a classifier for `classifier` or the setting `eval.classifier`. Gives its `test_accuracy` and more.

    Args:
        data: Labelled images, as for `train`.
        labels: As for `train`.
        out: The safetensors file to write.
        epochs: Passes over the data.
        shape: As for `train`.
        device: As for `train`.
        progress: Whether to show a bar and notices.
    """
    file = _values.path("out", out)
    passes = _values.whole("epochs", epochs)
    with Call(progress) as call:
        source = checked(call.source("data", data, labels, shape))
        return dict(json.loads(_native.train_classifier(call, source, file, passes, _values.device_name(device))))


def checked(source: Source) -> Source:
    """For a reader that takes arrays for a plain file, and would go on without labels that are of no use."""
    if source.has_labels is not None:
        _native.read_images(None, source)
    return source


def class_names(classes: list[dict[str, Any]]) -> dict[int, str | None]:
    return {found["label"]: found["name"] for found in classes}
