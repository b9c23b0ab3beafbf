"""Normal ECGs altered as a disease would alter them. The changes are simulated.

Each function suits :func:`~ecglib.evaluation.stress.with_fault`: it takes a twelve-lead ECG and
a random generator, and gives the new signal.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ecglib.features.measurements import common_boundaries
from ecglib.record import ECG, LIMB_LEADS, Array
from ecglib.signal.averaging import BEFORE, RATE, UnmeasurableError, average_beats
from ecglib.signal.beats import detect_beats
from ecglib.signal.waves import lead_boundaries

# How much of an injury each independent lead sees. The other limb leads follow from I and II.
TERRITORIES = {
    "anterior": {"V1": 0.5, "V2": 1.0, "V3": 1.0, "V4": 0.8, "V5": 0.3},
    "inferior": {"I": -0.2, "II": 0.8, "V2": -0.3},
    "lateral": {"I": 1.0, "II": 0.2, "V5": 1.0, "V6": 1.0},
}
# The same for a delta wave, which points away from the wall where the extra pathway lands.
PATHWAYS = {
    "left": {"I": -0.2, "II": 0.3, "V1": 0.6, "V2": 1.0, "V3": 1.0, "V4": 0.9, "V5": 0.5},
    "behind": {"I": 0.7, "II": -0.4, "V2": 0.9, "V3": 1.0, "V4": 0.8, "V5": 0.7, "V6": 0.5},
    "right": {"I": 0.8, "II": 0.4, "V1": -0.4, "V3": 0.4, "V4": 0.8, "V5": 1.0, "V6": 0.9},
}
_DELTA_SLOPES = (4, 11)  # mV of height for each second by which the wave comes early
_P_WAVE_REACH = 0.26  # seconds before a QRS complex in which a normal P wave lies


class UsualBeat(NamedTuple):
    """The average beat, and where it stands. Its own times count from the QRS onset."""

    onsets: Array  # seconds from the start of the recording
    times: Array
    shape: Array
    qrs: float
    qt: float
    interval: float


def st_elevation(ecg: ECG, rng: np.random.Generator, millivolts: float = 0.3) -> Array:
    """As in an acute infarct: the ST segment rises by up to this much in one wall's leads."""
    beats = usual_beat(ecg)
    sizes = _from_one_wall(ecg, TERRITORIES, rng)
    corners = [beats.qrs - 0.03, beats.qrs, (beats.qrs + beats.qt) / 2, beats.qt]

    def injury(times: Array) -> Array:
        return millivolts * np.outer(np.interp(times, corners, [0, 1, 1, 0]), sizes)

    return added_to_each_beat(ecg, beats.onsets, injury)


def delta_wave(ecg: ECG, rng: np.random.Generator, seconds: float = 0.04) -> Array:
    """As in pre-excitation (WPW): the QRS complex starts early, with a slow slope."""
    beats = usual_beat(ecg)
    peak = beats.shape[np.linalg.norm(beats.shape, axis=1).argmax()]
    # The wave leans towards the heart's own axis, so that no two patients get the same one.
    lean = rng.uniform(0, 0.7)
    sizes = (1 - lean) * _from_one_wall(ecg, PATHWAYS, rng) + lean * peak / np.abs(peak).max()
    sizes *= seconds * rng.uniform(*_DELTA_SLOPES) / np.abs(sizes).max()
    corners = [-seconds, 0.025, 0.8 * beats.qrs, beats.qrs, 0.75 * beats.qt, beats.qt]
    heights = [0, 1, 0, 0, -0.12, 0]  # the T wave shifts a little the other way

    def slur(times: Array) -> Array:
        return np.outer(np.interp(times, corners, heights), sizes)

    return added_to_each_beat(ecg, beats.onsets, slur)


def long_qt(ecg: ECG, rng: np.random.Generator, corrected: float = 0.54) -> Array:
    """The T wave is stretched, until Fridericia's QTc is this many seconds."""
    beats = usual_beat(ecg)
    t_wave = part_of(beats, beats.qrs, beats.qt)
    stretch = (corrected * beats.interval ** (1 / 3) - beats.qrs) / (beats.qt - beats.qrs)

    def change(times: Array) -> Array:
        return t_wave(beats.qrs + (times - beats.qrs) / stretch) - t_wave(times)

    return added_to_each_beat(ecg, beats.onsets, change)


def peaked_t(ecg: ECG, rng: np.random.Generator, millivolts: float = 1.0) -> Array:
    """As with too much potassium: a narrow peak is added to the tallest T wave."""
    beats = usual_beat(ecg)
    t_wave = part_of(beats, beats.qrs, beats.qt)(beats.times)
    peak = np.linalg.norm(t_wave, axis=1).argmax()
    sizes = millivolts * t_wave[peak] / np.abs(t_wave[peak]).max()

    def tent(times: Array) -> Array:
        return np.outer(np.exp(-0.5 * ((times - beats.times[peak]) / 0.03) ** 2), sizes)

    return added_to_each_beat(ecg, beats.onsets, tent)


def long_pr(ecg: ECG, rng: np.random.Generator, seconds: float = 0.12) -> Array:
    """As in first-degree block: the P wave comes earlier."""
    beats = usual_beat(ecg)
    p_wave = part_of(beats, -min(_P_WAVE_REACH, beats.interval - beats.qt), -0.01)
    return added_to_each_beat(ecg, beats.onsets, lambda t: p_wave(t + seconds) - p_wave(t))


def dropped_beat(ecg: ECG, rng: np.random.Generator) -> Array:
    """As in second-degree block: one P wave is followed by nothing."""
    beats = usual_beat(ecg)
    onset = rng.choice(beats.onsets[1:-1])
    first, last = (round((onset + time) * ecg.fs) for time in (-0.02, beats.qt + 0.04))
    signal = ecg.signal.copy()
    gap = signal[first:last]
    gap[:] = np.linspace(gap[0], gap[-1], len(gap))
    return signal


def in_each_lead(ecg: ECG, seen: dict[str, float]) -> Array:
    """A size for each of the ECG's leads, from those of I, II and the chest leads."""
    limbs = np.array([seen.get("I", 0), seen.get("II", 0)])
    return np.array(
        [LIMB_LEADS[k] @ limbs if k in LIMB_LEADS else seen.get(k, 0) for k in ecg.leads]
    )


def usual_beat(ecg: ECG) -> UsualBeat:
    """What a change needs to know of the ECG that it alters."""
    found = detect_beats(ecg)
    if len(found) < 3:
        raise UnmeasurableError("an ECG needs three beats to be altered")
    averages = average_beats(ecg, found)
    usual = averages[0]
    onset, offset, t_end = common_boundaries(lead_boundaries(usual))
    centres = np.sort(np.concatenate([average.times for average in averages]))
    return UsualBeat(
        onsets=centres + (onset - BEFORE) / RATE,
        times=(np.arange(len(usual.ecg.signal)) - onset) / RATE,
        shape=np.nan_to_num(usual.ecg.signal),
        qrs=(offset - onset) / RATE,
        qt=(t_end - onset) / RATE,
        interval=float(np.diff(centres).mean()),
    )


def part_of(beats: UsualBeat, start: float, end: float) -> Callable[[Array], Array]:
    """Part of the average beat as a function of time, levelled so that it is 0 outside."""
    inside = (beats.times >= start) & (beats.times <= end)
    part = beats.shape[inside]
    part = part - np.linspace(part[0], part[-1], len(part))
    return lambda times: np.column_stack([np.interp(times, beats.times[inside], x) for x in part.T])


def added_to_each_beat(ecg: ECG, onsets: Array, change: Callable[[Array], Array]) -> Array:
    """``change`` gives the mV to add to each lead, at seconds from one of the ``onsets``."""
    times = np.arange(len(ecg.signal)) / ecg.fs
    return ecg.signal + sum(change(times - onset) for onset in onsets)


def _from_one_wall(ecg: ECG, walls: dict[str, dict[str, float]], rng: np.random.Generator) -> Array:
    """How much each of the ECG's leads sees of a wall, which is chosen at random."""
    return in_each_lead(ecg, list(walls.values())[rng.integers(len(walls))])
