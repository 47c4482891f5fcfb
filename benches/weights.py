"""Reading a state dict without running anything in it."""

import pickle
import zipfile
from pathlib import Path
from types import SimpleNamespace
from typing import Any, BinaryIO

import torch
from safetensors.torch import load_file
from torch import Tensor

# All that a state dict needs. PyTorch resolves the types of the storages itself.
ALLOWED = {("collections", "OrderedDict"), ("torch._utils", "_rebuild_tensor"), ("torch._utils", "_rebuild_tensor_v2")}


class TensorsOnly(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) not in ALLOWED:
            raise pickle.UnpicklingError(f"{module}.{name} is no part of a state dict; save model.state_dict() again")
        return super().find_class(module, name)


def load_tensors_only(file: BinaryIO, **options: Any) -> Any:
    return TensorsOnly(file, **options).load()


def load_weights(path: Path) -> dict[str, Tensor]:
    if path.suffix != ".pth":
        return load_file(path)
    if zipfile.is_zipfile(path):
        return torch.load(path, map_location="cpu", weights_only=True)
    # From 2.16 on, PyTorch refuses weights_only for its legacy format, which the papers' classifier has.
    guarded = SimpleNamespace(__name__="tensors_only", Unpickler=TensorsOnly, load=load_tensors_only)
    return torch.load(path, map_location="cpu", weights_only=False, pickle_module=guarded)
