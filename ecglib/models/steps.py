"""The check on a step of a method that a reader has replaced."""

from typing import Any

import numpy as np

from ecglib.record import Array


def checked(step: str, result: Any, shape: tuple[int, ...]) -> Array:
    """The step's result as an array. A mistake in it would otherwise surface far from its cause."""
    values = np.asarray(result, dtype=float)
    if values.shape != shape:
        raise ValueError(f"The step {step} gave the shape {values.shape}, where {shape} is needed.")
    if not np.isfinite(values).all():
        raise ValueError(f"The step {step} gave NaN or infinity. Does it overflow, or divide by 0?")
    return values
