"""NumPy's results to the last bit, in a fraction of its time.

One ECG calls for hundreds of small medians and quantiles. NumPy's own are made for any array, and
spend longer on their arguments than on the numbers.
"""

from typing import Any

import numpy as np

from ecglib.record import Array


def median(values: Array) -> Any:
    """As ``np.median`` along the first axis, of one or more values and no NaN."""
    ordered = np.sort(values, axis=0)
    return (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


def quantile(values: Array, share: float) -> Any:
    """As ``np.quantile`` along the first axis, of one or more values and no NaN."""
    ordered = np.sort(values, axis=0)
    place, fraction = divmod(share * (len(ordered) - 1), 1)
    below = ordered[int(place)]
    above = ordered[min(int(place) + 1, len(ordered) - 1)]
    if fraction < 0.5:  # counting from the nearer value rounds less
        return below + (above - below) * fraction
    return above - (above - below) * (1 - fraction)


def without_gaps(values: Array) -> Array:
    """Those that are not NaN, as :func:`median` and :func:`quantile` need them."""
    return values[~np.isnan(values)]


def gaps_as_zeros(signal: Array) -> Array:
    """As ``np.nan_to_num``, for values that are never infinite."""
    return np.where(np.isnan(signal), 0, signal)
