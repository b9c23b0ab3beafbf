"""The comparison's exam, for a classifier of your own."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ecglib.audit.columns import find_name
from ecglib.audit.table import CLEAN
from ecglib.datasets import is_available, labels, load_nstdb
from ecglib.datasets.catalogue import MissingDataError
from ecglib.datasets.cohort import Cohort
from ecglib.evaluation import book_split, random_subset, with_diseases, with_faults, with_real_noise
from ecglib.io.table import write_table
from ecglib.progress import progress
from ecglib.record import ECG, TWELVE_LEADS, Array
from ecglib.signal.filters import resample
from ecglib.storage import atomic_path

_BATCH = 250
Patients = tuple[Cohort, Cohort]


def stress_test(
    predict: Callable[[Array], pd.DataFrame],
    fs: int = 100,
    size: int | None = 300,
    patients: Patients | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Give a model clean ECGs, then ones with faults, noise and untaught diseases.

    Args:
        predict: Is given (ECGs, samples, 12) in mV. It returns a DataFrame with a column of
            probabilities for each finding, named as a statement, a superclass or a PTB-XL code.
        fs: The sampling rate that it wants, in Hz.
        size: How many test ECGs get each change. None takes them all.
        patients: Calibration and test cohorts. By default PTB-XL's folds 9 and 10, on which the
            model must not have been trained.

    Returns:
        A table for :func:`audit`, with a column ``condition``.
    """
    sets = _exam(fs, size, patients, seed)
    ecgs = _listed(sets)
    answers: list[pd.DataFrame] = []
    for signals in _batches(sets, fs):
        found = predict(signals)
        if not isinstance(found, pd.DataFrame) or len(found) != len(signals):
            raise ValueError(
                "predict must return a DataFrame with a row for each ECG, and a column for each "
                "finding, such as AF."
            )
        if not answers:  # so that a wrong name stops it at once
            truth = _truth(ecgs, [str(name) for name in found])
        answers.append(found)
    p = pd.concat(answers, ignore_index=True).set_axis(truth.columns, axis=1)
    return pd.concat([_described(ecgs), p.add_prefix("p_"), truth.add_prefix("y_")], axis=1)


def write_stress_set(folder: Path, fs: int = 100, size: int | None = 300, seed: int = 0) -> int:
    """Write the same ECGs as ``ecgs.h5`` and ``labels.csv``, and say how many there are."""
    import h5py

    sets = _exam(fs, size, None, seed)
    ecgs = _listed(sets)
    with atomic_path(folder / "ecgs.h5") as scratch, h5py.File(scratch, "w") as file:
        shape = (len(ecgs), 10 * fs, len(TWELVE_LEADS))
        tracings = file.create_dataset("tracings", shape, "f4")
        file.attrs.update(fs=fs, units="mV", leads=list(TWELVE_LEADS))
        file["id"] = ecgs["id"].to_numpy()
        file["condition"] = ecgs["condition"].to_numpy("S")
        start = 0
        for signals in _batches(sets, fs):
            tracings[start : start + len(signals)] = signals
            start += len(signals)
    write_table(_described(ecgs).join(_truth(ecgs).add_prefix("y_")), folder / "labels.csv")
    return len(ecgs)


def _exam(
    fs: int, size: int | None, patients: Patients | None, seed: int
) -> dict[tuple[str, str], Cohort]:
    """The ECGs of each split and condition."""
    if not 50 <= fs <= 2000 or fs % 1:
        raise ValueError(f"fs must be a whole number from 50 to 2,000 Hz, not {fs}.")
    calibration, test = patients or _book_patients(fs)
    few = random_subset(test, size, seed)
    sets = {CLEAN: test} | with_faults(few, seed)
    if is_available("nstdb"):
        sets |= with_real_noise(few, load_nstdb()["electrode motion"], seed=seed)
    else:
        warnings.warn("Real noise is left out. `ecglib fetch nstdb` brings it.", stacklevel=3)
    sets |= with_diseases(test, size, seed)
    return {("calibration", CLEAN): calibration} | {("test", k): v for k, v in sets.items()}


def _book_patients(fs: int) -> Patients:
    if fs > 100:
        try:
            return book_split(500)[1:]
        except MissingDataError:
            message = "PTB-XL is here at 100 Hz only, so the ECGs hold nothing above 50 Hz."
            warnings.warn(message, stacklevel=4)
    return book_split()[1:]


def _listed(sets: dict[tuple[str, str], Cohort]) -> pd.DataFrame:
    tables = {key: cohort.table for key, cohort in sets.items()}
    return pd.concat(tables, names=["split", "condition", "id"]).reset_index()


def _described(ecgs: pd.DataFrame) -> pd.DataFrame:
    return ecgs.filter(["id", "condition", "split", "patient", "age", "sex", "site"])


def _batches(sets: dict[tuple[str, str], Cohort], fs: int) -> Iterator[Array]:
    def at_rate(ecg: ECG) -> Array:
        return resample(ecg, fs).signal.astype(np.float32)

    batches = [each[n : n + _BATCH] for each in sets.values() for n in range(0, len(each), _BATCH)]
    for batch in progress(batches, "The exam"):
        yield np.stack(list(map(at_rate, batch)))


def _truth(ecgs: pd.DataFrame, names: Sequence[str] = ()) -> pd.DataFrame:
    """Some names, such as NORM, have several meanings. One that fits all the names goes first."""
    published = ecgs.get("published codes", ecgs["codes"])
    kinds = [
        labels.statements(ecgs["codes"]),
        labels.has_any(published, labels.SUPERCLASSES),
        labels.has_any(
            published, {code: [code] for code in sorted(frozenset().union(*labels.TRIAGE.values()))}
        ),
    ]
    kinds.sort(key=lambda kind: not set(names) <= set(kind))
    truth = pd.concat(kinds, axis=1).astype(int)
    truth = truth.loc[:, ~truth.columns.duplicated()]
    return truth[[find_name(name, list(truth), "finding") for name in names] or list(truth)]
