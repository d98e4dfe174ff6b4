import numpy as np
import pytest

import volley_he

pytestmark = pytest.mark.torch


@pytest.fixture
def torch():
    import torch

    torch.manual_seed(0)
    return torch


def test_a_module_matches_its_own_outputs_and_stays_as_it_was(torch):
    nn = torch.nn

    class Square(nn.Module):
        def forward(self, x):
            return x * x

    layers = [nn.Conv2d(1, 2, 3), nn.BatchNorm2d(2), Square(), nn.Dropout(), nn.Flatten()]
    module = nn.Sequential(*layers, nn.Linear(72, 3))
    images = torch.rand(20, 8, 8, requires_grad=True)
    result = volley_he.run(module, images)
    assert module.training
    expected = module.eval()(images[:, None]).detach().numpy()
    np.testing.assert_allclose(result.scores, expected, atol=2e-3)

    np.save("x.npy", images.detach())
    with pytest.raises(TypeError, match="input_shape"):
        volley_he.run(module, "x.npy")
    with pytest.raises(volley_he.VolleyError, match=r"shape \(9, 9\)"):
        volley_he.run(module, torch.rand(4, 9, 9))
    result = volley_he.run(module, "x.npy", input_shape=(1, 8, 8), simulate=True)
    np.testing.assert_allclose(result.scores, expected, atol=2e-3)


def test_separate_parties_run_a_relu_network_on_signals(torch):
    nn = torch.nn
    module = nn.Sequential(nn.Conv1d(2, 3, 3), nn.ReLU(), nn.Flatten(), nn.Linear(42, 2))
    train, test = torch.randn(2000, 2, 16), torch.randn(32, 2, 16)
    secret, public = volley_he.keygen(volley_he.plan(module, calibrate=train))
    model = volley_he.encrypt_model(module, public, calibrate=train)
    results = volley_he.evaluate(model, volley_he.encrypt(test, public), public)
    result = volley_he.decrypt(results, secret)
    expected = module(test).detach().numpy()
    np.testing.assert_allclose(result.scores, expected, atol=0.05)
    assert (result.predictions == expected.argmax(1)).sum() >= 30
