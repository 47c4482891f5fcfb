"""Saves a generator under each of PyTorch's wrappers, and prints the weights that it computes with."""

import json
import warnings

import torch
from torch import nn
from torch.nn.utils import parametrizations, prune

warnings.simplefilter("ignore")
WRAPPERS = {
    "spectral": nn.utils.spectral_norm,
    "new-spectral": parametrizations.spectral_norm,
    "weight": nn.utils.weight_norm,
    "new-weight": parametrizations.weight_norm,
    "weight-by-columns": lambda layer: parametrizations.weight_norm(layer, dim=1),
    "weight-whole": lambda layer: nn.utils.weight_norm(layer, dim=None),
    "pruned": lambda layer: prune.l1_unstructured(layer, "weight", 0.5),
}
weights = {}
for name, wrap in WRAPPERS.items():
    torch.manual_seed(0)
    layers = [nn.Linear(5, 147), nn.Unflatten(1, (3, 7, 7)), nn.ConvTranspose2d(3, 3, 4, 4), nn.Conv2d(3, 1, 1)]
    for place in [0, 2, 3]:
        wrap(layers[place])
    network = nn.Sequential(*layers)
    network(torch.randn(2, 5))
    network.eval()(torch.randn(2, 5))
    torch.save(network.state_dict(), f"{name}.pth")
    weights[name] = {f"g.{place}.weight": layers[place].weight.flatten().tolist() for place in [0, 2, 3]}
print(json.dumps(weights))
