"""`acvi.torch` with its tensors on an NVIDIA card."""

import numpy as np
import pytest
import torch
from support import TINY
from test_optimizers import INPUTS, SETS, network

import acvi
from acvi.torch import PIACVI, Projected

pytestmark = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs an NVIDIA card")
WRAPPERS = {"piacvi": lambda *given: PIACVI(*given, inner_steps=3, first_inner_steps=3), "projected": Projected}


def backward(net, inputs):
    (net(inputs)[:, 0] - 3 * inputs[:, 0].sin()).square().mean().backward()


@pytest.mark.parametrize("constraints", SETS)
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_weights_on_a_card_follow_those_on_the_cpu(wrapper, constraints):
    def trained(device):
        net = network().to(device)
        optimizer = WRAPPERS[wrapper](torch.optim.Adam(net.parameters(), 0.05), SETS[constraints])
        for _ in range(20):
            optimizer.zero_grad()
            backward(net, INPUTS.to(device))
            optimizer.step()
        optimizer.deliver()
        assert optimizer.violation() <= 1e-6 and net[0].weight.device.type == device
        return torch.nn.utils.parameters_to_vector(net.parameters()).detach().cpu()

    torch.testing.assert_close(trained("cuda"), trained("cpu"), rtol=0, atol=1e-6)


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_step_is_refused_in_a_cuda_graph(wrapper):
    net, inputs = network(torch.float32).cuda(), INPUTS.float().cuda()
    optimizer = WRAPPERS[wrapper](torch.optim.Adam(net.parameters(), capturable=True), SETS["ball"])
    backward(net, inputs)
    optimizer.step()
    with torch.cuda.graph(torch.cuda.CUDAGraph()), pytest.raises(acvi.InputError, match="cannot be part of a CUDA graph"):
        inputs += 1
        optimizer.step()


@pytest.mark.parametrize("preset", ["digits", "framed"])
def test_a_generator_on_a_card_takes_latents_from_the_host(preset, monkeypatch):
    monkeypatch.setattr(torch.backends.cudnn, "allow_tf32", False)
    run = acvi.train(preset, out="run", settings=TINY, progress=False)
    images = acvi.torch.generator(run).cuda()(run.latents(5))
    assert images.is_cuda
    np.testing.assert_allclose(images.detach().cpu()[:, 0], run.sample(5), atol=1e-4)
