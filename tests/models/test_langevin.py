import numpy as np
from scipy.optimize import approx_fprime
from sklearn.datasets import make_classification, make_moons

from ecglib.models import langevin
from ecglib.models.langevin import LangevinMLP


def test_a_step_is_momentum_minus_the_numerical_gradient():
    rng = np.random.default_rng(0)
    X, targets = rng.normal(size=(10, 3)), rng.integers(2, size=(10, 1)).astype(float)
    weights = rng.normal(size=(4, 4)), rng.normal(size=(1, 5))

    def half_error(flat):
        _, outputs = langevin.forward([flat[:16].reshape(4, 4), flat[16:].reshape(1, 5)], X)
        return np.mean((outputs - targets) ** 2) / 2

    slopes = np.append(*langevin.gradients(weights, X, targets))
    step = langevin.langevin_step(np.ones(21), slopes, rate=0.5, momentum=0.7, noise=0)
    gradient = approx_fprime(np.append(*weights), half_error)
    np.testing.assert_allclose(step, 0.7 - 0.5 * gradient, atol=1e-6)


def test_the_noise_has_the_stated_size():
    added = []

    def step(last_step, gradient, rate, momentum, noise):
        added.append(noise)
        return 0 * noise

    LangevinMLP(400, noise=0.3, max_epochs=1, langevin_step=step).fit(*make_moons(30))
    assert 0.28 < added[0].std() < 0.32


def test_it_learns_a_curved_boundary():
    X, y = make_moons(800, noise=0.1, random_state=0)
    assert LangevinMLP().fit(X[:400], y[:400]).score(X[400:], y[400:]) > 0.95


def test_it_stops_early_on_noisy_labels():
    model = LangevinMLP().fit(*make_classification(200, 24, flip_y=0.5, random_state=0))
    assert len(model.errors_) < 30
    assert model.errors_[-1] <= model.stopping_error_ < min(model.errors_[:-1], default=1)
