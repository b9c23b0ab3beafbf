"""A reader's own table of two people's labels for the test records."""

from pathlib import Path

import numpy as np
import pandas as pd

from ecglib.io.table import read_columns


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
