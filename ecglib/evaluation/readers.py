"""Is a model unsure of the ECGs on which people disagree? (Vranken et al. 2021, figure 6)"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import mannwhitneyu
from sklearn.metrics import cohen_kappa_score

from ecglib.io.table import read_columns
from ecglib.record import Array


def read_readers(path: str | Path, records: pd.Index) -> pd.DataFrame:
    """Two readers' labels from the columns ``record``, ``reader_1`` and ``reader_2``.

    Labels are compared without regard to case. Each record must be one of ``records``.
    """
    table = read_columns(path, ["record", "reader_1", "reader_2"])
    names = table["record"].str.replace(r"^0*(\d+?)([.,]0+)?$", r"\1", regex=True)
    positions = records.astype(str).get_indexer(names)
    if (positions < 0).any():
        raise ValueError(
            f"{path}: {np.sum(positions < 0)} records are not in the test set, "
            f"such as {names[positions < 0].iloc[0]!r}."
        )
    if names.duplicated().any():
        raise ValueError(f"{path}: record {names[names.duplicated()].iloc[0]} is listed twice.")
    labels = table[["reader_1", "reader_2"]].map(str.casefold)
    return labels.set_axis(records[positions])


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
