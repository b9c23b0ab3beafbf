"""A stand-in for the public data sets: a rotating heart vector, seen from twelve leads.

It lets the book build with no download, and gives tests a known truth. No figure that comes
from it is a result.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from ecglib.cache import cached
from ecglib.datasets.annotated import FLUTTER_WAVE, AnnotatedECG
from ecglib.datasets.cohort import Cohort, Listed, store_signals
from ecglib.datasets.elsewhere import NOISES
from ecglib.record import ECG, TWELVE_LEADS, Array

# Axes: x to the left, y to the feet, z to the front. Four limb leads follow from I and II.
_I, _II = np.array([1.0, 0.0, 0.0]), np.array([0.5, 0.87, 0.0])
_LIMB = [_I, _II, _II - _I, -(_I + _II) / 2, _I - _II / 2, _II - _I / 2]
_CHEST = [[1.3 * np.cos(a), 0.1, 1.3 * np.sin(a)] for a in np.radians([115, 90, 70, 50, 25, 0])]
_LEAD_VECTORS = np.vstack([_LIMB, _CHEST])

# Directions in mV of the P wave, three lobes of the QRS complex, and the T wave.
_P, _EARLY, _MAIN, _LATE, _T = range(5)
_NORMAL = np.array(
    [[0.07, 0.1, 0], [-0.1, 0, 0.3], [1, 0.7, -0.4], [-0.2, -0.1, -0.5], [0.25, 0.15, 0.15]]
)
# What a beat type or an SCP statement adds to those directions, and to the QRS width in seconds.
_CHANGES: dict[str, tuple[dict[int, tuple[float, float, float]], float]] = {
    "L": ({_EARLY: (0.4, 0, -0.5), _LATE: (0.9, 0.1, -0.3), _T: (-0.5, -0.2, 0.2)}, 0.06),
    "R": ({_LATE: (-0.3, 0, 1.1), _T: (0, 0, -0.3)}, 0.04),
    "A": ({_P: (-0.05, -0.15, 0)}, 0),
    "V": ({_MAIN: (-1.5, 0.6, -0.8), _LATE: (0, 0.7, -0.3), _T: (0, -0.7, 0.3)}, 0.07),
    "E": ({_MAIN: (-0.4, -1.6, 0.8), _T: (-0.3, 0.3, -0.3)}, 0.06),
    FLUTTER_WAVE: ({_EARLY: (0, -0.8, 0), _LATE: (0, -0.7, 0.5), _T: (-0.25, -0.15, -0.15)}, 0.15),
    "ASMI": ({_EARLY: (0, 0, -0.5), _T: (0, 0, -0.15)}, 0),
    "IMI": ({_EARLY: (0, -0.35, 0), _MAIN: (0, -0.4, 0), _T: (0, -0.15, 0)}, 0),
    "LVH": ({_MAIN: (0.7, 0.1, -0.5), _T: (-0.2, -0.05, 0)}, 0.01),
    "RVH": ({_MAIN: (-0.7, 0.2, 0.7)}, 0),
    "STD_": ({_T: (-0.2, -0.12, -0.1)}, 0),
    "INJAS": ({_T: (-0.1, 0, -0.4)}, 0),
}
_RR_FACTOR = {"A": 0.7, "V": 0.68, "E": 1.7, FLUTTER_WAVE: 0.35}
_BEAT_OF = {"CLBBB": "L", "CRBBB": "R", "PAC": "A", "PVC": "V"}
_CASES = [
    *["NORM"] * 6,
    *("NORM PAC", "NORM PVC", "AFIB", "1AVB", "CLBBB", "CRBBB", "STD_ NST_", "LVH", "RVH"),
    *("ASMI", "ASMI", "IMI", "IMI", "ASMI IMI", "INJAS", "SVTAC"),
]


def simulate_ecg(
    symbols: Sequence[str] = "N" * 12,
    fs: float = 500,
    heart_rate: float = 70,
    findings: Mapping[str, float] | None = None,
    noise: float = 0.02,
    seed: int = 0,
) -> AnnotatedECG:
    """Twelve leads of one simulated person, with the true beats and wave boundaries.

    Args:
        symbols: The type of each beat: N, L, R, A, V, E or ! (a flutter wave).
        findings: SCP statements and their strength, where 1 is typical.
        noise: Standard deviation of the muscle noise in mV. Baseline wander grows with it.
    """
    if unknown := set(symbols) - {"N", *_RR_FACTOR, "L", "R"}:
        raise ValueError(f"Unknown beat type {min(unknown)!r}: choose from N L R A V E !")
    rng, findings = np.random.default_rng(seed), findings or {}
    person = _NORMAL * rng.normal(1, 0.2, (5, 3)) + rng.normal(0, 0.04, (5, 3))
    person[_P] = _NORMAL[_P] * ("AFIB" not in findings)
    width, period = rng.normal(0.09, 0.006), 60 / heart_rate
    pr = rng.normal(0.15, 0.015) + 0.09 * findings.get("1AVB", 0)
    spread = 0.02 + 0.18 * findings.get("AFIB", 0)
    rr = [period * _RR_FACTOR.get(symbol, 1) * rng.lognormal(0, spread) for symbol in symbols]
    centres = np.cumsum(rr) - rr[0] + 0.5
    time = np.arange(round((centres[-1] + 0.6) * fs)) / fs
    heart, marks = np.zeros((len(time), 3)), []
    for symbol, centre in zip(symbols, centres, strict=True):
        waves, qrs = person * rng.normal(1, 0.05, (5, 1)), width
        for name, strength in {**findings, symbol: rng.normal(1, 0.2)}.items():
            changes, widening = _CHANGES.get(name, ({}, 0))
            qrs += widening * strength
            for wave, change in changes.items():
                waves[wave] += strength * np.array(change)
        waves[_P] *= symbol in "NLRA"
        onset, t_end = centre - qrs / 2, centre + qrs / 2 + 0.31 * np.sqrt(period)
        starts = [
            onset - pr,
            onset,
            onset + 0.2 * qrs,
            onset + 0.55 * qrs,
            t_end - 0.25 * period**0.5,
        ]
        stops = [onset - pr + 0.1, onset + 0.4 * qrs, onset + 0.75 * qrs, onset + qrs, t_end]
        for direction, start, stop in zip(waves, starts, stops, strict=True):
            span = slice(*np.searchsorted(time, [start, stop]))
            lobe = np.sin(np.pi * (time[span] - start) / (stop - start)) ** 2
            heart[span] += np.outer(lobe, direction)
        p_wave = [starts[_P], stops[_P]] if waves[_P].any() else [np.nan, np.nan]
        marks.append([fs * moment for moment in (onset, onset + qrs, t_end, *p_wave)])
    heart += 4 * noise * np.sin(np.outer(time, rng.uniform(0.6, 2, 3)) + rng.uniform(0, 6, 3))
    heart += rng.normal(0, noise, heart.shape)
    signal = heart @ _LEAD_VECTORS.T
    signal[:, 6:] += rng.normal(0, noise / 2, (len(time), 6))
    index = pd.MultiIndex.from_product([range(len(marks)), TWELVE_LEADS], names=["beat", "lead"])
    truth = pd.DataFrame(
        np.repeat(marks, 12, axis=0),
        index,
        ["qrs_onset", "qrs_offset", "t_end", "p_onset", "p_offset"],
    )
    name, samples = f"sim{seed}", np.rint(centres * fs).astype(int)
    ecg, types = ECG(signal, fs, TWELVE_LEADS), np.array(list(symbols))
    return AnnotatedECG(name, name, "test", ecg, samples, types, waves=truth.reset_index())


@cached
def simulate_mitdb(n_records: int = 12, n_beats: int = 500) -> list[AnnotatedECG]:
    """Two-lead recordings with every beat type of Linh 2003, in groups DS1 and DS2."""
    records = []
    for seed in range(n_records):
        rng = np.random.default_rng(seed)
        symbols = rng.choice(["NLR"[seed % 3], *"AVE"], n_beats, p=[0.8, 0.09, 0.09, 0.02])
        symbols[50:70] = FLUTTER_WAVE
        rate, noise = rng.uniform(55, 95), rng.uniform(0.01, 0.06)
        record = simulate_ecg(list(symbols), 360, rate, noise=noise, seed=seed)
        ecg = replace(record.ecg.pick("II", "V1"), leads=("MLII", "V1"))
        flutter = [(record.samples[50] - 45, record.samples[69] + 45)]
        group = f"DS{1 + seed % 2}"
        records.append(replace(record, ecg=ecg, group=group, unscored=flutter, waves=None))
    return records


def simulate_ludb(n_records: int = 24) -> list[AnnotatedECG]:
    """Short twelve-lead recordings with wave boundaries, in groups tuning and test."""
    rhythms = ["N" * 10, "N" * 10, "L" * 10, "NNNNVNNNNN", "R" * 10]
    records = [simulate_ecg(rhythms[i % 5], 500, 50 + 2 * i, seed=i) for i in range(n_records)]
    return [replace(r, group="test" if i % 3 else "tuning") for i, r in enumerate(records)]


def simulate_ptbxl(n_records: int = 1200, fs: int = 100) -> Cohort:
    """Ten-second ECGs with SCP statements of varied strength, so that the classes overlap."""
    rng = np.random.default_rng(0)
    cases = [_CASES[i].split() for i in rng.integers(len(_CASES), size=n_records)]
    strengths = rng.normal(0.9, 0.35, n_records).clip(0)
    table = pd.DataFrame(
        {
            "patient": np.arange(n_records) * 9 // 10,  # some come twice
            "age": rng.normal(60, 15, n_records).clip(18, 90).round(),
            "sex": rng.choice(["male", "female"], n_records),
            "site": rng.integers(3, size=n_records),
            "second_opinion": strengths < 0.4,
            "codes": [
                dict.fromkeys(c, 100 if s > 0.6 else 50)
                for c, s in zip(cases, strengths, strict=True)
            ],
            "row": range(n_records),
        }
    )
    table["fold"] = table["patient"] % 10 + 1
    table["validated"] = (table["fold"] > 8) | (rng.random(n_records) > 0.3)
    signals = (_case(cases[i], strengths[i], fs, i) for i in range(n_records))
    store = store_signals([n_records, fs, simulate_ptbxl], signals)
    return Cohort("Simulated PTB-XL", table, fs, 10 * fs, store)


def simulate_svdb(n_records: int = 6) -> list[AnnotatedECG]:
    """Two unnamed leads at 128 Hz with many premature beats, in groups training and test."""
    records = []
    for seed in range(100, 100 + n_records):
        symbols = np.random.default_rng(seed).choice(list("NAV"), 300, p=[0.8, 0.14, 0.06])
        record = simulate_ecg(list(symbols), 128, seed - 35, seed=seed)
        ecg = replace(record.ecg.pick("II", "V2"), leads=("ECG1", "ECG2"))
        records.append(
            replace(record, ecg=ecg, group="training" if seed % 3 else "test", waves=None)
        )
    return records


def simulate_chapman(n_records: int = 120) -> Cohort:
    """Twelve leads at 500 Hz from other simulated people, with another mix of findings."""
    cases = [*_CASES, "AFIB", "AFIB", "CRBBB"]
    listed = _listed("Simulated Chapman-Shaoxing", cases, n_records, 500, TWELVE_LEADS)
    rows = np.arange(n_records)
    table = listed.table.drop(columns="source")
    table = table.assign(age=np.nan, sex=None, fold=rows % 10 + 1, row=rows)
    store = store_signals([n_records, simulate_chapman], (ecg.signal for ecg in listed))
    return Cohort(listed.name, table, 500, 5000, store)


def simulate_cinc2017(n_records: int = 120) -> Listed:
    """Lead I at 300 Hz, labelled normal, AF or other."""
    cases = {"NORM": "normal", "AFIB": "AF", "PAC": "other"}
    listed = _listed("Simulated hand-held ECGs", list(cases), n_records, 300, ["I"])
    labels = [cases[next(iter(codes))] for codes in listed.table["codes"]]
    return replace(
        listed, table=listed.table.assign(label=labels, fold=np.arange(n_records) % 10 + 1)
    )


def simulate_nstdb() -> dict[str, ECG]:
    """Five minutes of white noise, smoothed to the speed of each kind."""
    white = np.random.default_rng(0).normal(size=(108_000, 2))
    return {
        name: ECG(gaussian_filter1d(white, width, axis=0), 360, ["noise 1", "noise 2"])
        for name, width in zip(NOISES.values(), (200, 15, 1), strict=True)
    }


def _listed(name: str, cases: list[str], n_records: int, fs: int, leads: Sequence[str]) -> Listed:
    sources = [(cases[i % len(cases)], 10_000 + i) for i in range(n_records)]
    codes = [dict.fromkeys(case.split(), 100) for case, _ in sources]
    table = pd.DataFrame({"source": sources, "codes": codes, "patient": range(n_records)})
    return Listed(name, table, partial(_listed_ecg, fs=fs, leads=leads))


def _listed_ecg(source: tuple[str, int], fs: int, leads: Sequence[str]) -> ECG:
    return ECG(_case(source[0].split(), 1.0, fs, source[1]), fs, TWELVE_LEADS).pick(*leads)


def _case(codes: list[str], strength: float, fs: int, seed: int) -> Array:
    rng = np.random.default_rng([seed, 1])
    rate = rng.uniform(140, 170) if "SVTAC" in codes else rng.uniform(55, 95)
    symbols = np.full(int(rate / 4), "N")
    for code in set(codes) & set(_BEAT_OF):
        symbols[slice(None) if "BBB" in code else rng.integers(1, 8, 2)] = _BEAT_OF[code]
    findings, noise = dict.fromkeys(codes, strength), rng.uniform(0.005, 0.03)
    return simulate_ecg(list(symbols), fs, rate, findings, noise, seed).ecg.signal[: 10 * fs]
