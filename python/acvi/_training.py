"""Starting and continuing a run."""

from typing import Any

from . import _native, _values
from ._call import Call, Source
from ._errors import InputError
from ._run import Run, load
from ._values import Constraints, Data, PathLike, Settings, Shape


def train(
    config: PathLike = "quickstart",
    data: Data | None = None,
    labels: Data | None = None,
    *,
    out: PathLike | None = None,
    settings: Settings | None = None,
    constraints: Constraints | None = None,
    shape: Shape | None = None,
    device: str | None = None,
    progress: bool = True,
) -> Run:
    """Trains a GAN into a new folder. Ctrl-C writes a checkpoint, and then raises `KeyboardInterrupt`.

    Args:
        config: The name of a preset, or a TOML file.
        data: Images as [N, H, W], [N, H, W, 3] or [N, 3, H, W], in bytes, [0, 1] or [-1, 1], of which the run keeps a
            copy. Or a data set's name, or a path. By default, the config's.
        labels: For an array, a number or a name for each image. For a path, where they are, such as "folders".
        out: The run's folder. By default, `checkpoints/<name>`.
        settings: Changes to the config by dotted keys, such as `{"updates": 500, "method.lr": 2e-3}`.
        constraints: Dicts with the keys of `[[constraints]]`, in place of the config's.
        shape: "native", "small", or the channels, height and width to bring the images to. By default, the config's.
        device: "auto", "cpu", "gpu:0" and so on. By default, `ACVI_DEVICE` or else "auto".
        progress: Whether to show a bar and notices. Warnings are given either way.
    """
    with Call(progress) as call:
        source = source_of(call, data, labels, shape)
        overrides = call.overrides(settings, config_keys(source, constraints))
        name = _values.path("config", config)
        wanted = _values.optional_path("out", out)
        folder = _native.train(call, name, overrides, source.has_labels, wanted, _values.device_name(device))
    return load(folder, device=device)


def resume(
    run: PathLike,
    updates: int | None = None,
    *,
    data: PathLike | None = None,
    device: str | None = None,
    progress: bool = True,
) -> Run:
    """Continues a run from its newest checkpoint, to the same bits as if it had never stopped.

    Args:
        run: A run, or its folder.
        updates: The total to reach. By default, the configured one.
        data: Where the run's data is now, if it has moved. A run that was trained from arrays has its own copy.
        device: As for `train`. It may differ from the one that the run began on.
        progress: As for `train`.
    """
    folder = _values.path("run", run)
    total = _values.optional_whole("updates", updates)
    with Call(progress) as call:
        _native.resume(call, folder, total, _values.optional_path("data", data), _values.device_name(device))
    return load(folder, device=device)


def source_of(call: Call, data: Data | None, labels: Data | None, shape: Shape | None) -> Source:
    """Without `data`, it has no name."""
    if data is not None:
        return call.source("data", data, labels, shape)
    if labels is not None and not _values.is_path(labels):
        raise InputError("`labels` were given without their images; give those as `data`")
    return Source("", None, _values.optional_path("labels", labels), _values.shape_text(shape))


def config_keys(source: Source, constraints: Constraints | None) -> dict[str, tuple[str, Any]]:
    """The keys of a config that arguments stand for."""
    return {
        "data.source": ("data", source.name or None),
        "data.labels": ("labels", source.labelling),
        "data.shape": ("shape", source.shape),
        "constraints": ("constraints", constraints),
    }
