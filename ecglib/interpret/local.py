"""Setting the shipped models' thresholds again, on a hospital's own labelled ECGs."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecglib.confidence.referral import safe_threshold, shortfall, statement_bounds
from ecglib.evaluation import outcomes
from ecglib.evaluation.splits import one_per_patient
from ecglib.interpret.batch import interpret_records
from ecglib.io.table import as_numbers, as_text, column_key, read_table
from ecglib.record import Array
from ecglib.trained.files import shipped
from ecglib.trained.folder import Folder, load_folder
from ecglib.trained.model import Model

_RISK = 0.1
_RIGHT_IF_PRESENT = 0.8
_SYNONYMS = {"normal": "NORM", "afib": "AF", "1avb": "I-AVB", "pace": "PACED"}
_LOOSEST = 0.5  # an answer that is more likely wrong than right is never accepted


@dataclass(frozen=True, eq=False)
class LocalThresholds:
    """The results of :func:`calibrate_locally`.

    Args:
        models: ``diagnosis`` and ``statements``, with their new thresholds.
        diagnosis: How many of the ECGs it accepts, and how many of those wrongly, before and after.
        statements: The same for each statement's calls of present and of absent.
        notes: What could not be shown, and what would have worked.
    """

    models: list[Model]
    diagnosis: pd.DataFrame
    statements: pd.DataFrame
    notes: list[str]


def calibrate_locally(
    folder: str | Path, labels: str | Path, error: float = 0.05, **reading: Any
) -> LocalThresholds:
    """Set each threshold that the labels can guarantee, with 90% confidence.

    Where they cannot, the shipped threshold stays if it makes few enough errors on them. If it
    makes too many, that call is no longer made.

    Args:
        folder: Of resting twelve-lead ECGs, taken as they come and not picked by diagnosis.
        labels: A table of ``file``, ``patient`` and ``label``, in which + joins several findings.
            Or it has a column ``y_NAME`` of 0 and 1 for each statement, in place of ``label``.
        error: For ``diagnosis`` and for a call of normal, the share that may be wrong. For a
            statement, the share of its cases that may be called absent.
        reading: ``fs``, ``units``, ``leads`` and ``gain``, as for ``read_ecg``.

    Returns:
        The new models, and what they change.
    """
    if not 0 < error < 1:
        raise ValueError(f"error must be a fraction between 0 and 1, such as 0.05, not {error:g}.")
    cohort, truth, notes = _labelled_cohort(folder, labels, reading)
    before = interpret_records(cohort)
    stated = shipped("statements")
    bounds = dict(stated.bounds or {})
    if unlabelled := [name for name in bounds if name not in truth]:
        notes.append(f"No label names {', '.join(unlabelled)}, so those stay as they were shipped.")
    for name in truth.columns:
        bounds[name] = _local_bounds(name, before, truth[name], error, notes)
    stated = _as_local(replace(stated, bounds=bounds), error, len(cohort))

    # With the loosest threshold, to see which answers the other checks would let through.
    model = shipped("diagnosis")
    right = truth.reindex(columns=list(model.classes)).fillna(0).astype(bool)
    loosest = interpret_records(cohort, [stated, replace(model, threshold=_LOOSEST)])
    answers = outcomes.task_answers(loosest, "diagnosis", right)
    doubt = answers["uncertainty"].where(answers["accepted"], np.inf).to_numpy()
    wrong = answers["wrong"].to_numpy()
    threshold = min(safe_threshold(doubt, wrong, error, _RISK), _LOOSEST)
    if threshold == -np.inf:
        threshold = _fall_back("diagnosis", doubt, wrong, model.threshold, error, notes) or 0.0
    model = _as_local(replace(model, threshold=threshold), error, len(cohort))

    runs = {"before": before, "after": interpret_records(cohort, [stated, model])}
    tasks = {when: outcomes.task_answers(found, "diagnosis", right) for when, found in runs.items()}
    diagnosis = {
        when: {
            "ECGs": len(t),
            "accepted": t["accepted"].sum(),
            "wrong": (t["accepted"] & t["wrong"]).sum(),
        }
        for when, t in tasks.items()
    }
    calls = {(k, when): _calls(k, found, truth[k]) for k in truth for when, found in runs.items()}
    return LocalThresholds([model, stated], pd.DataFrame(diagnosis).T, pd.DataFrame(calls).T, notes)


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
    name: str, results: list[dict[str, Any]], truth: pd.Series, error: float, notes: list[str]
) -> tuple[float, float]:
    usable = truth.notna().to_numpy()
    p = outcomes.statement_answers(results, name)["probability"].to_numpy()[usable]
    has_it = truth.to_numpy()[usable] == 1
    precision = 1 - error if name == "NORM" else _RIGHT_IF_PRESENT
    low, high = statement_bounds(p, has_it, error, precision, 1 - _RISK)
    old_low, old_high = (shipped("statements").bounds or {})[name]
    if low == 0:
        holds = np.sum(p[has_it] < old_low) <= error * has_it.sum()
        needed = int(np.ceil(np.log(_RISK) / np.log1p(-error)))
        outcome = _outcome(holds)
        notes.append(
            f"{name} absent: a guarantee needs {needed} cases, not {has_it.sum()}. {outcome}"
        )
        low = old_low if holds else 0.0
    if high == 1:
        doubt = np.where(p > 0.5, 1 - p, np.inf)
        high = 1 - (
            _fall_back(f"{name} present", doubt, ~has_it, 1 - old_high, 1 - precision, notes) or 0
        )
    return low, high


def _fall_back(
    call: str, doubt: Array, wrong: Array, old: float, error: float, notes: list[str]
) -> float | None:
    accepted = doubt < old
    holds = wrong[accepted].sum() <= error * accepted.sum()
    is_possible = np.isfinite(doubt)
    lacking = shortfall(doubt[is_possible], wrong[is_possible], error, _RISK)
    if lacking.more_cases:  # of all ECGs, and not only of those that could be accepted
        lacking = lacking._replace(
            more_cases=int(float(f"{lacking.more_cases / is_possible.mean():.2g}"))
        )
    advice = str(lacking) if is_possible.any() else "No ECG here is a likely case."
    notes.append(
        f"{call}: no threshold guarantees {100 * error:.3g}% errors. {advice} {_outcome(holds)}"
    )
    return old if holds else None


def _outcome(holds: Any) -> str:
    if holds:
        return "The shipped threshold stays, with no local guarantee."
    return "The shipped threshold errs too often here, so this call is no longer made."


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


def _as_local(model: Model, error: float, n_patients: int) -> Model:
    facts = {"tolerated_error": error, "confidence": 1 - _RISK, "calibration_patients": n_patients}
    return replace(model, about={"trained_on": model.about.get("trained_on"), **facts})
