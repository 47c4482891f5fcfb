"""`acvi.torch.generator`."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest
import safetensors.numpy
import torch
from support import ROOT, TINY, command

import acvi
from acvi.torch import SampleProjection, generator

PRESETS = sorted(file.stem for file in (ROOT / "configs").glob("*.toml"))
RANDOM = np.random.default_rng(0)
ROWS = RANDOM.normal(size=(5, 216))
LAWS = RANDOM.normal(size=(3, 216))
EVERY_KIND = [
    {"kind": "halfspaces", "a": ROWS, "b": ROWS.sum(1) * 0.3},
    {"kind": "equalities", "a": LAWS, "b": LAWS.sum(1) * 0.3},
    {"kind": "box", "min": -np.inf, "max": np.linspace(0.4, 1, 216)},
    {"kind": "l2-ball", "radius": 5},
    {"kind": "mean-ink", "min": 0.3},
]
EVERY_KIND = [{**table, "on": "each-sample"} for table in EVERY_KIND]


def pixels(images):
    """In the order of `acvi sample`."""
    return images.detach().permute(0, 2, 3, 1).flatten(1).double().numpy()


def trained(preset, digits, updates=5):
    settings = {"updates": updates, "batch": 16, "eval.every": 0, "method.first_inner_steps": 1}
    return acvi.train(preset, *digits, out="run", settings=settings)


@pytest.mark.parametrize("preset", PRESETS)
def test_it_gives_the_commands_images_for_every_preset(preset, digits):
    run = trained(preset, digits, 2 if preset in ("tutorial", "residual") else 5)
    command("sample", "run", "--count", 40, "--seed", 3, "--out", "samples.npy")
    wanted = np.load("samples.npy").reshape(40, -1)
    images = generator(run)(torch.from_numpy(run.latents(40, seed=3)))
    assert images.shape == (40, *run.shape) and wanted.std(0).max() > 1e-2
    np.testing.assert_allclose(pixels(images), wanted, atol=1e-4, rtol=0)


def test_every_layer_and_every_kind_of_constraint_carry_over_and_survive_a_copy():
    layers = [{"kind": "linear", "outputs": 24}, "batch-norm", "gelu", {"kind": "reshape", "shape": [2, 4, 3]}, "silu"]
    layers += [{"kind": "conv-transpose", "outputs": 4, "kernel": [2, 3], "stride": [2, 3]}, "leaky-relu", "elu"]
    block = ["upsample", "batch-norm", "dropout", {"kind": "conv", "kernel": 3, "padding": 1}, "avg-pool"]
    layers += [{"kind": "residual", "layers": block}, {"kind": "residual", "layers": ["tanh"], "shortcut": ["silu"]}]
    layers += [{"kind": "conv", "kernel": 3, "padding": 1}, "sigmoid"]
    settings = {**TINY, "model.generator": layers}
    run = acvi.train(data=RANDOM.random((30, 8, 9, 3)), out="run", settings=settings, constraints=EVERY_KIND)
    latents = torch.from_numpy(run.latents(20))
    net = generator("run")
    for twin in (net, copy.deepcopy(net), pickle.loads(pickle.dumps(net))):
        np.testing.assert_allclose(pixels(twin(latents)), run.sample(20).reshape(20, -1), atol=1e-4, rtol=0)
    assert torch.autograd.gradcheck(net.double(), latents[:1].double().requires_grad_(), fast_mode=True)


def test_a_conditional_one_takes_labels(digits):
    images, labels = digits
    run = acvi.train("digits", images[labels >= 6], labels[labels >= 6], out="run", settings=TINY)
    seed = torch.random.get_rng_state()
    net = generator(run)
    assert torch.equal(seed, torch.random.get_rng_state())
    latents = torch.from_numpy(run.latents(30))[:, : net.latent]
    np.testing.assert_allclose(net(latents, torch.from_numpy(run.labels(30))).detach()[:, 0], run.sample(30), atol=1e-4)
    np.testing.assert_allclose(net(latents[:, :, None, None], 7).detach()[:, 0], run.sample(30, label=7), atol=1e-4)
    for wrong, message in [(None, "with `labels`"), (5, r"has 5; the choices are \[6, 7, 8, 9\]"), ([6, 7], "2 `labels`")]:
        with pytest.raises(acvi.InputError, match=message):
            net(latents, wrong)


def test_the_layer_gives_the_nearest_image_and_its_gradient():
    layer = SampleProjection(EVERY_KIND, (3, 8, 9))
    images = torch.tensor(np.random.default_rng(1).uniform(-0.3, 1.3, (2, 3, 8, 9)), requires_grad=True)
    for target, found in zip(pixels(images), pixels(layer(images)), strict=True):
        x = cp.Variable(216)
        limits = [x >= 0, x <= np.linspace(0.4, 1, 216), cp.norm(x) <= 5, cp.mean(x) >= 0.3]
        rows = [ROWS @ (x - 0.3) <= 0, LAWS @ (x - 0.3) == 0]
        cp.Problem(cp.Minimize(cp.sum_squares(x - target)), limits + rows).solve(cp.SCS, eps=1e-9)
        np.testing.assert_allclose(found, x.value, atol=1e-5, rtol=0)
    assert torch.autograd.gradcheck(layer, images)


def test_an_exports_tensors_state_the_same_set():
    run = acvi.train(data=RANDOM.random((30, 8, 9, 3)), out="run", settings=TINY, constraints=EVERY_KIND)
    command("export", "run", "--out", "gan.safetensors")
    c = {name.removeprefix("each_sample."): tensor for name, tensor in safetensors.numpy.load_file("gan.safetensors").items()}
    image = torch.tensor(np.random.default_rng(2).uniform(-0.3, 1.3, (1, 3, 8, 9)))
    x = cp.Variable(216)
    stated = [x >= c["min"], x <= c["max"], c["A_eq"] @ x == c["b_eq"], c["A"] @ x <= c["b"], cp.norm(x) <= c["radius"]]
    cp.Problem(cp.Minimize(cp.sum_squares(x - pixels(image)[0])), stated).solve(cp.SCS, eps=1e-9)
    np.testing.assert_allclose(pixels(generator(run).projection(image))[0], x.value, atol=1e-5, rtol=0)


def assert_has_little_ink(images):
    assert 0.0979 < images.mean(1).max() <= 0.098


def assert_is_framed(images):
    y, x = np.mgrid[:28, :28]
    assert not images[:, np.isin(y, [0, 27]).ravel() | np.isin(x, [0, 27]).ravel()].any()
    for law in [(y - 13.5) * (x - 13.5), 0.5 - x % 2, 0.5 - y % 2, 0.5 - (x + y) % 2]:
        assert abs(images @ law.ravel()).max() <= 1e-5 * np.linalg.norm(law)


@pytest.mark.parametrize(("preset", "check"), [("ink-budget", assert_has_little_ink), ("framed", assert_is_framed)])
def test_ten_thousand_samples_break_nothing_and_the_gradient_is_right(preset, check, digits):
    net = generator(trained(preset, digits, 60))
    torch.manual_seed(0)
    with torch.no_grad():
        images = np.concatenate([pixels(net(latents)) for latents in torch.randn(10, 1000, 128)])
    assert images.min() >= 0 and images.max() <= 1
    check(images)
    assert torch.autograd.gradcheck(net.double(), torch.randn(1, 128, dtype=torch.float64, requires_grad=True))
