"""Comparing methods."""

import html
import json
import os
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from . import _native, _values
from ._call import Call
from ._command import launcher
from ._errors import warn
from ._images import checked
from ._training import config_keys, source_of
from ._values import Constraints, Data, PathLike, Settings, Shape

_ARRAYS = ".arrays"


@dataclass(frozen=True)
class Comparison:
    """What a study shows. A notebook shows its page.

    Attributes:
        page: The report, as HTML.
        csv: A table with a row for each run.
        is_complete: Whether every run either finished or diverged.
        rankings: Those of `acvi compare --json`.
    """

    page: Path
    csv: Path
    is_complete: bool
    rankings: list[dict[str, Any]] = field(repr=False)

    @property
    def standings(self) -> list[dict[str, Any]]:
        """A row for each method, best first. `pandas.DataFrame` takes them."""
        return [standing for ranking in self.rankings for standing in ranking["standings"]]

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles away from the notebook's.
        page = html.escape(self.page.read_text(encoding="utf-8"))
        return f'<iframe sandbox srcdoc="{page}" style="width: 100%; height: 40em; border: none"></iframe>'


class Workers(NamedTuple):
    """Where and how a study's runs are carried out."""

    launcher: tuple[str, list[str]]
    executor: str
    jobs: int | None
    devices: list[str]


def compare(
    study: PathLike = "quick",
    data: Data | None = None,
    labels: Data | None = None,
    *,
    out: PathLike,
    settings: Settings | None = None,
    constraints: Constraints | None = None,
    shape: Shape | None = None,
    jobs: int | None = None,
    executor: str = "local",
    device: str | Sequence[str] | None = None,
    progress: bool = True,
) -> Comparison:
    """Tunes and compares methods over seeds, each run in a process of its own. The same call again continues.

    Args:
        study: The name of a study preset, or a TOML file.
        data: As for `train`. Arrays are kept in `out`, where the workers can read them.
        labels: As for `train`.
        out: The study's folder.
        settings: Changes to the study by dotted keys, such as `{"seeds": [0, 1], "set.model.width": 8}`.
        constraints: As for `train`.
        shape: As for `train`.
        jobs: The most runs at a time. By default, one for each device.
        executor: "local" or "slurm".
        device: One device as for `train`, or several.
        progress: Whether to show a bar and notices.
    """
    folder = Path(os.path.abspath(_values.path("out", out)))
    names = device if isinstance(device, list | tuple) else _values.device_name(device).split(",")
    workers = Workers(launcher(), executor, _values.optional_whole("jobs", jobs), [str(name) for name in names])
    try:
        with Call(progress, keep_in=folder / _ARRAYS) as call:
            source = checked(source_of(call, _anchored(data), labels, shape))
            keys = {f"set.{key}": given for key, given in config_keys(source, constraints).items()}
            overrides = call.overrides(settings, keys)
            found = json.loads(_native.compare(call, _values.path("study", study), overrides, folder, workers))
    finally:
        if not (folder / "study.json").exists():
            shutil.rmtree(folder / _ARRAYS, ignore_errors=True)
    if not found["is_complete"]:
        warn(f"some runs failed or did not finish; {found['page']} says why, and the same call tries them again")
    return Comparison(Path(found["page"]), Path(found["csv"]), found["is_complete"], found["rankings"])


def _anchored(data: Data | None) -> Data | None:
    """A study would look for a relative path beside its own file."""
    return Path(data) if isinstance(data, str) and data and not _native.is_dataset(data) else data
