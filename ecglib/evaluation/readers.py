"""Is a model unsure of the ECGs on which people disagree? (Vranken et al. 2021, figure 6)"""

import numpy as np
import pandas as pd
from scipy.stats import mannwhitneyu
from sklearn.metrics import cohen_kappa_score

from ecglib.record import Array


def reader_agreement(readers: pd.DataFrame) -> pd.Series:
    """The share of records on which the two agree, and Cohen's kappa."""
    first = readers["reader_1"]
    second = readers["reader_2"]
    return pd.Series(
        {"agreement": (first == second).mean(), "kappa": cohen_kappa_score(first, second)}
    )


def uncertainty_by_doubt(uncertainty: Array, doubtful: Array, classes: Array) -> pd.DataFrame:
    """Count, median and interquartile range with and without doubt, overall and for each class.

    ``p`` is from a two-sided Mann-Whitney U test, and NaN where one of the groups is empty.
    """
    uncertainty, doubtful, classes = map(np.asarray, (uncertainty, doubtful, classes))
    subsets = {"all": np.ones(len(classes), bool), **{c: classes == c for c in np.unique(classes)}}
    rows = {}
    for name, subset in subsets.items():
        groups = {"clear": uncertainty[subset & ~doubtful], "doubt": uncertainty[subset & doubtful]}
        row: dict[str, float] = {}
        for group, values in groups.items():
            low, median, high = pd.Series(values).quantile([0.25, 0.5, 0.75])
            row |= {
                f"n {group}": len(values),
                f"median {group}": median,
                f"IQR {group}": high - low,
            }
        testable = all(map(len, groups.values()))
        rows[name] = {**row, "p": mannwhitneyu(*groups.values()).pvalue if testable else np.nan}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("class")
