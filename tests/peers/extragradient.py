"""Print the weights of both networks after some updates of the extragradient in the ACVI papers' code, in f64.

Usage: extragradient.py RADIUS METRIC, beside real.npy, and PLAYER.npy and PLAYER-latents.npy for each player.
"""

import copy
import json
import sys

import numpy as np
import torch
from scipy.optimize import brentq
from torch import nn
from torch.nn.functional import softplus
from torch.nn.utils import parameters_to_vector, vector_to_parameters

radius, metric = float(sys.argv[1]), sys.argv[2]
real = torch.from_numpy(np.load("real.npy")).double() / 255
latents = {name: iter(torch.from_numpy(np.load(f"{name}-latents.npy")).double()) for name in ("discriminator", "generator")}


def flat(net):
    return parameters_to_vector(net.parameters()).detach()


def project(net, weights):
    x = flat(net)
    if x.norm() > radius:
        multiplier = brentq(lambda nu: (x * weights / (weights + nu)).norm().item() - radius, 0, 1e6, xtol=1e-30, maxiter=999)
        vector_to_parameters(x * weights / (weights + multiplier), net.parameters())


def descend(net, adam, loss):
    adam.zero_grad()
    loss.backward(inputs=list(net.parameters()))
    adam.step()
    squares = [state["exp_avg_sq"].flatten() / (1 - 0.999 ** state["step"].item()) for state in adam.state.values()]
    project(net, torch.cat(squares).sqrt() + 1e-8 if metric == "adam" else 1.0)


def discriminator_loss(d, g):
    return softplus(-d(real)).mean() + softplus(d(g(next(latents["discriminator"])))).mean()


def generator_loss(d, g):
    return softplus(-d(g(next(latents["generator"])))).mean()


d = nn.Sequential(nn.Conv2d(1, 20, 4, 4, bias=False), nn.BatchNorm2d(20), nn.SiLU(), nn.Conv2d(20, 1, 7)).double()
g = nn.Sequential(nn.ConvTranspose2d(128, 8, 7, bias=False), nn.BatchNorm2d(8), nn.SiLU(), nn.ConvTranspose2d(8, 1, 4, 4))
g = g.append(nn.Tanh()).double()
for net, name in [(d, "discriminator"), (g, "generator")]:
    vector_to_parameters(torch.from_numpy(np.load(f"{name}.npy")).double(), net.parameters())
    project(net, 1.0)
d_ahead, g_ahead = copy.deepcopy(d), copy.deepcopy(g)
adams = {net: torch.optim.Adam(net.parameters(), 1e-3, (0.05, 0.999)) for net in (d, g, d_ahead, g_ahead)}
for _ in range(len(np.load("generator-latents.npy")) // 2):
    d_ahead.load_state_dict(d.state_dict())
    g_ahead.load_state_dict(g.state_dict())
    descend(d_ahead, adams[d_ahead], discriminator_loss(d_ahead, g))
    descend(g_ahead, adams[g_ahead], generator_loss(d, g_ahead))
    descend(d, adams[d], discriminator_loss(d, g_ahead))
    descend(g, adams[g], generator_loss(d_ahead, g))
print(json.dumps(torch.cat([flat(d), flat(g)]).tolist()))
