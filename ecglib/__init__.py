"""The library behind the book. For research and teaching: not a medical device."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ecglib._moved import OldNames

if TYPE_CHECKING:
    from ecglib.io.read import read_ecg
    from ecglib.record import ECG
    from ecglib.signal.beats import detect_beats
    from ecglib.signal.waves import delineate

__all__ = ["ECG", "delineate", "detect_beats", "read_ecg"]

sys.meta_path.append(OldNames())

# Imported on first use, so that the command line starts without SciPy or Numba.
_HOMES = {
    "ECG": "record",
    "detect_beats": "signal.beats",
    "delineate": "signal.waves",
    "read_ecg": "io.read",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ecglib' has no attribute {name!r}")
    return getattr(import_module(f"ecglib.{_HOMES[name]}"), name)
