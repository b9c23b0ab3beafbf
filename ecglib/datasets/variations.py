"""Annotated recordings changed at random, so that a few patients teach as much as many."""

from dataclasses import replace
from typing import Any

import numpy as np

from ecglib.datasets.annotated import AnnotatedECG
from ecglib.record import ECG, Array


def excerpt(record: AnnotatedECG, start: float, seconds: float) -> AnnotatedECG:
    """A stretch with its own beats."""
    ecg, first = record.ecg.crop(start, start + seconds), round(start * record.ecg.fs)
    inside = (record.samples >= first) & (record.samples < first + len(ecg.signal))
    unscored = [(begin - first, end - first) for begin, end in record.unscored]
    rhythms = {at - first: name for at, name in record.rhythms.items()}
    beats: dict[str, Any] = {
        "samples": record.samples[inside] - first,
        "symbols": record.symbols[inside],
    }
    return replace(record, ecg=ecg, unscored=unscored, rhythms=rhythms, waves=None, **beats)


def other_view(record: AnnotatedECG, rng: np.random.Generator) -> AnnotatedECG:
    """A faster or slower heart, seen along one or two new axes in the plane of its first leads."""
    angles = rng.uniform(0, 2 * np.pi) + np.array([0, rng.uniform(0.7, 2.4)])[: rng.integers(1, 3)]
    plane = record.ecg.signal[:, [0, -1]] @ [np.cos(angles), np.sin(angles)]
    fs = float(round(record.ecg.fs * rng.uniform(0.85, 1.2)))
    ecg = ECG(plane * rng.lognormal(0, 0.3), fs, ["ECG1", "ECG2"][: len(angles)])
    return replace(record, ecg=ecg)


def with_noise(ecg: ECG, noise: ECG, decibels: float, rng: np.random.Generator) -> ECG:
    """Each lead with its own stretch of a noise recording added, at this signal-to-noise ratio.

    As in the Noise Stress Test, the signal's power is an eighth of the square of its complexes'
    height. The noise's is its variance about its mean in each second.
    """
    second = round(ecg.fs)
    times = np.arange(len(ecg.signal)) * noise.fs / ecg.fs
    columns = []
    for number, lead in enumerate(ecg.signal.T):
        source = noise.signal[:, number % len(noise.leads)]
        start = rng.uniform(0, len(source))
        added = np.interp((start + times) % (len(source) - 1), np.arange(len(source)), source)
        whole = len(lead) // second * second
        height = np.median(np.ptp(np.nan_to_num(lead[:whole]).reshape(-1, second), axis=1))
        power = added[:whole].reshape(-1, second).var(axis=1).mean()
        scale = np.sqrt(height**2 / 8 / power / 10 ** (decibels / 10))
        columns.append(lead + scale * (added - added.mean()))
    return replace(ecg, signal=np.column_stack(columns))


def with_run(record: AnnotatedECG, symbol: str, rng: np.random.Generator) -> AnnotatedECG:
    """With a simulated tachycardia spliced in: one of its own beats of this type, repeated.

    The run is ventricular if that type is ``"V"``, and otherwise supraventricular.
    """
    fs, signal = record.ecg.fs, record.ecg.signal
    inner = (record.samples > fs) & (record.samples < len(signal) - fs)
    if not len(candidates := record.samples[inner & (record.symbols == symbol)]):
        return record
    period, centre = rng.uniform(0.27, 0.58 if symbol == "V" else 0.46), rng.choice(candidates)
    n_beats = round(np.exp(rng.uniform(np.log(4), np.log(70))))
    lead_in, tail = round(0.1 * fs), round(0.42 * fs)
    beat = _levelled(signal[centre - lead_in : centre + tail])
    gaps = period * fs * rng.lognormal(0, rng.uniform(0.005, 0.07), n_beats)
    starts = np.rint(np.cumsum(gaps) - gaps[0]).astype(int)
    run = np.zeros((starts[-1] + len(beat) + round(rng.uniform(0, 0.6) * fs), signal.shape[1]))
    for start in starts:
        run[start : start + len(beat)] += beat * rng.lognormal(0, 0.08, signal.shape[1])
    run += rng.normal(0, 0.012, run.shape)
    cut = rng.choice(record.samples[inner]) + round(rng.uniform(0.28, 0.42) * fs)
    earlier = record.samples < cut
    samples = [record.samples[earlier], cut + lead_in + starts, record.samples[~earlier] + len(run)]
    symbols: list[Array] = [
        record.symbols[earlier],
        np.full(n_beats, "V" if symbol == "V" else "A"),
        record.symbols[~earlier],
    ]
    ecg = replace(record.ecg, signal=np.vstack([signal[:cut], run + signal[cut], signal[cut:]]))
    return replace(
        record, ecg=ecg, samples=np.concatenate(samples), symbols=np.concatenate(symbols)
    )


def with_atrial_rhythm(record: AnnotatedECG, rng: np.random.Generator) -> AnnotatedECG:
    """Its sinus beats laid out anew, with simulated atrial ectopy: single, alternate or in runs.

    An ectopic beat comes early, and has another P wave.
    """
    fs, signal, samples = record.ecg.fs, record.ecg.signal, record.samples
    is_sinus = np.isin(record.symbols, list("NLR"))
    usable = is_sinus[1:-1] & is_sinus[2:] & is_sinus[:-2] & (np.diff(samples)[1:] > 0.6 * fs)
    sources = samples[1:-1][usable]
    if len(sources) < 5:
        return record
    enter, stay = rng.choice([0.05, 0.2, 0.5, 1.0]), rng.choice([0, 0, 0, 0.5, 0.75, 0.9])
    coupling = rng.uniform(0.4, 0.85)
    sinus = coupling / rng.uniform(0.3 if stay else 0.55, 0.88)
    ectopic = [False]
    for _ in sources[1:]:
        ectopic.append(rng.random() < (stay if ectopic[-1] else enter))
    gaps = np.where(ectopic, coupling, sinus * (1 + rng.uniform(0, 0.25) * np.roll(ectopic, 1)))
    spread = np.where(
        ectopic, rng.uniform(0.01, 0.06), rng.uniform(0.01, 0.05) * max(sinus, 1) ** 2
    )
    beats = np.rint(fs * (0.5 + np.cumsum(gaps * rng.lognormal(0, spread)))).astype(int)
    made = rng.normal(0, 0.005, (beats[-1] + round(fs), signal.shape[1]))
    p_start, onset, end = (round(fs * seconds) for seconds in (0.26, 0.07, 0.42))
    p_gain, p_shift = rng.uniform(-1, 1.1, signal.shape[1]), round(fs * rng.uniform(-0.02, 0.04))
    for beat, source, is_ectopic in zip(beats, sources, ectopic, strict=True):
        made[beat - onset : beat + end] += _levelled(signal[source - onset : source + end])
        p_wave, at = (
            _levelled(signal[source - p_start : source - onset]),
            beat + p_shift * is_ectopic,
        )
        made[at - p_start : at - onset] += p_wave * (p_gain if is_ectopic else 1)
    symbols = np.where(ectopic, "A", record.symbols[1:-1][usable])
    return replace(record, ecg=replace(record.ecg, signal=made), samples=beats, symbols=symbols)


def with_passing_block(record: AnnotatedECG, rng: np.random.Generator) -> AnnotatedECG:
    """With a simulated bundle branch block that comes and goes.

    Stretches of sinus beats gain a slow, late deflection and a T wave that opposes it. They keep
    their P waves and their timing, and are named B.
    """
    fs, signal = record.ecg.fs, record.ecg.signal.copy()
    times = np.arange(round(-0.05 * fs), round(0.42 * fs)) / fs
    late = np.exp(-0.5 * ((times - rng.uniform(0.035, 0.075)) / rng.uniform(0.014, 0.026)) ** 2)
    t_wave = rng.uniform(0.1, 0.35) * np.exp(-0.5 * ((times - 0.27) / 0.055) ** 2)
    heights = np.subtract(*np.nanquantile(signal, [0.995, 0.005], axis=0))
    change = np.outer(late - t_wave, heights * rng.uniform(-0.8, 0.8, len(heights)))
    blocked = np.cumsum(rng.random(len(record.samples)) < rng.choice([0.03, 0.1, 0.3])) % 2 == 1
    blocked &= record.symbols == "N"
    for start in record.samples[blocked] + round(times[0] * fs):
        if 0 <= start <= len(signal) - len(times):
            signal[start : start + len(times)] += change
    symbols = np.where(blocked, "B", record.symbols)
    return replace(record, ecg=replace(record.ecg, signal=signal), symbols=symbols)


def _levelled(wave: Array) -> Array:
    return wave - np.linspace(wave[0], wave[-1], len(wave))
