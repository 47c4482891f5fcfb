"""The `acvi` command, in this interpreter."""

import os
import signal
import sys
from typing import NoReturn

from . import _native


def main() -> NoReturn:
    # Python's handler only takes a note, which nothing would read before the command ends.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(_native.command(["acvi", *sys.argv[1:]], launcher()))


def launcher() -> tuple[str, list[str]]:
    """What starts a study's worker. It finds this very package from any folder, and without our environment."""
    folders = [os.path.abspath(folder) for folder in sys.path]
    return sys.executable, ["-c", f"import sys; sys.path[:] = {folders!a}; from acvi._command import main; main()"]
