"""Saved models were trained on NumPy's values, so the quick forms must equal them exactly."""

import numpy as np
import pytest

from ecglib.arrays import gaps_as_zeros, median, quantile, without_gaps


@pytest.mark.parametrize("shape", [(1,), (2,), (11,), (12,), (401,), (10, 7, 3)])
def test_medians_and_quantiles_are_numpys(shape):
    values = np.random.default_rng(0).normal(size=shape)
    np.testing.assert_array_equal(median(values), np.median(values, axis=0))
    for share in np.linspace(0, 1, 21):
        np.testing.assert_array_equal(quantile(values, share), np.quantile(values, share, axis=0))


def test_the_median_of_whole_numbers_may_lie_between_them():
    assert median(np.array([4, 1, 2, 9])) == 3
    assert median(np.array([1, 2])) == 1.5


def test_gaps_become_zeros_in_a_copy():
    signal = np.array([1.0, np.nan, -2.0])
    assert gaps_as_zeros(signal).tolist() == [1, 0, -2]
    assert np.isnan(signal[1])


def test_gaps_are_left_out_and_the_order_is_kept():
    assert without_gaps(np.array([3.0, np.nan, 0.0, -2.0])).tolist() == [3, 0, -2]
