"""PTB-XL: ten-second twelve-lead ECGs with SCP statements (Wagner et al. 2020)."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd

from ecglib.datasets.catalogue import locate, report_absent
from ecglib.datasets.cohort import Cohort, store_signals
from ecglib.progress import progress
from ecglib.record import TWELVE_LEADS, Array, lead_name

# Repeated recordings, some across folds, that the publishers withdrew in version 1.0.3.
_WITHDRAWN = [
    *(137, 139, 140, 141, 142, 143, 145, 456, 458, 459, 461, 462, 2506, 2511, 3795, 3798, 3800),
    *(3801, 3832, 5817, 7777, 7779, 7782, 9821, 9825, 9888, 11810, 11814, 11815, 11817, 11838),
    *(13791, 13793, 13796, 13797, 13799, 15742, 18150),
]
_FILE_COLUMNS = {100: "filename_lr", 500: "filename_hr"}
_RENAMED = {"patient_id": "patient", "strat_fold": "fold", "validated_by_human": "validated"}
_KEPT = ["age", "sex", "site", "scp_codes", "second_opinion"]


def load_ptbxl(fs: int = 100, root: str | Path | None = None) -> Cohort:
    """Every record that is present at 100 or 500 Hz, without the withdrawn duplicates.

    The table's ``codes`` maps each SCP statement to its likelihood, where 0 means unstated. Ages
    over 89 become 90, since later versions hide them.
    """
    if fs not in _FILE_COLUMNS:
        raise ValueError(f"PTB-XL comes at 100 or 500 Hz, not {fs}.")
    folder = locate("ptb-xl", root)
    table = _read_table(folder / "ptbxl_database.csv", _FILE_COLUMNS[fs])
    listed = len(table)
    withdrawn = table.index.isin(_WITHDRAWN)
    stamps = table["file"][~withdrawn].map(lambda file: _stamp(f"{folder}/{file}", fs)).dropna()
    report_absent(f"ptb-xl at {fs} Hz", len(stamps), listed - withdrawn.sum())
    table = table.loc[stamps.index]
    files = table.pop("file")
    signals = (_read_signal(folder / file, fs) for file in progress(files, "Reading PTB-XL"))
    store = store_signals([" ".join(stamps), _read_signal], signals)
    version = {21837: "1.0.1", 21801: "1.0.2", 21799: "1.0.3"}.get(listed, "of unknown version")
    return Cohort(f"PTB-XL {version}", table.assign(row=range(len(table))), fs, 10 * fs, store)


def _read_table(path: Path, file_column: str) -> pd.DataFrame:
    try:
        columns = ["ecg_id", file_column, *_RENAMED, *_KEPT]
        table = pd.read_csv(path, index_col="ecg_id", usecols=columns)
        codes = [json.loads(text.replace("'", '"')) for text in table.pop("scp_codes")]
        table = table.astype({"patient_id": int, "strat_fold": int, "age": float, "sex": int})
        for flag in ("validated_by_human", "second_opinion"):
            if table[flag].dtype != bool:
                raise ValueError(f"{flag} must be True or False")
    except (ValueError, AttributeError) as error:
        raise ValueError(
            f"{path} is not PTB-XL's table as published ({error}). Run `ecglib fetch ptb-xl`."
        ) from error
    return table.rename(columns={**_RENAMED, file_column: "file"}).assign(
        codes=codes, age=table["age"].clip(upper=90), sex=table["sex"].map({0: "male", 1: "female"})
    )


def _stamp(stem: str, fs: int) -> str | None:
    """Changes when the record's files do; None if they are absent or cut short."""
    try:
        header, data = os.stat(f"{stem}.hea"), os.stat(f"{stem}.dat")  # noqa: PTH116 (3x faster)
    except FileNotFoundError:
        return None
    whole = header.st_size and data.st_size == 2 * 10 * fs * len(TWELVE_LEADS)
    return f"{stem}:{header.st_mtime_ns}:{data.st_mtime_ns}" if whole else None


def _read_signal(stem: Path, fs: int) -> Array:
    """All records share one format, so checking it is much quicker than parsing it."""
    lines = stem.with_suffix(".hea").read_text(errors="replace").splitlines()[1:13]
    found = [(*fields[1:3], lead_name(fields[-1])) for fields in map(str.split, lines) if fields]
    if found != [("16", "1000.0(0)/mV", lead) for lead in TWELVE_LEADS]:
        raise ValueError(f"{stem}.hea is not as published. Run `ecglib fetch ptb-xl`.")
    return np.fromfile(stem.with_suffix(".dat"), "<i2").reshape(10 * fs, -1) / 1000
