"""Save random Inception weights as inception.pth, and print what pytorch-fid makes of some folders with them.

Usage: inception.py REAL FAKE [FOLDER]...
"""

import contextlib
import json
import sys
from pathlib import Path

import numpy as np
import torch
from pytorch_fid import fid_score, inception


def random_weights(model, _):
    """Of a scale that keeps the features alive through all layers."""
    torch.manual_seed(0)
    for module in model.modules():
        if isinstance(module, torch.nn.Conv2d):
            torch.nn.init.kaiming_normal_(module.weight)
        if isinstance(module, torch.nn.BatchNorm2d):
            for tensor in (module.weight, module.running_var):
                torch.nn.init.uniform_(tensor, 0.8, 1.2)
            for tensor in (module.bias, module.running_mean):
                torch.nn.init.normal_(tensor, std=0.1)
    # The published file is in the legacy format.
    torch.save(model.state_dict(), "inception.pth", _use_new_zipfile_serialization=False)


# These two stand in for the download.
inception.load_state_dict_from_url = lambda *_, **__: None
inception.torchvision.models.Inception3.load_state_dict = random_weights
network = inception.InceptionV3()

with contextlib.redirect_stdout(sys.stderr):
    features = [fid_score.get_activations(sorted(Path(folder).iterdir()), network, num_workers=0) for folder in sys.argv[1:]]
    real, fake = ((each.mean(0), np.cov(each, rowvar=False)) for each in features[:2])
    fid = fid_score.calculate_frechet_distance(*real, *fake)
print(json.dumps({"fid": fid, "features": [each.flatten().tolist() for each in features]}))
