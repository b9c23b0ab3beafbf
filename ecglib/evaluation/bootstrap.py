"""95% intervals: over resamples of the patients, over seeds, or over both."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy  # its statistics take most of a second to load, so they wait until they are used

from ecglib.evaluation import weighted
from ecglib.record import Array

Range = tuple[float, float]
ANY = (-np.inf, np.inf)
PERCENT = (0.0, 100.0)
FRACTION = (0.0, 1.0)
FEWEST_DRAWS = 3  # the spread of two says next to nothing
DIFFERENCE = (-1.0, 1.0)  # of two fractions


def estimate(values: Array) -> dict[str, float]:
    """A metric's ``value``, and the ``low`` and ``high`` ends of its 95% interval."""
    low, high = _central(values[1:])
    # A biased metric can lie outside nearly all its resamples.
    return {"value": float(values[0]), "low": min(low, values[0]), "high": max(high, values[0])}


def share(hits: Array, among: Array, weights: Array) -> dict[str, float]:
    """The estimate of a share. With few hits or none, resampling alone would be too sure."""
    found = estimate(weighted.mean(hits, weights, among))
    if among.any():  # Clopper and Pearson's limits
        n_hits = weights[hits & among, 0].sum()
        n_others = weights[~hits & among, 0].sum()
        low = scipy.stats.beta.ppf(0.025, n_hits, n_others + 1) if n_hits else 0.0
        high = scipy.stats.beta.ppf(0.975, n_hits + 1, n_others) if n_others else 1.0
        found |= {"low": min(found["low"], float(low)), "high": max(found["high"], float(high))}
    return found


def auroc_estimate(values: Array, is_case: Array, patients: Array) -> dict[str, float]:
    """The estimate of an AUROC. A few cases seldom include a hard one, which resamples then lack.

    So it is widened to every true AUROC that could have given this one (Newcombe 2006).
    """
    found = estimate(values)
    n_cases, n_others = (len(pd.unique(patients[side])) for side in (is_case, ~is_case))
    if n_cases and n_others:
        true = np.linspace(0, 1, 10_001)
        spread = (1 - true) / (2 - true) + true / (1 + true)
        variance = true * (1 - true) * (1 + ((n_cases + n_others) / 2 - 1) * spread)
        possible = true[np.abs(true - values[0]) <= 1.96 * np.sqrt(variance / n_cases / n_others)]
        found["low"] = float(possible.min(initial=found["low"]))
        found["high"] = float(possible.max(initial=found["high"]))
    return found


def mean_of_estimates(values: Array, parts: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """The estimate of a mean from its resamples, no narrower than its parts' intervals allow."""
    found = estimate(values)
    if parts:
        below = np.linalg.norm([each["value"] - each["low"] for each in parts]) / len(parts)
        above = np.linalg.norm([each["high"] - each["value"] for each in parts]) / len(parts)
        found["low"] = min(found["low"], float(found["value"] - below))
        found["high"] = max(found["high"], float(found["value"] + above))
    return found


def ece_estimate(outcome: Array, probability: Array, weights: Array) -> dict[str, float]:
    """The estimate of an ECE. Noise only adds to it, so its resamples would never reach zero.

    It is out by no more than its bins' gaps are, and the resamples do show how far those move.
    """
    gaps = weighted.calibration_gaps(outcome, probability, weights)
    noise = np.abs(gaps[:, 1:] - gaps[:, :1]).sum(axis=0)
    return _around(np.abs(gaps[:, 0]).sum(), np.nanquantile(np.append(noise, 0), 0.95), FRACTION)


def estimates(
    statistics: Mapping[str, Callable[[Array], float]],
    patients: Array,
    n_resamples: int = 1000,
    seed: int = 0,
) -> pd.DataFrame:
    """Each statistic's ``value`` on all rows, and the ``low`` and ``high`` ends of its interval."""
    weights = weighted.patient_weights(patients, n_resamples, seed)
    rows = [estimate(weighted.of_rows(statistic, weights)) for statistic in statistics.values()]
    return pd.DataFrame(rows, pd.Index(statistics, name="statistic"))


def mean_interval(values: Any, within: Range = ANY) -> dict[str, float]:
    """The mean of independent draws, with Student's interval cut to what is possible.

    NaN is left out, and fewer than three draws have no interval.
    """
    values = pd.Series(values, dtype=float).dropna()
    half_width = (
        scipy.stats.t.ppf(0.975, len(values) - 1) * values.sem()
        if len(values) >= FEWEST_DRAWS
        else np.nan
    )
    return _around(values.mean(), half_width, within)


def over_seeds(
    statistic: Callable[[int, Array], float],
    n_seeds: int,
    patients: Array,
    n_resamples: int = 300,
    seed: int = 0,
    within: Range = ANY,
) -> dict[str, float]:
    """Average ``statistic(seed, rows)`` over seeds, with an interval for seeds and patients.

    The two half-widths, Student's over the seeds and the bootstrap's over the patients, are added
    in squares. The interval is cut off ``within`` what is possible.
    """

    def for_each_seed(rows: Array) -> list[float]:
        return [statistic(number, rows) for number in range(n_seeds)]

    weights = weighted.patient_weights(patients, n_resamples, seed)
    return across_seeds(weighted.of_rows(for_each_seed, weights).T, within)


def across_seeds(values: Array, within: Range = ANY) -> dict[str, float]:
    """As :func:`over_seeds`, from a row for each seed: the data's value, then the resamples'."""
    by_seed = mean_interval(values[:, 0], within)
    if values.shape[1] == 1:
        return by_seed
    unbounded = mean_interval(values[:, 0])
    from_seeds = unbounded["high"] - unbounded["value"] if len(values) > 1 else 0
    low, high = _central(values[:, 1:].mean(axis=0))
    return _around(by_seed["value"], np.hypot(from_seeds, (high - low) / 2), within)


def named(name: str, estimate: Mapping[str, float]) -> dict[str, float]:
    """An estimate as ``NAME``, ``NAME low`` and ``NAME high``, so that several can share a row."""
    return {
        name: estimate["value"],
        f"{name} low": estimate["low"],
        f"{name} high": estimate["high"],
    }


def _around(value: float, half_width: float, within: Range) -> dict[str, float]:
    low, high = np.clip([value - half_width, value + half_width], *within)
    return {"value": value, "low": low, "high": high}


def _central(values: Array) -> tuple[float, float]:
    """The central 95% of the resamples in which the statistic exists."""
    defined = values[~np.isnan(values)]
    low, high = np.percentile(defined, [2.5, 97.5]) if len(defined) else (np.nan, np.nan)
    return float(low), float(high)
