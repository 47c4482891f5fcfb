"""Constraints for your own PyTorch models, and acvi's generators as modules.

    optimizer = acvi.torch.PIACVI(torch.optim.Adam(net.parameters()), [{"kind": "l2-ball", "radius": 2.0}])
    ...  # train as ever
    optimizer.deliver()
"""

import importlib.util

if importlib.util.find_spec("torch") is None:
    raise ModuleNotFoundError("acvi.torch needs PyTorch; install it with `pip install torch`", name="torch")

from ._generator import Generator, SampleProjection, generator
from ._layers import Residual
from ._piacvi import PIACVI
from ._projected import Projected

__all__ = ["PIACVI", "Generator", "Projected", "Residual", "SampleProjection", "generator"]
