"""CPSC2018, as republished for the PhysioNet Challenges (Liu et al. 2018)."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import loadmat
from scipy.io.matlab import MatReadError
from scipy.signal import resample_poly

from ecglib.datasets.catalogue import locate, report_absent
from ecglib.datasets.cohort import Cohort, store_signals
from ecglib.progress import progress
from ecglib.record import TWELVE_LEADS, Array, lead_name

_SIZE, _RATE, _SECONDS = 6877, 500, 10
_SNOMED = {
    "426783006": "NORM",
    "164889003": "AF",
    "270492004": "I-AVB",
    "164909002": "LBBB",
    "59118001": "RBBB",
    "284470004": "PAC",
    "164884008": "PVC",
    "429622005": "STD",
    "164931005": "STE",
}
# Early headers name the class, later ones give its SNOMED code.
_CLASSES = {**_SNOMED, **{name: name for name in _SNOMED.values()}, "Normal": "NORM"}


def load_cpsc2018(fs: int = 100, root: str | Path | None = None) -> Cohort:
    """The first ten seconds of each record, padded with zeros, as in Vranken et al. 2021.

    A header lists a record's ``labels`` in no telling order. So where it has several, ``label`` is
    missing, unless the challenge's own ``REFERENCE.csv`` is in the folder to name the primary one.
    No patient numbers or folds are published, so each record counts as one patient, and each class
    is dealt into ten folds in turn.
    """
    if fs not in (100, _RATE):
        raise ValueError(f"CPSC2018 loads at 100 or 500 Hz, not {fs}.")
    folder = locate("cpsc2018", root)
    headers = {path.stem: path for path in folder.rglob("A[0-9][0-9][0-9][0-9].hea")}
    rows = {name: row for name, path in sorted(headers.items()) if (row := _read_header(path))}
    report_absent("cpsc2018", len(rows), _SIZE)
    table = pd.DataFrame.from_dict(rows, orient="index")
    table["label"] = table["label"].fillna(_primary_labels(folder))
    files = [headers[name].with_suffix(".mat") for name in table.index]
    signals = (_read_signal(file, fs) for file in progress(files, "Reading CPSC2018"))
    stamps = [f"{file}:{file.stat().st_mtime_ns}" for file in files]
    store = store_signals([" ".join(stamps), fs, _read_signal], signals)
    turn = table.sort_values("label", kind="stable").assign(turn=range(len(table)))["turn"]
    table = table.assign(patient=table.index, fold=turn % 10 + 1, row=range(len(table)))
    return Cohort("CPSC2018", table, fs, _SECONDS * fs, store)


def _primary_labels(folder: Path) -> pd.Series:
    """That file numbers the classes from 1, in the order that they have here."""
    file = next(folder.rglob("REFERENCE.csv"), None)
    text = file.read_text(encoding="utf-8-sig", errors="replace") if file else ""
    names = list(_SNOMED.values())
    listed = re.findall(r"^\W?(A\d{4})\W+?([1-9])\b", text, re.MULTILINE)
    return pd.Series({record: names[int(number) - 1] for record, number in listed}, dtype=object)


def _read_header(path: Path) -> dict | None:
    """A row of the table, or None if the record was not downloaded whole."""
    text, data = path.read_text(encoding="utf-8-sig", errors="replace"), path.with_suffix(".mat")
    notes = dict(re.findall(r"^#\s*(\w+):\s*(.*?)\s*$", text, re.MULTILINE))
    if "Dx" not in notes or not data.is_file():
        return None
    first, *lines = [line.split() for line in text.splitlines() if line.strip()[:1] not in "#"]
    leads = [lead_name(line[-1]) for line in lines]
    in_microvolts = re.findall(r"\s1000(?:\.0*)?(?:\(0\))?/mV\s", text, re.IGNORECASE)
    if first[1:3] != ["12", "500"] or leads != list(TWELVE_LEADS) or len(in_microvolts) != 12:
        raise ValueError(f"{path} is not as published. Run `ecglib fetch cpsc2018`.")
    if data.stat().st_size < 2 * len(leads) * int(first[3]):
        return None
    codes = [code.strip() for code in notes["Dx"].split(",")]
    if unknown := [code for code in codes if code not in _CLASSES]:
        raise ValueError(f"{path} has the diagnosis {unknown[0]!r}, which is not in CPSC2018.")
    age = pd.to_numeric(notes.get("Age"), errors="coerce")
    return {
        "age": float(age) if age >= 0 else np.nan,
        "sex": {"Male": "male", "Female": "female"}.get(notes.get("Sex", "")),
        "label": _CLASSES[codes[0]] if len(set(codes)) == 1 else None,
        "labels": [_CLASSES[code] for code in codes],
    }


def _read_signal(path: Path, fs: int) -> Array:
    try:
        signal = loadmat(path)["val"].T[: _SECONDS * _RATE] / 1000
    except (MatReadError, ValueError, KeyError, OSError) as error:
        raise ValueError(f"Cannot read {path} ({error}). Run `ecglib fetch cpsc2018`.") from error
    padded = np.pad(signal, [(0, _SECONDS * _RATE - len(signal)), (0, 0)])
    return resample_poly(padded, fs, _RATE, padtype="line")
