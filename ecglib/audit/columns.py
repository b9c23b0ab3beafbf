"""Which of a table's columns hold the probabilities, the truth and the patient."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from ecglib.evaluation.predictions import load_predictions
from ecglib.evaluation.tables import as_table
from ecglib.io.table import NoHeaderError, as_text, check_size, column_key, read_table

Source: TypeAlias = str | Path | pd.DataFrame

_PROBABILITY = r"(?:y[_ ])?(?:pred[_ ]|predicted[_ ])?(?:prob|probs|proba|probability|score)"
# In order of rank. The group is the class's name.
_SCORES = [r"p_(.+)", r"\.pred_(?!class$)(.+)", rf"{_PROBABILITY}[_. ](.+)", f"({_PROBABILITY})"]
_SCORES += [r"(.+)_(?:prob|proba|probability)"]
_TRUTH_OF_A_CLASS = ["y_{}", "y_true_{}", "true_{}", "label_{}", "{}_true", "{}_label"]
_USUAL_NAMES = {
    "label": ["y_true", "truth", "target", "true_label", "ground_truth", "actual", "labels", "y"],
    "patient": ["patient_id", "subject", "subject_id", "pid"],
}
_FIXED = ("label", "id", "member", "patient", "split", "condition")


def load(source: Source, expected: Sequence[str] = ()) -> pd.DataFrame:
    """A table as it was written, indexed by line. Its header may name the ``expected`` columns."""
    if isinstance(source, pd.DataFrame):
        check_size(len(source), source.shape[1], "The table")
        table = source.reset_index(drop=not set(source.index.names) - {None, *source.columns})
        return table.rename(columns=str).set_axis(table.index + 1)
    if str(source).endswith(".npz"):  # its first seed, without the tuning or altered ECGs
        parts = load_predictions(source)
        names = [name for name in ("calibration", "validation", "test") if name in parts]
        return load(pd.concat([as_table(parts[name]).assign(split=name) for name in names]))
    known = set(map(column_key, [*expected, "label", "id", *_USUAL_NAMES["label"]]))

    def is_header(cells: list[str]) -> bool:
        return bool(known & set(map(column_key, cells)) or _scores_among(cells))

    try:
        return read_table(source, is_header, "")
    except NoHeaderError:  # its first row then lets the error list its columns
        return read_table(source, any, "any column")


def with_fixed_names(
    table: pd.DataFrame, needs_truth: bool = True, **chosen: str | None
) -> pd.DataFrame:
    """With our headings for the label, the patient and the like, and without unnamed columns."""
    table = table.loc[:, [bool(heading.strip()) for heading in table.columns]]
    folded = pd.Index([heading.strip().casefold() for heading in table.columns])
    if folded.has_duplicates:
        raise ValueError(f"two of its columns are named {folded[folded.duplicated()][0]}")
    names = {old: key for old, key in zip(table, folded, strict=True) if key in _FIXED}
    for fixed, usual in _USUAL_NAMES.items() if needs_truth else []:
        found = among(table, [chosen.get(fixed) or fixed])
        if not found and not chosen.get(fixed):
            found = among(table, usual)
        if len(found) > 1:
            raise ValueError(f"{' or '.join(found)} could be the {fixed}. Choose with --{fixed}")
        if found:
            names = {old: f"other {new}" if new == fixed else new for old, new in names.items()}
            names[found[0]] = fixed
    return table.rename(columns=names)


def score_columns(table: pd.DataFrame, chosen: Sequence[str] = ()) -> dict[str, str]:
    """The heading of each class's probabilities, under the class's name."""
    if chosen:
        headings = [find_name(name, list(table), "column") for name in chosen]
        return {next(iter(_scores_among([each])), each): each for each in headings}
    found = _scores_among(list(table))
    if not found:
        raise ValueError(not_plain(table, "no column such as p_AF or y_prob, of probabilities"))
    return found


def truth_columns(table: pd.DataFrame, classes: Sequence[str]) -> dict[str, str]:
    """The heading of each class's own column of 0 and 1, if it has one."""
    others = {name.strip().casefold(): name for name in table}
    found = {}
    for name in classes:
        spellings = [pattern.format(name).casefold() for pattern in _TRUTH_OF_A_CLASS]
        if matches := [others[each] for each in spellings if each in others]:
            found[name] = matches[0]
    if found or "label" in table:
        return found
    return {name: others[name.casefold()] for name in classes if name.casefold() in others}


def not_plain(table: pd.DataFrame, lack: str) -> str:
    """What to tell somebody whose columns have names that only they can explain."""
    return (
        f"it has {lack}. Its columns are {some(list(table), 30)}. Name the truth with --label, "
        "the probabilities with --scores and any patient with --patient"
    )


def matching_rows(table: pd.DataFrame, other: pd.DataFrame) -> tuple[pd.Index, list[str]]:
    """Each row's position in another table of the same ECGs, or -1, and the columns that say so.

    Without a shared column that names each ECG once, the tables must be in the same order.
    """
    keys = [name for name in ("id", "condition") if name in table and name in other]
    if "id" not in keys:
        shared = [name for name in other if name in table]
        keys = [name for name in shared if as_text(other[name]).is_unique][:1]
    if not keys:
        if len(table) != len(other):
            raise ValueError(
                f"the tables have {len(table):,} and {len(other):,} rows, and no column id by "
                "which to match them"
            )
        return pd.RangeIndex(len(table)), []
    ours, theirs = (pd.MultiIndex.from_frame(t[keys].apply(as_text)) for t in (table, other))
    if theirs.has_duplicates:
        raise ValueError(f"the second table repeats the id {theirs[theirs.duplicated()][0][0]}")
    return pd.Index(theirs.get_indexer(ours)), keys


def find_name(name: str, choices: Sequence[str], what: str) -> str:
    """The choice that is spelt so, in any letter case."""
    for fold in (str.casefold, column_key):
        for choice in choices:
            if fold(choice) == fold(name.strip()):
                return choice
    raise ValueError(f"There is no {what} {name!r}: choose from {some(choices, 30) or 'none'}.")


def some(names: Sequence[str], most: int = 6) -> str:
    """A list of names that stays short."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def among(table: pd.DataFrame, names: Sequence[str]) -> list[str]:
    """The table's headings that have one of these names, however it is spelt."""
    keys = set(map(column_key, names))
    return [heading for heading in table if column_key(heading) in keys]


def _scores_among(headings: Sequence[str]) -> dict[str, str]:
    for pattern in _SCORES:
        matches = {each: re.fullmatch(pattern, each.strip(), re.IGNORECASE) for each in headings}
        found = {match[1].strip(): each for each, match in matches.items() if match}
        if found:
            return found
    return {}
