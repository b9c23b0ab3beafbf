"""Intervals that resample patients, because one person's records are not independent."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import t

from ecglib.record import Array


def bootstrap(
    statistic: Callable[[Array], Any], patients: Array, n_resamples: int = 1000, seed: int = 0
) -> Array:
    """The statistic of each resample, which it is given as row positions.

    The same patients and seed give the same resamples, so two results can be subtracted for a
    paired comparison.
    """
    codes, people = pd.factorize(np.asarray(patients))
    rng, rows, values = np.random.default_rng(seed), np.arange(len(codes)), []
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
    """Each statistic's ``value`` on all rows, and the ``low`` and ``high`` ends of its interval."""
    everyone = np.arange(len(patients))
    rows = [
        (statistic(everyone), *interval(bootstrap(statistic, patients, n_resamples, seed)))
        for statistic in statistics.values()
    ]
    return pd.DataFrame(rows, pd.Index(statistics, name="statistic"), ["value", "low", "high"])


def mean_interval(values: Any) -> dict[str, float]:
    """The ``value``, ``low`` and ``high`` of a mean over independent draws, by Student's t."""
    values = pd.Series(values, dtype=float).dropna()
    reach = t.ppf(0.975, len(values) - 1) * values.sem() if len(values) > 1 else np.nan
    return {"value": values.mean(), "low": values.mean() - reach, "high": values.mean() + reach}


def over_seeds(
    statistic: Callable[[int, Array], float],
    n_seeds: int,
    patients: Array,
    n_resamples: int = 300,
    seed: int = 0,
) -> dict[str, float]:
    """The mean over training seeds, with an interval for the luck of both seeds and patients.

    The statistic is given a seed's number and row positions. The two half-widths, Student's over
    the seeds and the bootstrap's over the patients, are added in squares.
    """

    def for_each_seed(rows: Array) -> list[float]:
        return [statistic(number, rows) for number in range(n_seeds)]

    by_seed = mean_interval(for_each_seed(np.arange(len(patients))))
    low, high = interval(bootstrap(for_each_seed, patients, n_resamples, seed).mean(axis=1))
    reach = np.hypot(np.nan_to_num(by_seed["high"] - by_seed["value"]), (high - low) / 2)
    return by_seed | {"low": by_seed["value"] - reach, "high": by_seed["value"] + reach}
