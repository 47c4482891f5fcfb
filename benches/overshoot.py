"""Show why extragradient lags on a GAN: how a player's gradient turns when weights are extrapolated.

It trains the width-16 DCGAN by simultaneous extragradient with one Adam. At each update, it takes each player's
gradient again on the same batch, with only its own weights extrapolated, and with only its opponent's.
Prints the mean cosine between each of those and the first gradient.
"""

import argparse
import json
import statistics
from collections import defaultdict

import torch
from torch import Tensor
from torch.func import functional_call
from torch.nn.functional import cosine_similarity, softplus
from torch_gan import LATENT, ROOT, discriminator, generator, images

BATCH = 50
NETWORKS = {"discriminator": discriminator, "generator": generator}
Point = dict[str, Tensor]


class Game:
    def __init__(self) -> None:
        self.networks = {player: make(16) for player, make in NETWORKS.items()}
        self.real = 2 * images(ROOT / "datasets/mnist-sample-images-idx3-ubyte.gz") - 1

    def start(self) -> Point:
        return {player: torch.cat([p.detach().flatten() for p in net.parameters()]) for player, net in self.networks.items()}

    def draw(self) -> tuple[Tensor, Tensor]:
        return self.real[torch.randint(len(self.real), (BATCH,))], torch.randn(BATCH, LATENT, 1, 1)

    def run(self, player: str, point: Point, inputs: Tensor) -> Tensor:
        named = dict(self.networks[player].named_parameters())
        pieces = point[player].split([p.numel() for p in named.values()])
        weights = {name: piece.view_as(p) for (name, p), piece in zip(named.items(), pieces)}
        return functional_call(self.networks[player], weights, inputs)

    def gradient(self, player: str, point: Point, batch: tuple[Tensor, Tensor]) -> Tensor:
        real, latents = batch
        point = point | {player: point[player].detach().requires_grad_()}
        of_fake = self.run("discriminator", point, self.run("generator", point, latents))
        if player == "generator":
            loss = softplus(-of_fake).mean()
        else:
            loss = softplus(-self.run("discriminator", point, real)).mean() + softplus(of_fake).mean()
        return torch.autograd.grad(loss, point[player])[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lr", type=float, default=1e-2)
    parser.add_argument("--beta1", type=float, default=0.05)
    parser.add_argument("--updates", type=int, default=200)
    args = parser.parse_args()
    torch.manual_seed(0)
    game = Game()
    point = game.start()
    moving = game.start()
    adam = torch.optim.Adam(moving.values(), args.lr, (args.beta1, 0.999))

    def step(start: Point, gradients: Point) -> Point:
        for player, weights in moving.items():
            weights.copy_(start[player])
            weights.grad = gradients[player]
        adam.step()
        return {player: weights.clone() for player, weights in moving.items()}

    cosines = defaultdict(list)
    for _ in range(args.updates):
        batch = game.draw()
        first = {player: game.gradient(player, point, batch) for player in NETWORKS}
        ahead = step(point, first)
        for player in NETWORKS:
            for whose, at in {"own": point | {player: ahead[player]}, "opponent's": ahead | {player: point[player]}}.items():
                cosine = cosine_similarity(first[player], game.gradient(player, at, batch), dim=0)
                cosines[f"{player}, {whose} weights"].append(cosine.item())
        batch = game.draw()
        point = step(point, {player: game.gradient(player, ahead, batch) for player in NETWORKS})
    print(json.dumps({name: round(statistics.mean(values), 2) for name, values in cosines.items()}))


if __name__ == "__main__":
    main()
