#!/usr/bin/env python3
"""The `acvi` command in the pack. It is the wheel's, since a third copy of the same code would not fit."""

import importlib
import signal
import sys
from pathlib import Path

# Without the package around it, the module starts at once and needs no other packages.
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "python/acvi"))
signal.signal(signal.SIGINT, signal.SIG_DFL)
sys.exit(importlib.import_module("_native").command(["acvi", *sys.argv[1:]], (__file__, [])))
