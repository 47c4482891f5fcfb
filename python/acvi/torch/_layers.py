"""A config's layers as modules."""

import ast

from torch import Tensor, nn


class Residual(nn.Module):
    """The layer `residual`, with the names of an export. It gives `layers(x) + shortcut(x)`.

    Args:
        layers: The block.
        shortcut: What brings the input to the block's shape. By default it passes as it is.
    """

    def __init__(self, layers: nn.Module, shortcut: nn.Module | None = None) -> None:
        super().__init__()
        self.layers = layers
        self.shortcut = nn.Identity() if shortcut is None else shortcut

    def forward(self, x: Tensor) -> Tensor:
        total: Tensor = self.layers(x) + self.shortcut(x)
        return total


def module(call: str) -> nn.Module:
    """From the text of a call whose arguments are constants or such calls, as in `Sequential(LeakyReLU(0.2))`."""
    parsed = ast.parse(call, mode="eval").body
    assert isinstance(parsed, ast.Call) and isinstance(parsed.func, ast.Name)
    arguments = [module(ast.unparse(each)) if isinstance(each, ast.Call) else ast.literal_eval(each) for each in parsed.args]
    keywords = {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in parsed.keywords}
    kind = Residual if parsed.func.id == "Residual" else getattr(nn, parsed.func.id)
    made: nn.Module = kind(*arguments, **keywords)
    return made
