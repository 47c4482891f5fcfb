"""Run the manual's own `keep` on some images, and print the result.

Usage: keep.py MANUAL EXPORT IMAGES
"""

import json
import sys
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import load_file

manual, export, images = sys.argv[1:]
(block,) = (part for part in Path(manual).read_text().split("```") if "def keep(" in part)
names = {"torch": torch}
exec(block.removeprefix("python"), names)
kept = names["keep"](torch.from_numpy(np.load(images)).permute(0, 3, 1, 2).float(), load_file(export))
print(json.dumps(kept.permute(0, 2, 3, 1).flatten().tolist()))
