"""Intervals that resample patients, because one person's records are not independent."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import t

from ecglib.record import Array

Range = tuple[float, float]
ANY = (-np.inf, np.inf)
PERCENT = (0.0, 100.0)
FRACTION = (0.0, 1.0)
DIFFERENCE = (-1.0, 1.0)  # of two fractions


def bootstrap(
    statistic: Callable[[Array], Any], patients: Array, n_resamples: int = 1000, seed: int = 0
) -> Array:
    """The statistic of each resample, which it is given as row positions.

    The same patients and seed give the same resamples, so two results can be subtracted for a
    paired comparison.
    """
    codes, people = pd.factorize(np.asarray(patients))
    rng = np.random.default_rng(seed)
    rows = np.arange(len(codes))
    values = []
    for _ in range(n_resamples):
        times_drawn = np.bincount(
            rng.integers(len(people), size=len(people)), minlength=len(people)
        )
        values.append(statistic(np.repeat(rows, times_drawn[codes])))
    return np.array(values, dtype=float)


def interval(values: Array) -> tuple[float, float]:
    """The central 95% of the resamples in which the statistic exists."""
    defined = values[~np.isnan(values)]
    low, high = np.percentile(defined, [2.5, 97.5]) if len(defined) else (np.nan, np.nan)
    return float(low), float(high)


def estimates(
    statistics: Mapping[str, Callable[[Array], float]],
    patients: Array,
    n_resamples: int = 1000,
    seed: int = 0,
) -> pd.DataFrame:
    """Each statistic's ``value`` on all rows, and the ``low`` and ``high`` ends of its interval.

    Args:
        statistics: Functions of row positions, by name.
        patients: Of each row.
        n_resamples: Of the patients.
        seed: For the resamples.

    Returns:
        A row for each statistic.
    """
    everyone = np.arange(len(patients))
    rows = [
        (statistic(everyone), *interval(bootstrap(statistic, patients, n_resamples, seed)))
        for statistic in statistics.values()
    ]
    return pd.DataFrame(rows, pd.Index(statistics, name="statistic"), ["value", "low", "high"])


def mean_interval(values: Any, within: Range = ANY) -> dict[str, float]:
    """Average independent draws, with Student's 95% interval.

    Args:
        values: One for each draw. NaN is left out.
        within: The values that are possible, at which the interval is cut off.

    Returns:
        ``value``, ``low`` and ``high``. One draw has no interval.
    """
    values = pd.Series(values, dtype=float).dropna()
    half_width = t.ppf(0.975, len(values) - 1) * values.sem() if len(values) > 1 else np.nan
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
        n_seeds: How many were trained.
        patients: Of each row.
        n_resamples: Of the patients.
        seed: For the resamples.
        within: The values that are possible, at which the interval is cut off.

    Returns:
        ``value``, ``low`` and ``high``.
    """

    def for_each_seed(rows: Array) -> list[float]:
        return [statistic(number, rows) for number in range(n_seeds)]

    as_it_is = for_each_seed(np.arange(len(patients)))
    resampled = bootstrap(for_each_seed, patients, n_resamples, seed)
    return across_seeds(np.vstack([as_it_is, resampled]).T, within)


def across_seeds(values: Array, within: Range = ANY) -> dict[str, float]:
    """The same as :func:`over_seeds`, for a statistic that is already computed.

    Args:
        values: A row for each seed. The first column is of the data, and the others of resamples.
        within: The values that are possible, at which the interval is cut off.

    Returns:
        ``value``, ``low`` and ``high``.
    """
    by_seed = mean_interval(values[:, 0])
    from_seeds = np.nan_to_num(by_seed["high"] - by_seed["value"])
    low, high = interval(values[:, 1:].mean(axis=0))
    return _around(by_seed["value"], np.hypot(from_seeds, (high - low) / 2), within)


def named(name: str, estimate: Mapping[str, float]) -> dict[str, float]:
    """Label an estimate, so that several can share a row of a table.

    Args:
        name: What it is of.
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
