"""Train GANs under constraints, and solve constrained games.

    run = acvi.train("digits", data=images, labels=labels, out="run")
    sevens = run.sample(64, label=7)

`acvi.torch` has the optimizers for your own PyTorch models. It is imported when you first use it.
"""

import importlib
from typing import TYPE_CHECKING

from ._errors import AcviWarning, DivergedError, Error, InputError, MissingFileError, RunError
from ._games import METHODS, Solution, solve
from ._images import Images, read_images, scores, train_classifier
from ._native import VERSION
from ._run import Run, load
from ._sets import project
from ._studies import Comparison, compare
from ._training import resume, train

__version__ = VERSION
__all__ = [
    "METHODS",
    "AcviWarning",
    "Comparison",
    "DivergedError",
    "Error",
    "Images",
    "InputError",
    "MissingFileError",
    "Run",
    "RunError",
    "Solution",
    "compare",
    "load",
    "project",
    "read_images",
    "resume",
    "scores",
    "solve",
    "train",
    "train_classifier",
]

if TYPE_CHECKING:
    from . import torch as torch
else:

    def __getattr__(name: str) -> object:
        if name == "torch":
            return importlib.import_module(".torch", __name__)
        raise AttributeError(f"module 'acvi' has no attribute {name!r}")
