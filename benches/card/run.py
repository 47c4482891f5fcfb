"""Checks or times a card, from the unpacked output of pack.py. It needs only NVIDIA's driver, PyTorch and NumPy.

The outcome of each step is written as it ends, to CARD-PART.json. On a mock, the file is rehearsal-PART.json.
"""

import argparse
import datetime
import os
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import correctness
import speed
from machine import PACK, Machine
from record import Record

PARTS = {"correctness": correctness.run, "speed": speed.run}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--out", type=Path, default=Path("results/card"), help="the folder for the result")
    parser.add_argument("--only", default="", help="a regular expression for the names of the steps to take")
    parser.add_argument("--minutes", type=float, default=7.8, help="steps that are left after this time are skipped")
    args = parser.parse_args()
    machine = Machine.find()
    commit = (PACK / "commit").read_text().strip()
    facts: dict[str, Any] = {"commit": commit, "date": str(datetime.date.today()), "cores": os.cpu_count()}
    if machine.is_rehearsal:
        name, facts = "rehearsal", {"rehearsal": "no figure in this file is a card's", "card": None} | facts
    else:
        card = next(iter(machine.devices.values()))["description"].partition(",")[0]
        name = "-".join(re.findall(r"[a-z0-9]+", card.lower().removeprefix("nvidia")))
        facts = {"card": card, "drivers": {name: device["driver"] for name, device in machine.devices.items()}} | facts
    # A part of the steps must not replace a whole result.
    path = args.out.resolve() / f"{name}-{args.part}{'-partial' if args.only else ''}.json"
    record = Record(path, facts, 60 * args.minutes, args.only)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache:
        os.environ["ACVI_CACHE"] = cache
        PARTS[args.part](machine, record)
    print(f"wrote {path}")
    sys.exit(record.has_failures())


if __name__ == "__main__":
    main()
