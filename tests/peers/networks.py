"""Save two networks as netG.pth and netD.pth, and their outputs, losses and gradients in f64 as wanted.safetensors.

Usage: networks.py NAME, beside photos.npz, each player's noise in d.npy and g.npy, and the uniform draws of
each stream in draws.json. The penalties' gradients, by a double backward pass, go to r1 and wgan-gp.safetensors.
"""

import json
import sys
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import save_file
from torch import nn


class Wrapped(nn.Module):
    def __init__(self, *layers):
        super().__init__()
        self.main = nn.Sequential(*layers)

    def forward(self, x):
        return self.main(x)


class Residual(nn.Module):
    def __init__(self, layers, shortcut=()):
        super().__init__()
        # Another order and other names than an export's.
        self.skip = nn.Sequential(*shortcut)
        self.body = nn.Sequential(*layers)

    def forward(self, x):
        return self.body(x) + self.skip(x)


class Dropout(nn.Module):
    """With the mask that src/kernels/dropout.rs defines."""

    def __init__(self, p, by_channel=False):
        super().__init__()
        self.p, self.by_channel, self.key, self.first = p, by_channel, None, 0

    def forward(self, x):
        def mix(bits):
            for shift, multiplier in [(16, 0x7FEB352D), (15, 0x846CA68B)]:
                bits = (bits ^ bits >> shift) * np.uint32(multiplier)
            return bits ^ bits >> 16

        if self.key is None:
            return x
        last = x.movedim(1, -1)
        shape = (len(x), 1, 1, x.shape[1]) if self.by_channel else last.shape
        places = np.arange(np.prod(shape), dtype=np.uint32) + np.uint32(self.first * np.prod(shape[1:]))
        kept = mix(mix(places) ^ np.uint32(self.key)).reshape(shape) >= int(self.p * 2**32)
        return (last * torch.from_numpy(kept) / (1 - self.p)).movedim(-1, 1)


def augmented(images, draws):
    def one(x):
        def below(end):
            return int(next(draws) * end)

        _, height, width = x.shape
        brightness, saturation, contrast = next(draws) - 0.5, 2 * next(draws), next(draws) + 0.5
        x = torch.lerp(x.mean(0, keepdim=True), x, saturation) * contrast + brightness
        x = x.flip(2) if below(2) else x
        top, left = height // 8, width // 8
        down, across = below(2 * top + 1) - top, below(2 * left + 1) - left
        x = nn.functional.pad(x, [across, -across, down, -down])
        row, column = (below(side + 1 - side // 2 % 2) - side // 4 for side in (height, width))
        mask = torch.ones(height, width)
        mask[max(row, 0) : row + height // 2, max(column, 0) : column + width // 2] = 0
        return x * mask

    return torch.stack([one(x) for x in images])


def tutorial():
    """The sizes and the initialisation of PyTorch's DCGAN tutorial."""
    g, d = [], [nn.Conv2d(3, 64, 4, 2, 1, bias=False), nn.LeakyReLU(0.2)]
    for shape in [(100, 512, 4, 1, 0), (512, 256, 4, 2, 1), (256, 128, 4, 2, 1), (128, 64, 4, 2, 1)]:
        g += [nn.ConvTranspose2d(*shape, bias=False), nn.BatchNorm2d(shape[1]), nn.ReLU()]
    for c in (64, 128, 256):
        d += [nn.Conv2d(c, 2 * c, 4, 2, 1, bias=False), nn.BatchNorm2d(2 * c), nn.LeakyReLU(0.2)]
    g += [nn.ConvTranspose2d(64, 3, 4, 2, 1, bias=False), nn.Tanh()]
    d += [nn.Conv2d(512, 1, 4, 1, 0, bias=False), nn.Sigmoid()]
    for layer in g + d:
        if hasattr(layer, "weight"):
            nn.init.normal_(layer.weight, float(isinstance(layer, nn.BatchNorm2d)), 0.02)
    return g, d, (-1, 1, 1)


def mlp():
    leaky = nn.LeakyReLU(0.2)
    g = [nn.Linear(64, 256), leaky, nn.Linear(256, 512, bias=False), nn.BatchNorm1d(512), nn.LeakyReLU(0.2)]
    g += [nn.Linear(512, 3 * 16 * 18), nn.Tanh(), nn.Unflatten(1, (3, 16, 18))]
    return g, [nn.Flatten(), nn.Linear(3 * 16 * 18, 512), leaky, nn.Linear(512, 256), nn.LeakyReLU(0.2), nn.Linear(256, 1)], (-1,)


def conditional_dcgan():
    g, d = [], [nn.Conv2d(3, 16, 4, 2, 1, bias=False), nn.LeakyReLU(0.2)]
    for shape in [(128 + 3, 128, 4, 1, 0), (128, 64, 4, 2, 1), (64, 32, 4, 2, 1)]:
        g += [nn.ConvTranspose2d(*shape, bias=False), nn.BatchNorm2d(shape[1]), nn.ReLU()]
    for c in (16, 32):
        d += [nn.Conv2d(c, 2 * c, 4, 2, 1, bias=False), nn.BatchNorm2d(2 * c), nn.LeakyReLU(0.2)]
    return [*g, nn.ConvTranspose2d(32, 3, 4, 2, 1, bias=False), nn.Tanh()], [*d, nn.Conv2d(64, 3, 4, bias=False)], (-1, 1, 1)


def conditional_every_layer():
    g = [nn.Linear(8, 40, bias=False), nn.BatchNorm1d(40), nn.GELU(), nn.Linear(40, 48), nn.ELU(), nn.Unflatten(1, (4, 3, 4))]
    g += [nn.ConvTranspose2d(4, 17, (3, 4), (3, 4), (1, 2), 2, bias=False), nn.BatchNorm2d(17), nn.ReLU()]
    g += [nn.Conv2d(17, 3, (3, 5), 1, (1, 2)), nn.Sigmoid()]
    d = [nn.Conv2d(3, 9, 3, (1, 2)), nn.SiLU(), nn.Conv2d(9, 6, (7, 1), 1, (3, 0), bias=False), nn.BatchNorm2d(6), nn.Tanh()]
    return g, [*d, nn.Flatten(), nn.Linear(252, 33), nn.LeakyReLU(), nn.Linear(33, 3)], (-1,)


def residual():
    def conv(inputs, outputs, kernel=3, bias=True):
        return nn.Conv2d(inputs, outputs, kernel, 1, kernel // 2, bias=bias)

    g, d = [nn.Linear(128, 4096), nn.Unflatten(1, (256, 4, 4))], []
    for a, b in [(256, 128), (128, 64), (64, 32), (32, 32)]:
        first = [nn.BatchNorm2d(a), nn.ReLU(), nn.Upsample(scale_factor=2), conv(a, b, bias=False)]
        shortcut = [nn.Upsample(scale_factor=2), conv(a, b, 1, False)]
        g.append(Residual([*first, nn.BatchNorm2d(b), nn.ReLU(), conv(b, b, bias=False)], shortcut))
    for a, b in [(3, 32), (32, 64), (64, 128), (128, 256)]:
        layers = [nn.ReLU(), conv(a, b), nn.ReLU(), conv(b, b), nn.AvgPool2d(2)]
        d.append(Residual(layers[a == 3 :], [nn.AvgPool2d(2), conv(a, b, 1)]))
    g += [nn.BatchNorm2d(32), nn.ReLU(), conv(32, 3), nn.Tanh()]
    return g, [*d, nn.ReLU(), nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(256, 1)], (-1,)


def conditional_augmented():
    g = [nn.Linear(8, 360), Dropout(0.2), nn.Unflatten(1, (20, 3, 6)), nn.Upsample(scale_factor=(3, 2), mode="bilinear")]
    g += [Residual([nn.Conv2d(20, 7, 3, 1, 1), nn.SiLU(), Residual([nn.Conv2d(7, 7, 1)]), nn.Conv2d(7, 20, 1)])]
    g += [nn.Upsample(scale_factor=2), nn.Conv2d(20, 3, (3, 4), 1, 1), nn.Tanh()]
    d = [nn.Conv2d(3, 9, 3, 1, 1), nn.LeakyReLU(0.2), Dropout(0.25, by_channel=True), nn.AvgPool2d(3, 2, 1)]
    d += [nn.Conv2d(9, 6, 3, bias=False), nn.BatchNorm2d(6), nn.LeakyReLU(0.2), Dropout(0.5), nn.AvgPool2d(2)]
    return g, [*d, nn.Flatten(), nn.Linear(90, 3)], (-1,)


name, data = sys.argv[1], np.load("photos.npz")
real = torch.from_numpy(data["x"]).permute(0, 3, 1, 2).double() / 127.5 - 1
labels, noise = torch.from_numpy(data["y"]).long(), {player: torch.from_numpy(np.load(f"{player}.npy")) for player in "dg"}
uniforms = json.loads(Path("draws.json").read_text())
PLAYERS = {"d": "discriminator", "g": "generator"}


class Gan:
    def __init__(self, seed):
        torch.manual_seed(seed)
        g, d, self.latent_shape = globals()[name]()
        self.g, self.d = Wrapped(*g).double(), Wrapped(*d).double()
        self.dropouts = [module for net in (self.g, self.d) for module in net.modules() if isinstance(module, Dropout)]
        self.margins = []
        for module in [*self.g.modules(), *self.d.modules()]:
            if isinstance(module, nn.ReLU | nn.LeakyReLU):
                module.register_forward_pre_hook(lambda _, x: self.margins.append((x[0].abs().min() / x[0].std()).item()))

    def drop(self, player):
        for place, module in enumerate(self.dropouts):
            module.key, module.first = player and int(uniforms[f"{PLAYERS[player]} dropout"][place] * 2**32), 0

    def fake(self, player):
        z = noise[player]
        z = torch.cat([z, 4 * nn.functional.one_hot(labels, 3)], 1) if name.startswith("conditional") else z
        return self.g(z.double().reshape(len(z), *self.latent_shape))

    def seen(self, player):
        """The real and the generated images of a player's step."""
        self.drop(player)
        draws = iter(uniforms[f"{PLAYERS[player]} augmentation"])
        return [augmented(x, draws) if name.endswith("augmented") else x for x in (real, self.fake(player))]

    def own(self, network, images, first=0):
        for module in self.dropouts:
            module.first = first
        output = network(images).flatten(1)
        return output[range(len(labels)), labels] if name.startswith("conditional") else output[:, 0]

    def loss(self, images, target, first=0):
        own = self.own(self.d, images, first)
        criterion = nn.BCELoss() if name == "tutorial" else nn.BCEWithLogitsLoss()
        return criterion(own, torch.full_like(own, target))

    def losses(self):
        with torch.no_grad():
            seen_real, seen_fake = self.seen("d")
        self.margins.clear()
        of_d = self.loss(seen_real, 1) + self.loss(seen_fake, 0, first=len(real))
        return {"discriminator_loss": of_d, "generator_loss": self.loss(self.seen("g")[1], 1)}

    def penalty(self, kind):
        seen_real, seen_fake = self.seen("d")
        shares = torch.tensor(uniforms["penalty mixing"][: len(real)]).double().view(-1, 1, 1, 1)
        x = (seen_real if kind == "r1" else torch.lerp(seen_fake, seen_real, shares)).detach().requires_grad_()
        logits = self.own(self.d.main[:-1] if name == "tutorial" else self.d, x)
        norms = torch.autograd.grad(logits.sum(), x, create_graph=True)[0].flatten(1).norm(dim=1)
        return 10 * (norms.square() / 2 if kind == "r1" else (norms - 1).square()).mean()

    def margin(self):
        """How near any ReLU's input comes to its kink."""
        with torch.no_grad():
            self.losses()
        return min(self.margins)


def gradients(loss, prefix, network):
    names = [key.replace("main", prefix) for key, _ in network.named_parameters()]
    names = [key.replace("body", "layers").replace("skip", "shortcut") for key in names]
    return dict(zip(names, torch.autograd.grad(loss, list(network.parameters()), materialize_grads=True)))


def save(tensors, file):
    save_file({key: value.detach().float().contiguous() for key, value in tensors.items()}, f"{file}.safetensors")


# At a kink, rounding alone decides between two gradients, so the weights that keep farthest from one are taken.
gan = max(map(Gan, range(40)), key=Gan.margin)
results = gan.losses()
results |= gradients(results["generator_loss"], "g", gan.g) | gradients(results["discriminator_loss"], "d", gan.d)
for kind in ["r1", "wgan-gp"]:
    penalty = gan.penalty(kind)
    save({"penalty": penalty} | gradients(penalty, "d", gan.d), kind)
gan.drop(None)
save(results | {"fake": gan.fake("g"), "judged": gan.d(real)}, "wanted")
print(gan.margin())
for prefix, network in [("G", gan.g), ("D", gan.d)]:
    torch.save(network.float().state_dict(), f"net{prefix}.pth")
