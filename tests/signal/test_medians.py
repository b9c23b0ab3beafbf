import numpy as np
import pytest

from ecglib.signal.medians import median, quantile


@pytest.mark.parametrize("n", [1, 2, 7, 10])
def test_they_are_numpys_to_the_last_bit(n):
    values = np.random.default_rng(n).normal(size=(n, 3))
    np.testing.assert_array_equal(median(values), np.median(values, axis=0))
    for share in (0, 0.15, 0.6, 0.8, 1):
        np.testing.assert_array_equal(quantile(values, share), np.quantile(values, share, axis=0))
