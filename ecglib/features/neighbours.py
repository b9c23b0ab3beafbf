"""Ours: each beat among the same patient's other beats, and the rhythm that they make together.

Saved models depend on these numbers. A better feature goes into a new function, under a new name.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecglib.features.waveform import RATE
from ecglib.record import CHEST_LEADS, ECG, Array

_BEFORE, _AFTER, _SHIFT = 32, 42, 4  # samples at 100 Hz
_P, _QRS, _T = slice(2, 25), slice(24, 44), slice(44, None)
N_OWN = 68  # the first columns of a beat's row: its shape, with no regard to timing
_N_SHAPE, _N_RELATIVE = 32, 52  # columns for each lead


def two_leads(ecg: ECG) -> tuple[str, str]:
    """Lead II and V1 where they are there, or else the first two. One lead serves as both."""
    first = next((lead for lead in ("II", "MLII") if lead in ecg.leads), ecg.leads[0])
    others = [lead for lead in ecg.leads if lead != first] or [first]
    return first, "V1" if "V1" in others else others[0]


def beat_context(ecg: ECG, beats: Array) -> Array:
    """A row for each of three or more beats of a standardised ECG of up to a few minutes."""
    before = np.log((np.diff(beats) / RATE).clip(0.15, 3))
    before = np.append(np.median(before), before)
    early = before - _nearby(before, 5, 0.5)
    names = two_leads(ecg)
    described = {
        n: _in_one_lead(np.nan_to_num(ecg.lead(n)), beats, before, early) for n in set(names)
    }
    own, relative = zip(*map(described.__getitem__, names), strict=True)
    known = [
        names[0] in ("II", "MLII"),
        names[0] == "I",
        names[1] == "V1",
        set(CHEST_LEADS) <= set(ecg.leads),
    ]
    whole = [np.log(len(beats)), names[0] == names[1]]
    known_rows, whole_rows = (np.tile(values, (len(beats), 1)) for values in (known, whole))
    columns = [*own, known_rows, *relative, _timing(before), whole_rows]
    return np.hstack(columns, dtype=np.float32)


def first_lead_only(rows: Array) -> Array:
    """The rows that :func:`beat_context` would give for the first of their two leads alone."""
    alone = np.array(rows)
    for start, width in [(0, _N_SHAPE), (N_OWN, _N_RELATIVE)]:
        alone[:, start + width : start + 2 * width] = alone[:, start : start + width]
    alone[:, N_OWN - 2 : N_OWN], alone[:, -1] = 0, 1
    return alone


def qrs_shapes(ecg: ECG, beats: Array) -> Array:
    """Each complex in two leads, as a row of length 1 at most: the product of two is a cosine."""
    leads = np.nan_to_num(ecg.pick(*dict.fromkeys(two_leads(ecg))).signal)
    waves = _centred(leads.T.take(beats[:, None] + np.arange(-10, 12), 1, mode="clip"))
    rows = np.hstack(list(waves), dtype=np.float32)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-6)


def irregularity(beats: Array) -> Array:
    """How far the intervals are from any pattern. Ectopic beats have one, and AF has none."""
    logs = np.log((np.diff(beats) / RATE).clip(0.2, 3)) if len(beats) > 4 else np.zeros(4)
    steps = [np.abs(logs[lag:] - logs[:-lag]) for lag in (1, 2, 3)]
    pairs = np.column_stack([logs[1:], logs[:-1]])
    apart = np.abs(pairs[:, None] - pairs).max(axis=2) + np.eye(len(pairs))
    spread = np.abs(logs - (usual := np.median(logs)))
    levels = [_quantiles(v, [0.25, 0.5, 0.8]) for v in (*steps, spread, apart.min(axis=1))]
    extremes = [usual - logs.min(), logs.max() - usual, np.diff(logs).max()]
    change = np.diff(logs)
    turning = change[1:] @ change[:-1] / (change @ change + 1e-4)
    shares = [np.mean(steps[0] < 0.03), np.mean(spread < 0.05), np.mean(apart < 0.05), turning]
    sizes = np.log(np.concatenate([*levels, np.maximum(extremes, 0)]) + 0.02)
    return np.array([*sizes, *shares, usual, np.log(len(logs))])


def beat_summary(ecg: ECG, beats: Array) -> Array:
    """The median beat's amplitudes in each lead, and how unlike it the oddest beats are."""
    beats = beats if len(beats) else np.array([len(ecg.signal) // 2])
    windows = np.nan_to_num(ecg.signal).take(beats[:, None] + np.arange(-10, 31), 0, mode="clip")
    windows -= windows[:, :3].mean(axis=1, keepdims=True)
    usual = np.median(windows, axis=0)
    qrs = usual[3:19]
    amplitudes = [
        qrs.max(axis=0),
        qrs.min(axis=0),
        qrs.mean(axis=0),
        usual[20],
        usual[30:].mean(axis=0),
    ]
    shifted = [windows[:, 3 + shift : 29 + shift] for shift in range(-3, 4)]
    gaps = np.min([np.linalg.norm(w - usual[3:29], axis=(1, 2)) for w in shifted], axis=0)
    whole = (beats >= 10) & (beats < len(ecg.signal) - 12)
    odd = np.sort(np.append(gaps[whole], [0, 0]))[-2:] / (np.linalg.norm(usual[3:29]) + 0.1)
    noise = np.median(gaps) / (np.linalg.norm(usual[3:29]) + 0.1)
    return np.concatenate(
        [np.arcsinh(2 * np.ravel(amplitudes)), np.log(np.append(odd, noise) + 0.03)]
    )


def p_wave_steadiness(lead: Array, beats: Array) -> Array:
    """How alike the stretches before the complexes are, and how large their median and its rest."""
    roomy = beats[1:][np.diff(beats) >= np.median(np.diff(beats))] if len(beats) > 2 else [0]
    before = lead.take(np.add.outer(roomy, np.arange(-26, -6)), mode="clip")
    before = _centred(before - np.linspace(before[:, 0], before[:, -1], 20, axis=1))
    usual = np.median(before, axis=0)
    likeness = before @ usual / (_size(before) * _size(usual))
    sizes = np.log([_size(usual), np.median(_size(before - usual))])
    return np.append(_quantiles(likeness, [0.25, 0.5]), sizes)


def _quantiles(values: Array, shares: list[float]) -> Array:
    """As ``np.quantile``, which is several times slower at these sizes."""
    places = np.multiply(shares, len(values) - 1)
    return np.interp(places, np.arange(len(values)), np.sort(values))


def _timing(before: Array) -> Array:
    near = _nearby(before, 5, 0.5)
    around = sliding_window_view(np.pad(before, (4, 4), mode="median"), 9)
    usual = [_nearby(before, 10, 0.8), _nearby(before, 40, 0.5), _nearby(before, 40, 0.8)]
    usual += list(np.quantile(before, [0.1, 0.5, 0.75, 0.95]))
    steps = np.abs(np.diff(before, prepend=before[0]))
    steadiness = [_nearby(steps, reach, q) for reach in (5, 30) for q in (0.25, 0.5)]
    jitter = steadiness[2] + 0.02
    columns = [before, near, *(before - u for u in usual), *(np.log(s + 0.02) for s in steadiness)]
    columns += [
        np.arcsinh((before - other) / jitter) / 4 for other in (near, around[:, 3], around[:, 5])
    ]
    edges = np.arange(len(before))
    columns += [edges == 0, edges == edges[-1]]
    return np.column_stack([np.arcsinh(5 * (around - near[:, None])), *columns])


def _in_one_lead(lead: Array, beats: Array, before: Array, early: Array) -> tuple[Array, Array]:
    """Each beat's shape, and how it compares with the usual beat and with those beside it."""
    wide = lead.take(beats[:, None] + np.arange(-_BEFORE - _SHIFT, _AFTER + _SHIFT), mode="clip")
    shifted = sliding_window_view(wide, _BEFORE + _AFTER, axis=1)
    on_time = before >= np.minimum(np.quantile(before, 0.6), before - early + 0.05)
    rough = _centred(np.median(shifted[on_time, _SHIFT], axis=0)[_QRS])
    windows = shifted[np.arange(len(beats)), (shifted[:, :, _QRS] @ rough).argmax(axis=1)]
    windows = windows - windows[:, 20:25].mean(axis=1, keepdims=True)
    usual = np.median(windows[on_time], axis=0)
    height = np.ptp(usual[_QRS]) + 0.1
    windows, usual = windows / height, usual / height

    columns = []
    for wave in (_P, _QRS, _T):
        own, typical = _centred(windows[:, wave]), _centred(usual[wave])
        size, distance = _size(own), _size(own - typical)
        likeness = own @ typical / (size * _size(typical))
        columns += [likeness, _nearby(likeness, 7, 0.5), np.log(size / _size(typical))]
        columns += [np.log(distance), np.log(distance / _nearby(distance, 7, 0.4))]
        unlike = np.log(_size(np.diff(own, axis=0)))
        columns += [np.append(unlike[0], unlike), np.append(unlike, unlike[-1])]
        # Beats of one origin share a shape, and their timing tells more than one beat's can.
        kin = _kinship(own, size)
        total = kin.sum(axis=1)
        columns += [total / len(kin), 5 * (kin @ early) / total]
        columns.append(5 * (kin @ before / total - before.mean()))
        if wave == _QRS:
            smooth = kin @ windows / total[:, None]
            columns += [np.append(1, likeness[:-1]), np.append(likeness[1:], 1)]
            width = np.log(size / _size(np.diff(own)))
            columns += [width, width - np.median(width[on_time]), width - np.quantile(width, 0.1)]
    upright = np.sign(usual[_QRS].max() + usual[_QRS].min()) * (windows - usual)
    change = np.hstack(
        [upright[:, 24:44:2], upright[:, 44:].reshape(len(beats), -1, 6).mean(axis=2)]
    )
    columns += [np.log(_size(np.diff(windows[:, _T], 2))), np.full(len(beats), np.log(height))]
    smooth /= np.ptp(smooth[:, _QRS], axis=1, keepdims=True) + 0.05
    shape = np.hstack([smooth[:, 10:22:4], smooth[:, 23:47], smooth[:, 48:68:4]])
    return shape, np.column_stack([np.arcsinh(3 * change), *columns])


def _kinship(waves: Array, size: Array) -> Array:
    """From 0 to 1 for each pair of beats. It is the largest array here, so it is made in place."""
    gaps = (-2 * waves) @ waves.T
    gaps += size**2
    gaps += size[:, None] ** 2
    gaps /= -2 * _quantiles(gaps[:, ::4].ravel(), [0.15]) - 0.04 * size[:, None] ** 2
    return np.exp(gaps, out=gaps)


def _nearby(values: Array, reach: int, quantile: float) -> Array:
    windows = sliding_window_view(np.pad(values, reach, mode="symmetric"), 2 * reach + 1)
    return np.sort(windows, axis=1)[:, round(2 * reach * quantile)]


def _centred(values: Array) -> Array:
    return values - values.mean(axis=-1, keepdims=True)


def _size(values: Array) -> Array:
    return np.sqrt((values**2).sum(axis=-1) + 4e-4)
