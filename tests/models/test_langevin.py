import numpy as np
from scipy.optimize import approx_fprime
from sklearn.datasets import make_classification, make_moons

from ecglib.models import langevin
from ecglib.models.langevin import LangevinMLP


def one_step(rate, momentum, noise, n_hidden=4):
    rng = np.random.default_rng(0)
    X, targets = rng.normal(size=(10, 3)), rng.integers(2, size=(10, 1)).astype(float)
    weights = rng.normal(size=(n_hidden, 4)), rng.normal(size=(1, n_hidden + 1))
    before, steps = [w.copy() for w in weights], tuple(np.ones_like(w) for w in weights)
    langevin._epoch(X, targets, weights, steps, rate, momentum, noise, rng)
    return (
        X,
        targets,
        before,
        np.concatenate([(a - b).ravel() for a, b in zip(weights, before, strict=True)]),
    )


def test_a_step_is_momentum_minus_the_numerical_gradient():
    X, targets, before, step = one_step(rate=0.5, momentum=0.7, noise=0.0)

    def half_error(flat):
        _, outputs = langevin.forward([flat[:16].reshape(4, 4), flat[16:].reshape(1, 5)], X)
        return np.mean((outputs - targets) ** 2) / 2

    gradient = approx_fprime(np.concatenate([w.ravel() for w in before]), half_error)
    np.testing.assert_allclose(step, 0.7 - 0.5 * gradient, atol=1e-6)


def test_the_noise_has_the_stated_size():
    *_, step = one_step(rate=0.0, momentum=0.0, noise=0.3, n_hidden=400)
    assert 0.28 < step.std() < 0.32


def test_it_learns_a_curved_boundary():
    X, y = make_moons(800, noise=0.1, random_state=0)
    assert LangevinMLP().fit(X[:400], y[:400]).score(X[400:], y[400:]) > 0.95


def test_it_stops_early_on_noisy_labels():
    model = LangevinMLP().fit(*make_classification(200, 24, flip_y=0.5, random_state=0))
    assert len(model.errors_) < 30
    assert model.errors_[-1] <= model.stopping_error_ < min(model.errors_[:-1], default=1)
