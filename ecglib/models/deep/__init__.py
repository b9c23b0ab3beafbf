"""The residual network: its layers, its training, and its NumPy form."""

from importlib import import_module
from typing import Any

from ecglib._moved import MOVED


def __getattr__(name: str) -> Any:
    # Only on request, because the NumPy form must load without PyTorch.
    if name in ("DeepClassifier", "Draws", "PRESETS", "Preset", "sample"):
        return getattr(import_module(MOVED[__name__]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
