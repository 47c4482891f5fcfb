"""`acvi.torch.PIACVI` and `Projected`."""

import copy
import io
import pickle
import zipfile

import numpy as np
import pytest
import torch
from support import BALL, FIXTURES
from torch import nn
from torch.nn.utils import parameters_to_vector

import acvi
from acvi.torch import PIACVI, Projected

SIZE = 21
RANDOM = np.random.default_rng(0)
ROWS = {"kind": "halfspaces", "a": RANDOM.normal(size=(6, SIZE)), "b": RANDOM.uniform(0, 0.2, 6)}
PLANE = {"kind": "equalities", "a": RANDOM.normal(size=(2, SIZE)), "b": [0.1, -0.2]}
SMALL_BALL = {"kind": "l2-ball", "radius": 1.0}
SETS = {
    "ball": [SMALL_BALL],
    "rows": [ROWS],
    "seeded rows": [{"kind": "random-halfspaces", "count": 100}],
    "intersection": [SMALL_BALL, ROWS, {"kind": "box", "min": -0.3, "max": 0.3}],
    "equalities": [SMALL_BALL, PLANE],
}
INPUTS = torch.tensor(RANDOM.normal(size=(30, 3)))


def network(dtype=torch.float64):
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(3, 4), nn.Tanh(), nn.Linear(4, 1)).to(dtype)


def loss_of(net):
    inputs = INPUTS.to(net[0].weight.dtype)
    return (net(inputs)[:, 0] - 3 * inputs[:, 0].sin() - inputs[:, 1]).square().mean()


def weights(net):
    return parameters_to_vector(net.parameters()).detach().numpy().copy()


def train(net, optimizer, steps, sign=1):
    for _ in range(steps):
        optimizer.zero_grad()
        (sign * loss_of(net)).backward()
        optimizer.step()
    return weights(net)


def operator(x):
    net = network()
    nn.utils.vector_to_parameters(torch.tensor(x), net.parameters())
    return parameters_to_vector(torch.autograd.grad(loss_of(net), net.parameters()))


def adam(net, **options):
    return torch.optim.Adam(net.parameters(), 0.05, (0.05, 0.999), **options)


@pytest.mark.parametrize("stepper", ["adam", "plain"])
@pytest.mark.parametrize("name", SETS)
def test_piacvi_follows_the_rust_method(name, stepper):
    net = network()
    start = weights(net)
    # The papers' plain step is on the gradient over beta.
    inner = adam(net) if stepper == "adam" else torch.optim.SGD(net.parameters(), 0.05 / 0.5)
    optimizer = PIACVI(inner, SETS[name], beta=0.5, inner_steps=20, first_inner_steps=30)
    settings = {"lr": 0.05, "beta": 0.5, "inner_steps": 20, "first_inner_steps": 30, "stepper": stepper}
    for rounds, steps in enumerate([30, 20, 20, 20], 1):
        wanted = acvi.solve(operator, start, SETS[name], method="pi-acvi", settings=settings, steps=rounds)
        np.testing.assert_allclose(train(net, optimizer, steps), wanted.x, atol=1e-9, rtol=0)
    free = acvi.solve(operator, start, method="pi-acvi", settings=settings, steps=4)
    assert np.linalg.norm(free.x - wanted.x) > 0.01


@pytest.mark.parametrize("name", SETS)
def test_projected_follows_the_rust_method(name):
    net = network()
    optimizer = Projected(adam(net), SETS[name])
    assert optimizer.violation() <= 1e-5
    settings = {"lr": 0.05, "stepper": "adam", "metric": "euclidean"}
    wanted = acvi.solve(operator, weights(net), SETS[name], method="gda", settings=settings, steps=40)
    np.testing.assert_allclose(train(net, optimizer, 40), wanted.x, atol=1e-9, rtol=0)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("wrapper", [PIACVI, Projected])
@pytest.mark.parametrize("name", ["intersection", "equalities"])
def test_saved_within_a_round_it_goes_on_to_the_same_bits(wrapper, dtype, name):
    net = network(dtype)
    optimizer = wrapper(adam(net), SETS[name])
    train(net, optimizer, 27)
    file = io.BytesIO()
    torch.save([net.state_dict(), optimizer.state_dict()], file)
    twins = [copy.deepcopy((net, optimizer)), pickle.loads(pickle.dumps((net, optimizer)))]
    for loads_weights_first in (True, False):
        of_net, of_optimizer = torch.load(io.BytesIO(file.getvalue()), weights_only=True)
        loaded = network(dtype)
        if loads_weights_first:
            loaded.load_state_dict(of_net)
        twins.append((loaded, wrapper(torch.optim.Adam(loaded.parameters()), SETS[name])))
        if not loads_weights_first:
            loaded.load_state_dict(of_net)
        twins[-1][1].load_state_dict(of_optimizer)
    wanted = train(net, optimizer, 40).tobytes()
    assert [train(*twin, 40).tobytes() for twin in twins] == [wanted] * 4


def test_a_stored_state_goes_on():
    zipfile.ZipFile(FIXTURES / "python-format-1.zip").extractall()
    stored = torch.load("pi-acvi.pt", weights_only=True)
    x = stored["x"].requires_grad_()
    optimizer = PIACVI(torch.optim.Adam([x]), BALL)
    optimizer.load_state_dict(stored["optimizer"])
    for _ in range(10):
        x.grad = x.detach() - 3
        optimizer.step()
    torch.testing.assert_close(x.detach(), stored["x after 10 more steps"], atol=1e-12, rtol=0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("wrapper", [PIACVI, Projected])
def test_groups_schedulers_and_hooks_work_as_on_the_plain_optimizer(wrapper):
    def trained(wrap):
        net = network()
        inner = torch.optim.AdamW([{"params": net[0].parameters(), "lr": 0.1}], 0.01)
        optimizer = wrap(inner)
        optimizer.add_param_group({"params": net[2].parameters(), "weight_decay": 0.5})
        scheduler = torch.optim.lr_scheduler.OneCycleLR(optimizer, [0.1, 0.02], total_steps=30)
        heard = []
        optimizer.register_step_post_hook(lambda *_: heard.append("step"))
        optimizer.register_state_dict_pre_hook(lambda _: heard.append("save"))
        scaler = torch.amp.GradScaler("cpu")
        for _ in range(29):
            optimizer.zero_grad()
            scaler.scale(loss_of(net)).backward()
            scaler.step(optimizer)
            scaler.update()
            scheduler.step()
            optimizer.load_state_dict(optimizer.state_dict())
        assert heard == ["step", "save"] * 29 and optimizer.param_groups is inner.param_groups
        return weights(net)

    options = {"beta": 1e-300} if wrapper is PIACVI else {}
    wide = [{"kind": "l2-ball", "radius": 100}]
    np.testing.assert_allclose(trained(lambda inner: wrapper(inner, wide, **options)), trained(lambda inner: inner), atol=1e-12)


def test_gradients_stay_and_maximising_mirrors_minimising():
    net = network()
    wanted = train(net, PIACVI(adam(net), SETS["ball"], 0.5), 45)
    net = network()
    optimizer = PIACVI(adam(net, maximize=True), SETS["ball"], 0.5)
    np.testing.assert_array_equal(train(net, optimizer, 45, sign=-1), wanted)
    before = net[0].weight.grad.clone()
    optimizer.step()
    assert torch.equal(net[0].weight.grad, before)


def test_lbfgs_with_a_closure_reaches_the_constrained_minimum():
    x = torch.zeros(2, dtype=torch.float64, requires_grad=True)
    optimizer = PIACVI(torch.optim.LBFGS([x], line_search_fn="strong_wolfe"), BALL, beta=2, inner_steps=1)

    def closure():
        optimizer.zero_grad()
        loss = (x - torch.tensor([3.0, 4.0])).square().sum()
        loss.backward()
        return loss

    losses = [optimizer.step(closure).item() for _ in range(40)]
    assert (losses[0], losses[-1]) == (25, pytest.approx(9, abs=1e-3))
    np.testing.assert_allclose(x.detach(), [1.2, 1.6], atol=1e-4)


def test_delivery_is_feasible_by_name_and_need_not_disturb_training():
    def make():
        torch.manual_seed(0)
        net = nn.Sequential(nn.Conv2d(3, 64, 3), nn.Conv2d(64, 128, 3), nn.Conv2d(1, 1, 1)).to(memory_format=torch.channels_last)
        constraints = [
            {"kind": "spectral-norm", "max": 0.5, "parameters": "0.*"},
            {"kind": "l2-ball", "radius": 1, "parameters": ["1.weight"]},
        ]
        return net, PIACVI(torch.optim.Adam(net.named_parameters(), fused=True), constraints, inner_steps=2)

    def step(net, optimizer):
        optimizer.zero_grad()
        net[:2](torch.ones(1, 3, 5, 5)).sum().backward()
        optimizer.step()

    (net, optimizer), (undisturbed, other) = make(), make()
    for _ in range(5):
        step(net, optimizer)
        step(undisturbed, other)
        with optimizer.delivered():
            assert optimizer.violation() == 0
    assert optimizer.violation() > 0.1
    assert all(map(torch.equal, net.parameters(), undisturbed.parameters()))
    optimizer.deliver()
    assert 0.4999 < torch.linalg.matrix_norm(net[0].weight.double().flatten(1), 2) <= 0.5
    assert net[1].weight.double().norm() <= 1 and torch.equal(net[1].bias, undisturbed[1].bias)
    torch.testing.assert_close(net[1].weight, undisturbed[1].weight / undisturbed[1].weight.norm())


def test_piacvi_projects_once_a_round(monkeypatch):
    projections = []
    project = acvi._sets.WeightSet.project
    monkeypatch.setattr(acvi._sets.WeightSet, "project", lambda *given: projections.append(1) or project(*given))
    net = network()
    train(net, PIACVI(adam(net), SETS["intersection"], inner_steps=20), 65)
    assert len(projections) == 3


def test_what_is_wrong_is_named():
    net = network()
    piacvi = PIACVI(adam(net), [ROWS])
    train(net, piacvi, 1)
    other = nn.Sequential(nn.Linear(4, 3), nn.Linear(3, 1)).double()
    for call, message in [
        (lambda: PIACVI(net.parameters(), BALL), "`optimizer` must be"),
        (lambda: PIACVI(piacvi, BALL), "constrained already"),
        (lambda: PIACVI(adam(net), BALL, beta=0), "`beta`"),
        (lambda: PIACVI(adam(net), BALL, inner_steps=0), "`inner_steps`"),
        (lambda: PIACVI(adam(network(torch.bfloat16)), BALL), "float32"),
        (lambda: PIACVI(adam(net), [{**BALL[0], "parameters": "*.weight"}]), "named_parameters"),
        (lambda: Projected(adam(net[0]), [ROWS]), "21 numbers.*16 coordinates"),
        (lambda: piacvi.add_param_group({"params": other.parameters()}), "21 numbers"),
        (lambda: Projected(adam(net), BALL).load_state_dict(piacvi.state_dict()), "is of pi-acvi"),
        (lambda: PIACVI(adam(other), BALL).load_state_dict(piacvi.state_dict()), "another network"),
        (lambda: piacvi.load_state_dict({"acvi": {"format": 2}}), "upgrade acvi"),
    ]:
        with pytest.raises(acvi.InputError, match=message):
            call()
    assert len(piacvi.param_groups) == 1
    with pytest.warns(acvi.AcviWarning, match="starts afresh"):
        piacvi.load_state_dict(adam(net).state_dict())
    with pytest.warns(acvi.AcviWarning, match="need no gradient"):
        PIACVI(adam(other.requires_grad_(False)), BALL)
    net[0].bias.data[0] = np.nan
    with pytest.raises(acvi.DivergedError, match="not finite"):
        Projected(adam(net), [{"kind": "box", "max": 1}])
