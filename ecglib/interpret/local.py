"""Setting the shipped models' thresholds again, on a hospital's own labelled ECGs."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecglib.confidence.cutoffs import set_cutoffs
from ecglib.evaluation import outcomes
from ecglib.evaluation.splits import one_per_patient
from ecglib.interpret.batch import interpret_records
from ecglib.io.table import as_numbers, as_text, column_key, read_table
from ecglib.trained.files import shipped
from ecglib.trained.folder import Folder, load_folder
from ecglib.trained.model import Model

_CONFIDENCE = 0.9
_RIGHT_IF_PRESENT = 0.8
_SYNONYMS = {"normal": "NORM", "afib": "AF", "1avb": "I-AVB", "pace": "PACED"}


@dataclass(frozen=True, eq=False)
class LocalThresholds:
    """The results of :func:`calibrate_locally`.

    Args:
        models: The model ``statements``, with its new thresholds.
        statements: Each one's calls of present and of absent on these ECGs, before and after.
        notes: What could not be shown, and what would have worked.
    """

    models: list[Model]
    statements: pd.DataFrame
    notes: list[str]


def calibrate_locally(
    folder: str | Path, labels: str | Path, error: float = 0.05, **reading: Any
) -> LocalThresholds:
    """Set each statement's two cut-offs, as far as the labels can guarantee them.

    Where they cannot, the shipped cut-off stays if it makes few enough errors on them. If it makes
    too many, that call is no longer made.

    Args:
        folder: Of resting twelve-lead ECGs, taken as they come and not picked by diagnosis.
        labels: A table of ``file``, ``patient`` and ``label``, in which + joins several findings.
            Or it has a column ``y_NAME`` of 0 and 1 for each statement, in place of ``label``.
        error: The share of a statement's cases that may be called absent, and of the calls of
            normal that may be wrong.
        reading: ``fs``, ``units``, ``leads`` and ``gain``, as for ``read_ecg``.
    """
    if not 0 < error < 1:
        raise ValueError(f"error must be a fraction between 0 and 1, such as 0.05, not {error:g}.")
    cohort, truth, notes = _labelled_cohort(folder, labels, reading)
    before = interpret_records(cohort)
    stated = shipped("statements")
    bounds = dict(stated.bounds or {})
    unlabelled = [name for name in bounds if name not in truth]
    if unlabelled:
        notes.append(f"No label names {', '.join(unlabelled)}, so those stay as they were shipped.")
    for name in truth.columns:
        bounds[name], lacking = _local_bounds(name, before, truth[name], error)
        notes += lacking
    about = {
        "trained_on": stated.about.get("trained_on"),
        "tolerated_error": error,
        "confidence": _CONFIDENCE,
        "calibration_patients": len(cohort),
    }
    stated = replace(stated, bounds=bounds, about=about)
    runs = {"before": before, "after": interpret_records(cohort, [stated])}
    calls = {(k, when): _calls(k, found, truth[k]) for k in truth for when, found in runs.items()}
    return LocalThresholds([stated], pd.DataFrame(calls).T, notes)


def _labelled_cohort(
    folder: str | Path, labels: str | Path, reading: Any
) -> tuple[Folder, pd.DataFrame, list[str]]:
    """One ECG of each patient, and for each statement that is labelled a column of 1, 0 or NaN."""
    table = read_table(labels, lambda cells: "file" in map(column_key, cells), "the column file")
    table = table.rename(
        columns=lambda name: (
            column_key(name) if column_key(name) in ("file", "patient", "label") else name
        )
    )
    notes = []
    if "patient" not in table:
        notes.append("There is no column patient, so each ECG counts as another patient.")
    listed = pd.DataFrame(
        {"file": as_text(table["file"]), "patient": as_text(table.get("patient", table["file"]))}
    )
    if (listed == "").any(axis=None):
        raise ValueError(
            f"{labels}, line {(listed == '').any(axis=1).idxmax()}: file or patient is empty."
        )
    truth = _truth(table, labels, notes)
    listed["label"] = truth.astype(str).agg(lambda row: " ".join(map(str, row)), axis=1)
    cohort, problems = load_folder(folder, listed, 1, **reading)
    problems = problems[problems["problem"] != "not in the table"]
    if len(problems):
        file, problem = problems.iloc[0]
        notes.append(f"Files that cannot be used: {len(problems):,}, such as {file} ({problem}).")
    if not len(cohort):
        raise ValueError(f"None of the files in {labels} can be used. {notes[-1]}")
    cohort = cohort.select(one_per_patient(cohort.table, seed=0).index)
    return cohort, truth.loc[cohort.table.index], notes


def _truth(table: pd.DataFrame, source: str | Path, notes: list[str]) -> pd.DataFrame:
    known = {column_key(name): name for name in shipped("statements").classes} | _SYNONYMS
    flags = {known.get(column_key(h[2:])): h for h in table.columns if h[:2].lower() == "y_"}
    flags.pop(None, None)
    if flags:
        truth = pd.DataFrame({name: as_numbers(table[heading]) for name, heading in flags.items()})
        if not (truth.isin([0, 1]) | truth.isna()).all(axis=None):
            raise ValueError(f"{source}: a y_ column must hold 0, 1 or nothing.")
        return truth
    choices = ", ".join(shipped("statements").classes)
    if "label" not in table:
        raise ValueError(f"{source} needs a column label, or y_NAME for some of {choices}.")
    written = as_text(table["label"])
    if (written == "").any():
        raise ValueError(f"{source}, line {(written == '').idxmax()}: label is empty.")
    words = written.map(lambda text: re.split(r"\s*[+;|,]\s*", text)).explode()
    names = words.map(column_key).map(known)
    if names.isna().all():
        raise ValueError(f"{source}: no label is one of {choices}.")
    if names.isna().any():
        others = ", ".join(words[names.isna()].unique()[:8])
        notes.append(f"These labels count as none of the statements: {others}.")
    return pd.get_dummies(names).groupby(level=0).max().astype(float)


def _local_bounds(
    name: str, results: list[dict[str, Any]], truth: pd.Series, error: float
) -> tuple[tuple[float, float], list[str]]:
    """The two cut-offs, and a note for each that has no guarantee."""
    is_labelled = truth.notna().to_numpy()
    p = outcomes.statement_answers(results, name)["probability"].to_numpy()[is_labelled]
    has_it = truth.to_numpy()[is_labelled] == 1
    precision = 1 - error if name == "NORM" else _RIGHT_IF_PRESENT
    low, high, no_absent, no_present = set_cutoffs(p, has_it, error, precision, None, _CONFIDENCE)
    old_low, old_high = (shipped("statements").bounds or {})[name]
    notes = []
    if no_absent:
        holds = np.sum(p[has_it] < old_low) <= error * has_it.sum()
        low = min(old_low, high) if holds else 0
        notes.append(f"{name} absent has no guarantee. {no_absent} {_outcome(holds)}")
    if no_present:
        holds = np.sum(has_it[p > old_high]) >= precision * np.sum(p > old_high)
        high = max(old_high, low) if holds else 1
        notes.append(f"{name} present has no guarantee. {no_present} {_outcome(holds)}")
    return (low, high), notes


def _outcome(holds: Any) -> str:
    if holds:
        return "The shipped cut-off stays."
    return "The shipped cut-off errs too often here, so this call is no longer made."


def _calls(name: str, results: list[dict[str, Any]], truth: pd.Series) -> dict[str, int]:
    decisions = outcomes.statement_answers(results, name)["decision"].to_numpy()
    has_it, lacks_it = (truth.to_numpy() == value for value in (1, 0))
    return {
        "cases": has_it.sum(),
        "present": np.sum(decisions == "present"),
        "wrongly present": np.sum(lacks_it & (decisions == "present")),
        "absent": np.sum(decisions == "absent"),
        "wrongly absent": np.sum(has_it & (decisions == "absent")),
    }
