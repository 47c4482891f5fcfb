"""What can go wrong."""

import inspect
import os
import warnings

_PACKAGE = os.path.dirname(__file__) + os.sep


class Error(Exception):
    """Any error of acvi. Its message names the cause and, where there is one, the fix."""


class InputError(Error, ValueError):
    """An argument, a setting or a file is wrong, or the constraints cannot all hold."""


class MissingFileError(InputError, FileNotFoundError):
    """A file or folder is not there."""


class RunError(Error, RuntimeError):
    """The input was good, but the work could not be done."""


class DivergedError(RunError):
    """The weights stopped being finite."""


class AcviWarning(UserWarning):
    """The work goes on, but its result may not be what you expect."""


BY_KIND: dict[str, type[Error]] = {
    "input": InputError,
    "missing": MissingFileError,
    "diverged": DivergedError,
    "failed": RunError,
}


def warn(message: str) -> None:
    """Warns at the first line outside this package."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, AcviWarning, stacklevel=level)
