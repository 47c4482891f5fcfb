"""A plain PyTorch DCGAN. The lines marked "added" keep each network's weights in a ball, by PI-ACVI.

Example: python python/examples/dcgan.py --updates 2000
"""

import argparse

import torch
from torch import nn
from torch.nn.functional import softplus

import acvi

LATENT = 64
BATCH = 50


def generator() -> nn.Module:
    def up(inputs: int, outputs: int, kernel: int, stride: int, padding: int) -> list[nn.Module]:
        return [nn.ConvTranspose2d(inputs, outputs, kernel, stride, padding, bias=False), nn.BatchNorm2d(outputs), nn.ReLU()]

    layers = [*up(LATENT, 128, 3, 1, 0), *up(128, 64, 3, 2, 0), *up(64, 32, 4, 2, 1)]
    return nn.Sequential(*layers, nn.ConvTranspose2d(32, 1, 4, 2, 1), nn.Tanh())


def discriminator() -> nn.Module:
    def down(inputs: int, outputs: int) -> list[nn.Module]:
        return [nn.Conv2d(inputs, outputs, 4, 2, 1, bias=False), nn.BatchNorm2d(outputs), nn.LeakyReLU(0.2)]

    return nn.Sequential(nn.Conv2d(1, 16, 4, 2, 1), nn.LeakyReLU(0.2), *down(16, 32), *down(32, 64), nn.Conv2d(64, 1, 3))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--updates", type=int, default=2000)
    parser.add_argument("--device", default="cpu")
    options = parser.parse_args()
    torch.manual_seed(0)
    digits = torch.from_numpy(acvi.read_images("mnist-sample").images).to(options.device)[:, None] / 127.5 - 1
    g = generator().to(options.device)
    d = discriminator().to(options.device)

    def fake(count: int) -> torch.Tensor:
        images: torch.Tensor = g(torch.randn(count, LATENT, 1, 1, device=options.device))
        return images

    g_optimizer: torch.optim.Optimizer = torch.optim.Adam(g.parameters(), 1e-3, (0.5, 0.999))
    d_optimizer: torch.optim.Optimizer = torch.optim.Adam(d.parameters(), 1e-3, (0.5, 0.999))
    ball = [{"kind": "l2-ball", "radius": 15.0}]  # added
    g_optimizer = acvi.torch.PIACVI(g_optimizer, ball)  # added
    d_optimizer = acvi.torch.PIACVI(d_optimizer, ball)  # added

    for _ in range(options.updates):
        real = digits[torch.randint(len(digits), (BATCH,))]
        d_optimizer.zero_grad()
        (softplus(-d(real)).mean() + softplus(d(fake(BATCH).detach())).mean()).backward()
        d_optimizer.step()
        g_optimizer.zero_grad()
        softplus(-d(fake(BATCH))).mean().backward()
        g_optimizer.step()

    g_optimizer.deliver()  # added
    d_optimizer.deliver()  # added

    with torch.no_grad():
        # Batch norm's running statistics must be those of the final weights.
        for _ in range(50):
            fake(BATCH)
        g.eval()
        print(f"FID {acvi.scores(fake(2000) / 2 + 0.5, 'mnist-sample')['fid']:.2f}")
    torch.save(g.state_dict(), "generator.pt")


if __name__ == "__main__":
    main()
