"""Faults of the recording itself, which no classifier's confidence can be relied on to show."""

from collections import Counter
from collections.abc import Sequence
from itertools import compress

import numpy as np

from ecglib.record import ECG, LIMB_LEADS, Array, zero_gaps
from ecglib.signal.medians import median

# In mV. Set on PTB-XL's training folds, so that each fault is found in under 1% of the records.
_FLAT = 0.06
_NOISY = 0.055
_RAW_NOISY = 0.15
_HUGE = 12.0
_TINY = 0.3
_GAPS = 0.05  # share of the samples
_MEDIAN_BEND = 0.6745 * np.sqrt(6)  # of white noise with an SD of 1

Faults = list[tuple[str, str]]
FAULTS = {
    "gaps": "Samples are missing in {leads}",
    "flat": "The signal is flat in {leads}",
    "clipped": "The signal is clipped in {leads}",
    "noisy": "The signal is very noisy in {leads}",
    "huge": f"The signal spans over {_HUGE:g} mV in {{leads}}: an artefact, or the wrong unit",
    "tiny": f"No lead spans {_TINY:g} mV: very low voltage, or the wrong unit",
    "inconsistent": "Leads I and II do not add up to {leads}: swapped, misnamed or wrongly scaled",
}


def find_faults(ecg: ECG, filtered: ECG) -> Faults:
    """Pairs of a key of ``FAULTS`` and a lead, for about ten seconds of ECG.

    ``filtered`` is the same stretch at 100 Hz and 0.5 to 40 Hz, where hum and drift do no harm.
    """
    raw = np.ascontiguousarray(ecg.signal.T)
    clean = zero_gaps(filtered.signal.T.copy())
    gaps = np.isnan(raw).mean(axis=1) > _GAPS
    span = np.ptp(clean, axis=1)
    # One of a few leads may be small by its direction alone.
    tiny = _FLAT <= span.max() < (_TINY if len(span) > 3 else _TINY / 2)
    flat = ~gaps & (_stands_still(raw, ecg.fs) | ((span < _FLAT) & (not tiny)))
    found = {
        "gaps": gaps,
        "flat": flat,
        "clipped": ~flat & [_is_clipped(lead, ecg.fs) for lead in raw],
        "noisy": _is_rougher(clean, _NOISY) | _is_rougher(zero_gaps(raw), _RAW_NOISY),
        "huge": span > _HUGE,
        "tiny": np.full(len(span), tiny),
    }
    is_a_limb_lead = np.isin(ecg.leads, list(LIMB_LEADS))
    if not (is_a_limb_lead & np.any(list(found.values()), axis=0)).any():  # or that is the cause
        found["inconsistent"] = _breaks_einthoven(clean, list(ecg.leads))
    return [(fault, lead) for fault, mask in found.items() for lead in compress(ecg.leads, mask)]


def sound_leads(leads: Sequence[str], windows: Sequence[Faults]) -> list[str]:
    """Those that have no fault in most of these stretches."""
    counts = Counter(lead for faults in windows for lead in {lead for _, lead in faults})
    return [lead for lead in leads if 2 * counts[lead] <= len(windows)]


def _stands_still(leads: Array, fs: float) -> Array:
    """Whether two whole seconds in a row are constant."""
    second = min(round(fs), leads.shape[1])
    whole = leads[:, : leads.shape[1] // second * second]
    still = np.ptp(whole.reshape(len(leads), -1, second), axis=2) < 0.001
    return (still[:, 1:] & still[:, :-1]).any(axis=1)


def _is_clipped(lead: Array, fs: float) -> bool:
    """Whether it rests at its highest or lowest value, and moves fast on the way there."""
    lead = lead[~np.isnan(lead)]
    step = max(round(0.01 * fs), 1)
    if not len(lead):
        return False
    for extreme in (lead.max(), lead.min()):
        at = np.flatnonzero(lead == extreme)
        if len(at) < 4:
            continue
        breaks = np.flatnonzero(np.diff(at) > 1)
        starts = at[np.append(0, breaks + 1)]
        ends = at[np.append(breaks, -1)]
        beside = lead.take([starts - step, ends + step], mode="clip")
        steep = np.abs(beside - extreme).max(axis=0) > 0.05
        seconds = (ends - starts) / fs
        if np.sum(steep & (seconds >= 0.006)) >= 3 or (steep & (seconds >= 0.2)).any():
            return True
    return False


def _roughness(lead: Array) -> float:
    """The SD of white noise that would bend the lead as much. A median ignores the complexes."""
    return median(np.abs(np.diff(lead, 2))) / _MEDIAN_BEND


def _is_rougher(leads: Array, limit: float) -> Array:
    """Whether each lead's :func:`_roughness` is over the limit. It counts, to spare a sort."""
    return (np.abs(np.diff(leads, 2, axis=1)) > limit * _MEDIAN_BEND).mean(axis=1) > 0.5


def _breaks_einthoven(leads: Array, names: list[str]) -> Array:
    broken = np.zeros(len(names), bool)
    if {"I", "II", "III", "aVR"} <= set(names):
        basis = leads[[names.index("I"), names.index("II")]]
        for i, name in enumerate(names):
            if name in LIMB_LEADS:
                mismatch = leads[i] - LIMB_LEADS[name] @ basis
                noise = 2 * _roughness(mismatch) + 0.005
                broken[i] = mismatch.std() > np.hypot(0.3 * basis.std(), noise)
    return broken
