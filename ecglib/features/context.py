"""Ours: a beat described by how it differs from the same patient's other beats.

No label is used, but the whole recording is, so these features are not available on line.
"""

import numpy as np
import pandas as pd

from ecglib.features import hermite
from ecglib.record import ECG, Array
from ecglib.signal.filters import band_pass

_NEIGHBOURS = 301  # beats that define what is usual at a moment
_SEGMENTS = {"P": (-0.28, -0.07), "QRS": (-0.07, 0.08), "T": (0.08, 0.35)}  # seconds


def rhythm_features(beats: Array, fs: float) -> pd.DataFrame:
    """Logarithms of ratios between intervals, and how irregular the rhythm is nearby."""
    if len(beats) < 3:
        raise ValueError(f"Rhythm features need at least 3 beats, not {len(beats)}.")
    intervals = np.diff(beats) / fs
    before = pd.Series(np.append(np.median(intervals), intervals)).clip(0.15, 3)
    after = before.shift(-1).ffill()
    earlier = before.shift(1).bfill()
    near, far = (before.rolling(n, min_periods=1, center=True) for n in (21, _NEIGHBOURS))
    references = {
        "near": near.mean(),
        "far": far.mean(),
        "record": before.mean(),
        "long": near.quantile(0.8),
    }
    ratios = {f"before / {name}": before / usual for name, usual in references.items()}
    ratios |= {"after / near": after / near.mean(), "after / far": after / far.mean()}
    ratios |= {"before / after": before / after, "before / earlier": before / earlier}
    ratios["earlier / far"] = earlier / far.mean()
    table = np.log(pd.DataFrame(ratios))
    # A low quantile stays small between premature beats, but not in atrial fibrillation.
    change = table["before / earlier"].abs().rolling(61, min_periods=1, center=True)
    return table.assign(irregularity=change.quantile(0.3))


def shape_features(ecg: ECG, beats: Array) -> pd.DataFrame:
    """For each lead, how the Hermite coefficients and each wave differ from the dominant beat.

    The dominant beat is the median of the nearby beats that were not early.
    """
    intervals = pd.Series(np.diff(beats, prepend=beats[0]))
    on_time = (intervals >= intervals.rolling(21, min_periods=1, center=True).median()).to_numpy()
    columns: dict[str, Array] = {}
    for number, lead in enumerate(np.nan_to_num(band_pass(ecg).signal).T, start=1):
        in_lead = _in_one_lead(lead, beats, ecg.fs, on_time)
        columns |= {f"{number}: {name}": values for name, values in in_lead.items()}
    return pd.DataFrame(columns)


def _in_one_lead(lead: Array, beats: Array, fs: float, on_time: Array) -> dict[str, Array]:
    windows = hermite.qrs_windows(lead, beats, fs, normalise=False)
    coefficients = hermite.coefficients(windows, n_functions=8)
    usual = _dominant(coefficients, on_time)
    changes = (coefficients - usual) / (np.linalg.norm(usual, axis=1, keepdims=True) + 0.1)
    columns = {f"change in a{n}": change for n, change in enumerate(changes.T)}
    width = _width(windows)
    columns["width"] = width
    columns["extra width"] = width - _dominant(width[:, None], on_time)[:, 0]

    for name, span in _SEGMENTS.items():
        offsets = np.rint(np.arange(*span, 1 / 120) * fs).astype(int)
        waves = lead.take(beats[:, None] + offsets, mode="clip")
        waves -= waves.mean(axis=1, keepdims=True)
        usual = _dominant(waves, on_time)
        distance = _size(waves - usual)
        columns[f"{name} likeness"] = (waves * usual).sum(axis=1) / (_size(waves) * _size(usual))
        columns[f"{name} size"] = np.log(_size(waves) / _size(usual))
        columns[f"{name} oddness"] = np.log(distance / np.median(distance))
    # Without a steady P wave, as in atrial fibrillation, an early beat is not premature.
    nearby = pd.Series(columns["P likeness"]).rolling(31, min_periods=1, center=True)
    columns["P steadiness"] = nearby.median().to_numpy()
    return columns


def _size(waves: Array) -> Array:
    """With the noise added, so that it is safe to divide by."""
    return np.linalg.norm(waves, axis=1) + 0.02


def _dominant(values: Array, on_time: Array) -> Array:
    """A median for each stretch of 50 beats, which is far cheaper than a rolling one."""
    usual = np.empty_like(values)
    for start in range(0, len(values), 50):
        nearby = slice(max(start - _NEIGHBOURS // 2, 0), start + 50 + _NEIGHBOURS // 2)
        chosen = values[nearby][on_time[nearby]] if on_time[nearby].any() else values[nearby]
        usual[start : start + 50] = np.median(chosen, axis=0)
    return usual


def _width(windows: Array) -> Array:
    """Log of amplitude over slope: large for a slow, wide complex."""
    inside = windows[:, hermite.HALF_WINDOW : -hermite.HALF_WINDOW]
    return np.log((inside.std(axis=1) + 1e-3) / (np.diff(inside).std(axis=1) + 1e-4))
