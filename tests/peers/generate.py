"""Load an export into PyTorch, strictly, print its images for some latents, and save it again.

Usage: generate.py EXPORT LATENTS OUT
"""

import json
import sys
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import load_file

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "benches"))
from torch_gan import discriminator, generator  # noqa: E402

export, latents, out = sys.argv[1:]
weights = load_file(export)
width = len(weights["d.0.weight"])
gan = torch.nn.ModuleDict({"g": generator(width), "d": discriminator(width)})
gan.load_state_dict(weights, strict=True)
print(json.dumps(gan.eval()["g"](torch.from_numpy(np.load(latents))).flatten().tolist()))
torch.save(gan.state_dict(), out)
