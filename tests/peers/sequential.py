"""Build the networks that a dry run lists, load an export strictly, and print its images for some latents.

Usage: sequential.py PLAN EXPORT LATENTS
"""

import json
import sys
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import load_file

plan = json.loads(Path(sys.argv[1]).read_text())


class Residual(torch.nn.Module):
    def __init__(self, layers, shortcut=None):
        super().__init__()
        self.layers, self.shortcut = layers, shortcut or torch.nn.Identity()

    def forward(self, x):
        return self.layers(x) + self.shortcut(x)


layers = {"g": plan["generator_layers"], "d": plan["discriminator_layers"]}
gan = torch.nn.ModuleDict()
for name, listed in layers.items():
    gan[name] = torch.nn.Sequential(*(eval(layer["module"], vars(torch.nn) | {"Residual": Residual}) for layer in listed))
gan.load_state_dict(load_file(sys.argv[2]), strict=True)
gan.eval()

x = torch.from_numpy(np.load(sys.argv[3])).reshape(-1, *layers["g"][0]["input"])
images = gan["g"](x)
for module, layer in zip([*gan["g"], *gan["d"]], layers["g"] + layers["d"], strict=True):
    x = module(x)
    assert list(x.shape[1:]) == layer["output"], layer
    assert sum(p.numel() for p in module.parameters()) == layer["weights"], layer
print(json.dumps(images.flatten().tolist()))
