"""95% intervals: over resamples of the patients, over seeds, or over both."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binomtest, t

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
    # A metric such as the ECE only grows with noise, and can lie below nearly all its resamples.
    return {"value": float(values[0]), "low": min(low, values[0]), "high": max(high, values[0])}


def share(hits: Array, among: Array, weights: Array) -> dict[str, float]:
    """The estimate of a share. With few hits or none, resampling alone would be too sure."""
    found = estimate(weighted.mean(hits, weights, among))
    if among.any():
        low, high = binomtest(int(hits[among].sum()), int(among.sum())).proportion_ci()
        found |= {"low": min(found["low"], low), "high": max(found["high"], high)}
    return found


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
    """Average independent draws, with Student's 95% interval.

    Args:
        values: One for each draw. NaN is left out.
        within: The values that are possible, at which the interval is cut off.

    Returns:
        ``value``, ``low`` and ``high``. Fewer than three draws have no interval.
    """
    values = pd.Series(values, dtype=float).dropna()
    half_width = (
        t.ppf(0.975, len(values) - 1) * values.sem() if len(values) >= FEWEST_DRAWS else np.nan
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
    """Average over training seeds, with an interval for the luck of both seeds and patients.

    The two half-widths, Student's over the seeds and the bootstrap's over the patients, are added
    in squares.

    Args:
        statistic: Is given a seed's number and row positions.
        within: The values that are possible, at which the interval is cut off.

    Returns:
        ``value``, ``low`` and ``high``.
    """

    def for_each_seed(rows: Array) -> list[float]:
        return [statistic(number, rows) for number in range(n_seeds)]

    weights = weighted.patient_weights(patients, n_resamples, seed)
    return across_seeds(weighted.of_rows(for_each_seed, weights).T, within)


def across_seeds(values: Array, within: Range = ANY) -> dict[str, float]:
    """The same as :func:`over_seeds`, for a statistic that is already computed.

    Args:
        values: A row for each seed. The first column is of the data, and the others of resamples.
        within: The values that are possible, at which the interval is cut off.

    Returns:
        ``value``, ``low`` and ``high``.
    """
    by_seed = mean_interval(values[:, 0], within)
    if values.shape[1] == 1:
        return by_seed
    unbounded = mean_interval(values[:, 0])
    from_seeds = unbounded["high"] - unbounded["value"] if len(values) > 1 else 0
    low, high = _central(values[:, 1:].mean(axis=0))
    return _around(by_seed["value"], np.hypot(from_seeds, (high - low) / 2), within)


def named(name: str, estimate: Mapping[str, float]) -> dict[str, float]:
    """Label an estimate, so that several can share a row of a table.

    Args:
        estimate: Has ``value``, ``low`` and ``high``.

    Returns:
        The same under ``NAME``, ``NAME low`` and ``NAME high``.
    """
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
