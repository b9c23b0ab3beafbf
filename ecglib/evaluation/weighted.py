"""Resamples of the patients, and metrics for all of them at once.

A resample is a weight for each ECG: how often its patient was drawn. ``weights`` has a row for
each ECG and a column for each resample. Every metric returns a value for each column.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from ecglib.record import Array

_COLUMNS_AT_A_TIME = 16


def patient_weights(patients: Array, n_resamples: int = 500, seed: int = 0) -> Array:
    """Resample the patients. The first column is the data as it is.

    The same patients and seed give the same resamples, so two results can be subtracted for a
    paired comparison.
    """
    codes, people = pd.factorize(np.asarray(patients))
    rng = np.random.default_rng(seed)
    times_drawn = np.ones((len(people), n_resamples + 1), np.float32)
    for column in times_drawn.T[1:]:
        column[:] = np.bincount(rng.integers(len(people), size=len(people)), minlength=len(people))
    return times_drawn[codes]


def of_rows(statistic: Callable[[Array], Any], weights: Array) -> Array:
    """Any other statistic. It is given each resample as row positions, which is slower."""
    rows = np.arange(len(weights))
    return np.array([statistic(rows.repeat(times.astype(int))) for times in weights.T], float)


def mean(values: Array, weights: Array, among: Array | float = 1.0) -> Array:
    """The mean of the values. ``among`` is a mask, or a further weight, for each ECG."""
    counted = np.broadcast_to(among, len(values))
    total, count = np.array([values * counted, counted], np.float32) @ weights
    return _ratio(total, count)


def f1(true: Array, predicted: Array, weights: Array) -> Array:
    """The harmonic mean of sensitivity and positive predictive value, from two masks."""
    return 2 * _ratio(
        mean(true & predicted, weights), mean(true, weights) + mean(predicted, weights)
    )


def auroc(positive: Array, score: Array, weights: Array) -> Array:
    """The area under the ROC curve. Ties count as a half."""
    hits, tied, above = _by_positive_score(positive, score, weights)
    negatives = above.sum(axis=0) + tied.sum(axis=0)
    below = negatives - np.cumsum(above[:-1] + tied, axis=0)
    return _ratio((hits * (below + tied / 2)).sum(axis=0), hits.sum(axis=0) * negatives)


def average_precision(positive: Array, score: Array, weights: Array) -> Array:
    """The mean, over the positive cases, of the precision at each one's score."""
    hits, tied, above = _by_positive_score(positive, score, weights)
    found = np.cumsum(hits, axis=0)
    called = found + np.cumsum(above[:-1] + tied, axis=0)
    return _ratio((hits * found / called.clip(1e-12)).sum(axis=0), hits.sum(axis=0))


def ece(outcome: Array, probability: Array, weights: Array, n_bins: int = 10) -> Array:
    """The expected calibration error, in bins of equal width."""
    return np.abs(calibration_gaps(outcome, probability, weights, n_bins)).sum(axis=0)


def calibration_gaps(outcome: Array, probability: Array, weights: Array, n_bins: int = 10) -> Array:
    """For each bin, how far its outcomes lie above its probabilities, times its share of cases."""
    bins = np.digitize(probability, np.arange(1, n_bins) / n_bins, right=True)
    total = weights.sum(axis=0)
    return _sums(bins, n_bins, outcome - probability, weights) / np.where(total > 0, total, np.nan)


def aurc(wrong: Array, uncertainty: Array, weights: Array) -> Array:
    """The area under the risk curve: the error among the accepted, averaged over every threshold.

    Cases that tie share their errors evenly.
    """
    values, groups = np.unique(uncertainty, return_inverse=True)
    harmonic = np.append(0, np.cumsum(1 / np.arange(1, weights.sum(axis=0).max() + 1)))
    areas = []
    for first in range(0, weights.shape[1], _COLUMNS_AT_A_TIME):
        some = np.ascontiguousarray(weights[:, first : first + _COLUMNS_AT_A_TIME])
        sizes = _sums(groups, len(values), np.ones(len(wrong)), some)
        errors = _sums(groups, len(values), wrong, some)
        kept = np.cumsum(sizes, axis=0).astype(int)
        # Within a tie the errors so far are a + rate × n, so the risks sum as a harmonic series.
        a = np.cumsum(errors, axis=0) - kept * errors / sizes.clip(1)
        series = np.diff(harmonic[kept], axis=0, prepend=0)
        areas.append(_ratio((errors + a * series).sum(axis=0), sizes.sum(axis=0)))
    return np.concatenate(areas)


def augrc(wrong: Array, uncertainty: Array, weights: Array) -> Array:
    """The share of *all* cases that are accepted and wrong, averaged over every threshold.

    It follows from the error rate and the AUROC for errors (Traub et al. 2024).
    """
    error = mean(wrong, weights)
    misranked = 1 - np.nan_to_num(auroc(wrong, uncertainty, weights))
    half_a_step = _ratio(error, 2 * weights.sum(axis=0))
    return misranked * error * (1 - error) + error**2 / 2 + half_a_step


def ranking(wrong: Array, uncertainty: Array, weights: Array) -> dict[str, Array]:
    """How well an uncertainty puts errors last: a high ``auroc``, a low ``aurc`` and ``augrc``."""
    return {score.__name__: score(wrong, uncertainty, weights) for score in (auroc, aurc, augrc)}


def _by_positive_score(positive: Array, score: Array, weights: Array) -> tuple[Array, Array, Array]:
    """For each score that a positive has, from the highest down: the positives there, the
    negatives there, and the negatives between it and the one before. Those have one more row."""
    levels = np.unique(-score[positive])
    place = np.searchsorted(levels, -score)
    is_tied = np.append(levels, np.nan)[place] == -score
    kind = np.where(positive, 0, np.where(is_tied, 1, 2))
    n = len(levels)
    sums = _sums(kind * n + place, 3 * n + 1, np.ones(len(score)), weights)
    return sums[:n], sums[n : 2 * n], sums[2 * n :]


def _sums(groups: Array, n_groups: int, values: Array, weights: Array) -> Array:
    entries = np.asarray(values, np.float32), (groups, np.arange(len(groups)))
    return (csr_array(entries, shape=(n_groups, len(groups))) @ weights).astype(float)


def _ratio(above: Array, below: Array) -> Array:
    return np.divide(above, below, out=np.full(len(below), np.nan), where=below > 0, dtype=float)
