"""NumPy's median and quantile to the last bit, in a fraction of their time.

One ECG calls for a hundred small ones, and NumPy spends longer on their arguments than on the
numbers. Both work along the first axis, on one or more values and no NaN.
"""

from typing import Any

import numpy as np

from ecglib.record import Array


def median(values: Array) -> Any:
    """The middle value, or the mean of the two middle ones."""
    ordered = np.sort(values, axis=0)
    return (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


def quantile(values: Array, share: float) -> Any:
    """The value below which this share of them lies."""
    ordered = np.sort(values, axis=0)
    place, fraction = divmod(share * (len(ordered) - 1), 1)
    below = ordered[int(place)]
    above = ordered[min(int(place) + 1, len(ordered) - 1)]
    if fraction < 0.5:  # counting from the nearer value rounds less
        return below + (above - below) * fraction
    return above - (above - below) * (1 - fraction)
