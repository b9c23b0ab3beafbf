from math import factorial

import numpy as np
import pytest
from scipy.special import eval_hermite

from ecglib.features import hermite

TIME = np.arange(-90, 91)


def test_the_functions_are_orthonormal():
    basis = hermite.hermite_functions(TIME, 15, width=8)
    np.testing.assert_allclose(basis.T @ basis, np.eye(15), atol=1e-9)


@pytest.mark.parametrize("n", [0, 1, 3, 14])
def test_the_recursion_gives_equation_2(n):
    scale = np.sqrt(8 * 2**n * factorial(n) * np.sqrt(np.pi))
    expected = np.exp(-(TIME**2) / 128) * eval_hermite(n, TIME / 8) / scale
    np.testing.assert_allclose(hermite.hermite_functions(TIME, 15, 8)[:, n], expected, atol=1e-12)


@pytest.mark.parametrize("width", [8, 25])  # at 25 the window cuts the functions off
def test_known_coefficients_are_recovered(width):
    known = np.random.default_rng(0).normal(size=(4, 15))
    windows = known @ hermite.hermite_functions(TIME, 15, width).T
    np.testing.assert_allclose(hermite.coefficients(windows, 15, width), known, atol=1e-7)


def test_a_window_is_levelled_scaled_and_padded():
    lead = np.full(400, 5.0)
    lead[[200, 210]] = 1, 7
    (window,) = hermite.qrs_windows(lead, [200])
    assert len(window) == 181
    assert {i: window[i] for i in np.flatnonzero(window)} == {90: -1, 100: 0.5}


def test_flat_stretches_and_edges_give_finite_windows():
    assert not hermite.qrs_windows(np.ones(100), [0, 50, 99]).any()


def test_other_rates_give_the_same_window():
    windows = [
        hermite.qrs_windows(np.exp(-(((np.arange(fs) / fs - 0.5) / 0.03) ** 2)), [fs // 2], fs)
        for fs in (360, 500)
    ]
    np.testing.assert_allclose(*windows, atol=0.005)


def test_rr_features_use_only_the_last_ten_intervals():
    beats = np.cumsum([0, 300, *[100] * 10, 200])
    rr = hermite.rr_features(beats, fs=100)
    np.testing.assert_allclose(rr[[1, 2, 10, 11, 12]], [[3, 3], [1, 2], [1, 1.2], [1, 1], [2, 1.1]])
