"""How good the answers are, and how well an uncertainty tells the good ones from the bad.

``truth`` holds column numbers of ``probabilities``, or -1 for a class that has no column.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.stats import binomtest, rankdata

from ecglib.confidence.checks import (
    checked_columns,
    checked_distributions,
    checked_flags,
    checked_numbers,
    checked_probabilities,
)
from ecglib.record import Array


def class_indices(labels: Array, classes: Sequence[str] | Array) -> Array:
    """Labels as positions in ``classes``, with -1 for any other."""
    return pd.Index(classes).get_indexer(labels)


def confusion(labels: Array, predicted: Array, classes: Sequence[str]) -> pd.DataFrame:
    """The ``%`` of each ``true`` class that was ``predicted`` as each, in a long table."""
    shares = pd.crosstab(np.asarray(labels), np.asarray(predicted), normalize="index")
    rows = [name for name in classes if name in shares.index]
    shares = 100 * shares.reindex(index=rows, columns=classes, fill_value=0)
    return shares.rename_axis(index="true", columns="predicted").stack().to_frame("%")


def auroc(positive: Array, score: Array) -> float:
    """The area under the ROC curve. NaN if there is only one class, since then there is none."""
    positive = checked_flags(positive, "positive")
    score = checked_numbers(score, "score", like=positive)
    n_positive = positive.sum()
    n_negative = (~positive).sum()
    if not n_positive or not n_negative:
        return np.nan
    wins = rankdata(score)[positive].sum() - n_positive * (n_positive + 1) / 2
    return wins / (n_positive * n_negative)


def pairwise_auroc(truth: Array, probabilities: Array) -> float:
    """The macro one-against-one area (Hand and Till 2001), over the classes that occur."""
    probabilities = checked_numbers(probabilities, "probabilities")
    truth = checked_columns(truth, probabilities)
    areas = []
    for first, second in combinations(np.unique(truth[truth >= 0]), 2):
        rows = (truth == first) | (truth == second)
        areas += [auroc(truth[rows] == k, probabilities[rows, k]) for k in (first, second)]
    return float(np.mean(areas)) if areas else np.nan


def brier_scores(truth: Array, probabilities: Array) -> Array:
    """Each record's squared distance from certainty in the truth, from 0 to 2."""
    probabilities = checked_distributions(probabilities)
    truth = checked_columns(truth, probabilities)
    target = truth[:, None] == np.arange(probabilities.shape[1])
    return ((probabilities - target) ** 2).sum(axis=1) + (truth < 0)


def risk_curve(losses: Array, uncertainty: Array) -> Array:
    """The mean loss of the 1, 2, ... most trusted records. Ties share their losses evenly."""
    losses = checked_numbers(losses, "losses")
    uncertainty = checked_numbers(uncertainty, "uncertainty", like=losses)
    if np.isnan(uncertainty).any():
        raise ValueError("The uncertainty holds NaN. Use infinity for 'always refer'.")
    _, group, sizes = np.unique(uncertainty, return_inverse=True, return_counts=True)
    in_order = np.repeat(np.bincount(group, losses) / sizes, sizes)
    return np.cumsum(in_order) / np.arange(1, len(in_order) + 1)


def risk_after_referral(losses: Array, uncertainty: Array, referred: Array | float) -> Array:
    """The mean loss that remains once each of these fractions of the least trusted is referred."""
    kept = (
        np.ceil((1 - checked_probabilities(referred, "referred")) * len(losses) - 1e-9)
        .astype(int)
        .clip(1)
    )
    return risk_curve(losses, uncertainty)[kept - 1]


def referral_curves(wrong: Array, measures: Mapping[str, Array]) -> pd.DataFrame:
    """The ``error %`` left by each ``measure`` at every 5 points of ``referred %``."""
    shares = np.arange(0, 91, 5)
    risks = {name: risk_after_referral(wrong, u, shares / 100) for name, u in measures.items()}
    wide = 100 * pd.DataFrame(risks, pd.Index(shares, name="referred %"))
    return wide.reset_index().melt("referred %", var_name="measure", value_name="error %")


def auco(losses: Array, uncertainty: Array) -> float:
    """The area between the risk curve and that of an oracle who knows each loss. 0 is perfect."""
    return float(np.mean(risk_curve(losses, uncertainty) - risk_curve(losses, losses)))


def calibration_bins(correct: Array, confidence: Array, n_bins: int = 10) -> pd.DataFrame:
    """Mean confidence, accuracy and count in each non-empty bin (0, 0.1], ... (0.9, 1]."""
    correct = checked_probabilities(correct, "correct")
    confidence = checked_probabilities(
        checked_numbers(confidence, "confidence", correct), "confidence"
    )
    bins = np.digitize(confidence, np.arange(1, n_bins) / n_bins, right=True)
    counts = np.bincount(bins)
    used = counts > 0
    sums = {"confidence": np.bincount(bins, confidence), "accuracy": np.bincount(bins, correct)}
    return pd.DataFrame({**{k: v[used] / counts[used] for k, v in sums.items()}, "n": counts[used]})


def ece(correct: Array, confidence: Array, n_bins: int = 10) -> float:
    """The expected calibration error: the mean gap between confidence and accuracy."""
    bins = calibration_bins(correct, confidence, n_bins)
    return float(np.average(np.abs(bins["accuracy"] - bins["confidence"]), weights=bins["n"]))


def rate(hits: Array, name: str) -> dict[str, float]:
    """A percentage with its exact 95% interval, as ``name``, ``name low`` and ``name high``."""
    k = int(np.sum(checked_flags(hits, "hits")))
    n = len(hits)
    ends = binomtest(k, n).proportion_ci() if n else (np.nan, np.nan)
    values = 100 * np.array([k / n if n else np.nan, *ends])
    return dict(zip([name, f"{name} low", f"{name} high"], values.tolist(), strict=True))


def statement_rates(decisions: Array, truth: Array) -> dict[str, float]:
    """The four figures that judge a yes-or-no statement, each with its interval."""
    decisions = np.asarray(decisions)
    truth = np.asarray(truth, bool)
    return {
        "ECGs with it": int(truth.sum()),
        **rate(decisions[truth] == "absent", "missed %"),
        **rate(decisions[truth] == "present", "found %"),
        **rate(truth[decisions == "present"], "right if present %"),
        **rate(decisions != "refer", "decided %"),
    }


def f1(true: Array, said: Array) -> float:
    """The harmonic mean of sensitivity and positive predictive value, from two masks."""
    total = np.sum(true) + np.sum(said)
    return float(2 * np.sum(true & said) / total) if total else np.nan


def referred_at(uncertainty: Array, calibration: Array, share: float) -> Array:
    """Each case's chance of referral by a rule that refers exactly this share of ``calibration``.

    Cases that tie at the threshold are referred by lot. Without that, a coarse measure such as the
    size of a set would refer far fewer than a fine one, or far more.
    """
    limit = np.quantile(calibration, 1 - share, method="inverted_cdf")
    lot = (share - np.mean(calibration > limit)) / np.mean(calibration == limit)
    return np.where((uncertainty > limit) | np.isinf(uncertainty), 1, lot * (uncertainty == limit))
