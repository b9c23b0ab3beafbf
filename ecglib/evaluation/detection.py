"""Scoring detected beats and wave boundaries against reference marks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ecglib.datasets.annotated import AnnotatedECG
from ecglib.record import Array
from ecglib.signal.waves import BOUNDARIES

TOLERANCE = 0.15  # seconds


def match(reference: Array, detected: Array, tolerance: float) -> Array:
    """For each reference mark, the position of its detection, or -1. Both must be sorted.

    Pairs are one to one, and the closest are made first.
    """
    partners = np.full(len(reference), -1)
    if not len(detected):
        return partners
    after = np.searchsorted(detected, reference)
    marks = np.tile(np.arange(len(reference)), 2)
    candidates = np.concatenate([after - 1, after]).clip(0, len(detected) - 1)
    distance = np.abs(np.asarray(reference)[marks] - np.asarray(detected)[candidates])
    order = np.argsort(distance, kind="stable")[: np.sum(distance <= tolerance)]
    taken = set()
    for mark, candidate in zip(marks[order].tolist(), candidates[order].tolist(), strict=True):
        if partners[mark] < 0 and candidate not in taken:
            partners[mark] = candidate
            taken.add(candidate)
    return partners


def detection_errors(record: AnnotatedECG, detected: Array) -> tuple[Array, Array, Array]:
    """The reference beats found, those missed, and the false detections, as samples."""
    reference = _scored(record.beats, record.unscored)
    detected = np.sort(detected)
    partners = match(reference, detected, TOLERANCE * record.ecg.fs)
    extra = _scored(np.delete(detected, partners[partners >= 0]), record.unscored)
    return reference[partners >= 0], reference[partners < 0], extra


def detection_counts(records: Sequence[AnnotatedECG], detections: Sequence[Array]) -> pd.DataFrame:
    """Beats found, missed and false, with a row per record."""
    rows = [
        (record.name, record.group, *map(len, detection_errors(record, detected)))
        for record, detected in zip(records, detections, strict=True)
    ]
    return pd.DataFrame(rows, columns=["record", "group", "found", "missed", "false"])


def detection_rates(counts: pd.DataFrame) -> pd.Series:
    """The counts, and the percentages ``Se`` and ``+P``, pooled over all beats."""
    found, missed, false = counts[["found", "missed", "false"]].sum()
    return pd.Series(
        {
            "beats": found + missed,
            "missed": missed,
            "false": false,
            "Se": 100 * found / (found + missed),
            "+P": 100 * found / (found + false) if found + false else np.nan,
        }
    )


def boundary_errors(
    record: AnnotatedECG, waves: pd.DataFrame, boundaries: Sequence[str] = tuple(BOUNDARIES)
) -> pd.DataFrame:
    """For each reference mark: ``lead``, ``boundary``, ``sample``, and ``error`` in ms.

    The error is positive for a late detection, and NaN if there is none within 150 ms.
    """
    if record.waves is None:
        raise ValueError(f"Record {record.name} has no reference wave boundaries.")
    rows = []
    for lead, marked in record.waves.groupby("lead", sort=False):
        detected = waves[waves["lead"] == lead]
        for boundary in boundaries:
            reference = np.sort(marked[boundary].dropna().to_numpy(float))
            found = np.sort(detected[boundary].dropna().to_numpy(float))
            partners = match(reference, found, TOLERANCE * record.ecg.fs)
            errors = 1000 * (np.append(found, np.nan)[partners] - reference) / record.ecg.fs
            rows += [(lead, boundary, *pair) for pair in zip(reference, errors, strict=True)]
    return pd.DataFrame(rows, columns=["lead", "boundary", "sample", "error"])


def _scored(samples: Array, unscored: Sequence[tuple[int, int]]) -> Array:
    for start, stop in unscored:
        samples = samples[(samples < start) | (samples > stop)]
    return samples
