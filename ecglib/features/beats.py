"""Ours: each beat's timing and shape, for a classifier that must cope with any choice of leads."""

import numpy as np
import pandas as pd

from ecglib.features import hermite
from ecglib.features.context import rhythm_features, shape_features
from ecglib.record import CHEST_LEADS, ECG, INDEPENDENT_LEADS, Array, zero_gaps
from ecglib.signal.beats import BeatStream
from ecglib.signal.peaks import Settings

FEWEST_BEATS = 3
_N_FUNCTIONS = 12


def find_beats(ecg: ECG, settings: Settings | None = None) -> Array:
    """From the independent leads if it has them, so that eight stored leads equal twelve."""
    if set(INDEPENDENT_LEADS) <= set(ecg.leads):
        ecg = ecg.pick(*INDEPENDENT_LEADS)
    stream = BeatStream(ecg.fs, len(ecg.leads), settings=settings)
    return np.concatenate([stream.push(ecg.signal), stream.finish()])


def rhythm_summary(beats: Array, fs: float) -> Array:
    """The usual interval, how far the extremes lie from it, and how abruptly it changes."""
    intervals = np.diff(beats) / fs if len(beats) >= FEWEST_BEATS else np.ones(2)
    logs = np.log(intervals.clip(0.2, 3))
    usual = np.median(logs)
    steps = np.diff(logs)
    spreads = [usual - logs.min(), logs.max() - usual, max(steps.max(), 0)]
    return np.append(usual, np.sqrt([*spreads, *np.quantile(np.abs(steps), [0.5, 0.75, 1])]))


def describe_beats(ecg: ECG, beats: Array) -> pd.DataFrame:
    """A row per beat of a standardised ECG, from lead II or else from the first.

    How a beat differs from its neighbours finds the premature ones. Its own Hermite coefficients
    find the bundle branch blocks, in which every beat is alike. Those of V1 are added only beside
    the other chest leads, since a Holter's V1 is placed differently.
    """
    main = next((lead for lead in ("II", "MLII") if lead in ecg.leads), ecg.leads[0])
    has_chest = set(CHEST_LEADS) <= set(ecg.leads)
    leads = {
        "main": ecg.lead(main),
        "V1": ecg.lead("V1") if has_chest else np.zeros(len(ecg.signal)),
    }
    columns: dict[str, Array] = {}
    for name, lead in leads.items():
        windows = hermite.qrs_windows(zero_gaps(lead), beats, ecg.fs)
        own = hermite.coefficients(windows, _N_FUNCTIONS)
        columns |= {f"{name} a{n}": values for n, values in enumerate(own.T)}
    columns["usual interval"] = np.log(np.median(np.diff(beats)) / ecg.fs)
    flags = {"is II": main in ("II", "MLII"), "is V1": main == "V1", "has chest": has_chest}
    parts = [rhythm_features(beats, ecg.fs), shape_features(ecg.pick(main), beats)]
    return pd.concat([*parts, pd.DataFrame(columns | flags)], axis=1).astype(np.float32)
