"""Save two networks as netG.pth and netD.pth, and their outputs, losses and gradients in f64 as wanted.safetensors.

Usage: networks.py NAME, beside photos.npz and each player's noise in d.npy and g.npy.
"""

import sys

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


name, data = sys.argv[1], np.load("photos.npz")
real = torch.from_numpy(data["x"]).permute(0, 3, 1, 2).double() / 127.5 - 1
labels, noise = torch.from_numpy(data["y"]).long(), {player: torch.from_numpy(np.load(f"{player}.npy")) for player in "dg"}


def play(seed):
    """The networks, their results, and how near any ReLU's input came to its kink."""
    torch.manual_seed(seed)
    g, d, latent_shape = globals()[name]()
    g, d, margins = Wrapped(*g).double(), Wrapped(*d).double(), []
    for module in [*g.main, *d.main]:
        if isinstance(module, nn.ReLU | nn.LeakyReLU):
            module.register_forward_pre_hook(lambda _, x: margins.append((x[0].abs().min() / x[0].std()).item()))
    is_conditional = name.startswith("conditional")

    def fake(player):
        z = torch.cat([noise[player], 4 * nn.functional.one_hot(labels, 3)], 1) if is_conditional else noise[player]
        return g(z.double().reshape(len(z), *latent_shape))

    def loss(images, target):
        output = d(images).flatten(1)
        own = output[range(len(labels)), labels] if is_conditional else output[:, 0]
        criterion = nn.BCELoss() if name == "tutorial" else nn.BCEWithLogitsLoss()
        return criterion(own, torch.full_like(own, target))

    with torch.no_grad():
        for_d = fake("d")
    margins.clear()
    results = {"fake": fake("g"), "judged": d(real)}
    results |= {"discriminator_loss": loss(real, 1) + loss(for_d, 0), "generator_loss": loss(results["fake"], 1)}
    return g, d, results, min(margins)


# At a kink, rounding alone decides between two gradients, so the weights that keep farthest from one are taken.
with torch.no_grad():
    best = max(range(40), key=lambda seed: play(seed)[3])
g, d, results, margin = play(best)
for prefix, network, loss in [("g", g, "generator_loss"), ("d", d, "discriminator_loss")]:
    gradients = torch.autograd.grad(results[loss], list(network.parameters()))
    results |= {key.replace("main", prefix): gradient for (key, _), gradient in zip(network.named_parameters(), gradients)}
    torch.save(network.float().state_dict(), f"net{prefix.upper()}.pth")
save_file({key: value.detach().float().contiguous() for key, value in results.items()}, "wanted.safetensors")
print(margin)
