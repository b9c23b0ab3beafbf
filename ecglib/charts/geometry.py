"""ECG paper, as both the book's charts and the printed report draw it."""

from collections.abc import Sequence

import numpy as np

from ecglib.record import Array

SPEED = 25  # mm/s
GAIN = 10  # mm/mV
SMALL_SQUARE = 1  # mm
LARGE_SQUARE = 5

PAPER = "#fff7f5"
GRID = "#e58f8a"
INK = "#1a1a1a"
LABEL = "#0b5a8f"


def reach(millivolts: Array) -> tuple[float, float]:
    """How far a trace goes above its zero, and how far below."""
    values = np.nan_to_num(millivolts)
    return float(values.max(initial=0)), float(-values.min(initial=0))


def whole_squares(millimetres: float) -> float:
    """The next large square beyond, so that no trace touches its neighbour."""
    return LARGE_SQUARE * float(np.ceil(millimetres / LARGE_SQUARE + 0.1))


def stacked(
    traces: Sequence[Array], gain: float = GAIN, headroom: float = 0
) -> tuple[list[float], float]:
    """Each trace's zero, on a grid line, and the height of them all: in mm from the top."""
    zeros, height = [], 0.0
    for trace in traces:
        above, below = (whole_squares(gain * millivolts) for millivolts in reach(trace))
        zeros.append(height + max(above, headroom))
        height = zeros[-1] + below
    return zeros, height
