"""From the units that files state, or fail to state, to millivolts."""

import re

import numpy as np

from ecglib.record import Array

_IN_MILLIVOLTS = {"v": 1e3, "mv": 1.0, "uv": 1e-3, "nv": 1e-6}
_SPELT_OUT = {"milli": "m", "micro": "u", "mikro": "u", "nano": "n", "volts": "v", "volt": "v"}
_SPELT_OUT |= {"м": "m", "в": "v", "微": "u", "毫": "m", "伏": "v"}


def millivolts_per(unit: str) -> float | None:
    """1000 for V, 0.001 for µV and so on, in any usual spelling. None if it is no voltage."""
    # A micro sign that went through the wrong code page is still a micro sign.
    key = re.sub("â?[µμ]|î¼|�+|мк", "u", unit.strip(" '\"()[]*").lower())
    for word, letter in _SPELT_OUT.items():
        key = key.replace(word, letter)
    return _IN_MILLIVOLTS.get(key)


def infer_unit(signal: Array) -> str:
    """The one unit in which these samples have the size of an ECG.

    The candidates are a thousand times apart, and ECGs differ by less than a hundred.
    """
    has_signal = np.nan_to_num(signal).any(axis=1)  # padding says nothing of the size
    seconds = [part for part in np.array_split(signal[has_signal], 5) if np.isfinite(part).any()]
    span = np.median([np.nanmax(np.fmax.reduce(p) - np.fmin.reduce(p)) for p in seconds] or [0])
    if not span:
        return "mV"  # flat in any unit
    if (np.nan_to_num(signal) % 1 == 0).all():
        raise ValueError(
            "it states no unit, and whole numbers could be a converter's counts or µV. "
            "For counts, add --gain COUNTS_PER_MV; for µV, add --units uV"
        )
    for unit in ("mV", "uV", "V"):
        if 0.15 <= span * _IN_MILLIVOLTS[unit.lower()] <= 12:
            return unit
    raise ValueError(
        f"it states no unit, and a swing of {span:.3g} fits none. Add --units or --gain"
    )
