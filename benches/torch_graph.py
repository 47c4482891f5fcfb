"""The GAN of torch_gan.py as fast as PyTorch runs it on a card: nothing waits for the host, so an update is one CUDA graph."""

import argparse
import math
from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch_gan import Player, Training

# Long random rows are nearly orthogonal, so each step on the dual gains more than a digit.
DUAL_STEPS = 6


def onto_rows(point: Tensor, rows: Tensor, gram: Tensor, bounds: Tensor) -> Tensor:
    """The nearest point with `rows @ point <= bounds`. Rows of bytes are for the compiler, which fuses their cast."""
    is_bytes = rows.dtype == torch.int8
    excess = ((rows * point).sum(1) if is_bytes else rows @ point) - bounds
    weights = torch.zeros_like(excess)
    for _ in range(DUAL_STEPS):
        weights = (weights + (excess - (gram * weights).sum(1)) / gram.diagonal()).relu()
    return point - (rows * weights[:, None]).sum(0) if is_bytes else torch.addmv(point, rows.T, weights, alpha=-1)


class AsProduct(nn.Module):
    """A convolution from or to a single pixel, as the matrix product that it is."""

    def __init__(self, layer: nn.Conv2d | nn.ConvTranspose2d, is_channels_last: bool) -> None:
        super().__init__()
        self.weight, self.is_transposed = layer.weight, layer.transposed
        self.stored, self.unstored = ((0, 2, 3, 1), (0, 3, 1, 2)) if is_channels_last else ((0, 1, 2, 3),) * 2

    def forward(self, x: Tensor) -> Tensor:
        weight = self.weight.permute(self.stored)
        if self.is_transposed:
            return (x.flatten(1) @ weight.flatten(1)).view(-1, *weight.shape[1:]).permute(self.unstored)
        return x.permute(self.stored).flatten(1) @ weight.flatten(1).T


def follow_schedule(player: "FlatPlayer") -> None:
    player.updates += 1
    player.smoothed.lerp_(player.x, (10 / (player.updates + 10)).clamp(min=0.01))
    player.rate.copy_(player.lr * (0.505 + 0.495 * (player.updates * (math.pi / player.args.updates)).cos()))


class FlatPlayer(Player):
    """Its weights are views of one vector, and all its state changes in place, on the device."""

    def __init__(self, net: nn.Sequential, template: nn.Sequential, lr: float, args: argparse.Namespace) -> None:
        super().__init__(net, template, lr, args)
        # acvi keeps no running statistics while it trains either.
        for norm in net.modules():
            if isinstance(norm, nn.BatchNorm2d):
                norm.track_running_stats, norm.running_mean, norm.running_var = False, None, None
        for end, kind in [(0, nn.ConvTranspose2d), (-1, nn.Conv2d)]:
            if isinstance(layer := net[end], nn.Conv2d | nn.ConvTranspose2d) and isinstance(layer, kind):
                net[end] = AsProduct(layer, args.channels_last)
        self.x = torch.empty_like(self.y)
        for parameter, view in zip(net.parameters(), self.views(self.x)):
            parameter.data = view.copy_(parameter.detach())
        self.smoothed, self.pull = self.x.clone(), -args.beta * self.x
        self.updates, self.rate = torch.zeros((), device=args.device), torch.tensor(lr, device=args.device)
        # PI-ACVI's pull is beta * (x - anchor), and Adam's weight decay is the first half of that.
        decay = args.beta if args.method == "pi-acvi" else 0
        self.adam = torch.optim.Adam(
            net.parameters(), self.rate, (args.beta1, 0.999), weight_decay=decay, fused=True, capturable=self.x.is_cuda
        )
        self.onto_rows: Callable[..., Tensor] = onto_rows
        self.follow_schedule: Callable[[FlatPlayer], None] = follow_schedule
        if self.rows is not None:
            self.products, self.bounds = self.rows @ self.rows.T, self.bounds.to(args.device)

    def compile(self) -> None:
        self.onto_rows = torch.compile(onto_rows, dynamic=False)
        self.follow_schedule = torch.compile(follow_schedule, dynamic=False)
        if self.rows is not None:
            # As in acvi, an entry is a normal draw rounded to a byte.
            rounded = (32 * self.rows).round_().clamp_(-127, 127)
            self.rows, self.products, self.bounds = rounded.to(torch.int8), rounded @ rounded.T, 32 * self.bounds

    def views(self, vector: Tensor) -> list[Tensor]:
        """In the parameters' own layouts."""
        parameters = list(self.net.parameters())
        parts = vector.split([parameter.numel() for parameter in parameters])
        return [part.as_strided(parameter.shape, parameter.stride()) for parameter, part in zip(parameters, parts)]

    def project(self, point: Tensor) -> Tensor:
        return point if self.rows is None else self.onto_rows(point, self.rows, self.products, self.bounds)

    def descend(self, loss: Tensor) -> None:
        self.adam.zero_grad()
        loss.backward(inputs=list(self.net.parameters()))
        if self.args.method == "pi-acvi":
            torch._foreach_add_([p.grad for p in self.net.parameters() if p.grad is not None], self.views(self.pull))
        self.adam.step()
        if self.args.method == "gda" and self.rows is not None:
            self.x.copy_(self.project(self.x))

    def follow_recipe(self, update: int) -> None:
        """It counts for itself, since a graph would freeze `update`."""
        self.follow_schedule(self)

    def update_y_and_dual(self) -> None:
        y = self.project(self.x + self.dual / self.args.beta)
        self.dual.add_(self.x - y, alpha=self.args.beta)
        self.pull.copy_(self.dual - self.args.beta * y)


class GraphTraining(Training):
    player = FlatPlayer
    g: FlatPlayer
    d: FlatPlayer

    def descend(self) -> None:
        batch = self.draw()
        self.d.descend(self.discriminator_loss(*batch))
        # A compiled backward pass would otherwise find the discriminator's gradient too.
        self.d.net.requires_grad_(False)
        self.g.descend(self.generator_loss(*batch))
        self.d.net.requires_grad_(True)

    def compile(self) -> None:
        """Hands the losses, the projections and the schedules to `torch.compile`."""
        # It cannot differentiate twice.
        setattr(self, "penalised_loss", torch.compiler.disable(self.penalised_loss))
        for name in ("discriminator_loss", "generator_loss"):
            # The caller has chosen the layout.
            setattr(self, name, torch.compile(getattr(self, name), dynamic=False, options={"layout_optimization": False}))
        self.g.compile()
        self.d.compile()

    def captured(self) -> Callable[[int], None]:
        """What does the update of a given number. Without a card there are no graphs, and it runs plainly."""
        if self.args.device.type != "cuda":
            return self.update
        graphs = {self.ends_round(number): capture(self.update, number) for number in (self.args.first + 1, self.args.first)}
        return lambda number: graphs[self.ends_round(number)].replay()


def capture(update: Callable[[int], None], number: int) -> torch.cuda.CUDAGraph:
    stream, graph = torch.cuda.Stream(), torch.cuda.CUDAGraph()
    stream.wait_stream(torch.cuda.current_stream())
    with torch.cuda.stream(stream):
        for _ in range(3):
            update(number)
    with torch.cuda.graph(graph, stream=stream):
        update(number)
    return graph
