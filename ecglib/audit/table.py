"""Reading a table of predictions, and naming whatever is wrong with it."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ecglib.confidence.answers import Answers, yes_or_no
from ecglib.confidence.checks import SUM_TOLERANCE, checked_probabilities
from ecglib.evaluation.predictions import load_predictions
from ecglib.evaluation.tables import as_table
from ecglib.io.rows import MISSING
from ecglib.io.table import as_numbers, as_text, column_key, read_table
from ecglib.record import Array

_PREFIXED = re.compile(r"([pyu])_(.+)", re.IGNORECASE)
_FIXED = ("label", "id", "member", "patient", "split")
_YES_OR_NO = dict.fromkeys(["1", "true", "yes"], 1.0) | dict.fromkeys(["0", "false", "no"], 0.0)
_SPLITS = {"calibration": "calibration", "validation": "calibration", "test": "test"}


@dataclass(frozen=True, eq=False)
class PredictionTable:
    """A table of predictions that has been checked.

    Args:
        kind: ``"binary"``, ``"multiclass"`` or ``"multilabel"``.
        ecgs: A row for each ECG, with its ``patient``, any ``split``, and the other columns.
        questions: For ``"multiclass"``, the one question under the name ``""``. Otherwise a
            yes-or-no question for each label, on the ECGs that are labelled for it.
        warnings: Anything that had to be assumed.
    """

    kind: str
    ecgs: pd.DataFrame
    questions: dict[str, Answers]
    warnings: list[str]


def read_predictions(source: str | Path | pd.DataFrame) -> PredictionTable:
    """Read and check a table of predictions. The guide describes its columns.

    Args:
        source: A DataFrame, a text table, a workbook, a Parquet file, or stored predictions.

    Returns:
        The table, in the form that the measures take.
    """
    if isinstance(source, pd.DataFrame):
        table = source.reset_index(drop=not set(source.index.names) - {None, *source.columns})
        return _Reader(table.rename(columns=str).set_axis(table.index + 1), "The table").read()
    with warnings.catch_warnings(record=True, action="always") as caught:
        if str(source).endswith(".npz"):
            table = _stored(Path(source))
        else:
            table = read_table(
                source, _has_probabilities, "a column such as p_AF, of probabilities"
            )
    reader = _Reader(table, str(source))
    reader.notes += [str(w.message) for w in caught or [] if w.category is UserWarning]
    return reader.read()


def _has_probabilities(cells: list[str]) -> bool:
    return any(cell[:2].lower() == "p_" for cell in cells)


def _stored(path: Path) -> pd.DataFrame:
    """The first seed, on the ECGs that were neither altered nor used for tuning."""
    parts = load_predictions(path)
    tables = [as_table(parts[name]).assign(split=name) for name in _SPLITS if name in parts]
    return pd.concat(tables, ignore_index=True)


class _Reader:
    def __init__(self, table: pd.DataFrame, name: str):
        self.name = name
        self.notes: list[str] = []
        self.table = table.loc[:, [bool(heading.strip()) for heading in table.columns]]

    def read(self) -> PredictionTable:
        try:
            return self._read()
        except ValueError as error:
            raise ValueError(f"{self.name}: {str(error).rstrip('.')}.") from error

    def _read(self) -> PredictionTable:
        p, y, u = self._sort_columns()
        if not p:
            raise ValueError("it has no column such as p_AF, of a class's probabilities")
        truth = self._truth(p, y)
        p = {name: p[name] for name in truth} if y else p
        is_labelled = truth.notna().any(axis=1)
        if not is_labelled.any():
            raise ValueError("none of its rows has a label")
        if not is_labelled.all():
            self.notes.append(f"Rows with no label are left out: {(~is_labelled).sum():,}.")
        self.table, truth = self.table[is_labelled], truth[is_labelled]

        is_multiclass = not y and len(p) > 1
        values = self._probabilities(list(p.values()), must_sum_to_1=is_multiclass)
        ecg_of_row, members = self._by_member(values, truth)
        first_rows = np.unique(ecg_of_row, return_index=True)[1]
        ecgs = self._ecgs(first_rows, ignored=[*p.values(), *y.values(), *u.values()])
        own = {name: self._measure(column, ecg_of_row) for name, column in u.items()}
        truth = truth.iloc[first_rows]
        if is_multiclass:
            answers = Answers(list(p), members, truth["label"].to_numpy(int), ecgs, own)
            return PredictionTable("multiclass", ecgs, {"": answers}, self.notes)
        questions = {
            name: yes_or_no(name, members[..., column], truth[name].to_numpy(), ecgs, own)
            for column, name in enumerate(p)
        }
        return PredictionTable(
            "multilabel" if len(p) > 1 else "binary", ecgs, questions, self.notes
        )

    def _sort_columns(self) -> tuple[dict[str, str], ...]:
        """The headings of each prefix, by the name after it. The fixed ones become lower case."""
        folded = pd.Index([heading.strip().casefold() for heading in self.table.columns])
        if folded.has_duplicates:
            raise ValueError(f"two of its columns are named {folded[folded.duplicated()][0]}")
        fixed = {h: key for h, key in zip(self.table, folded, strict=True) if key in _FIXED}
        self.table = self.table.rename(columns=fixed)
        found: dict[str, dict[str, str]] = {"p": {}, "y": {}, "u": {}}
        for heading in self.table.columns:
            parts = _PREFIXED.fullmatch(heading.strip())
            if parts:
                found[parts[1].lower()][parts[2].strip()] = heading
        return tuple(found.values())

    def _truth(self, p: dict[str, str], y: dict[str, str]) -> pd.DataFrame:
        """A column for each yes-or-no question, or else ``label`` with each row's class number."""
        if y:
            return self._several_labels(p, y)
        if "label" not in self.table:
            raise ValueError(f"it has no column label, nor y_{next(iter(p))}, to give the truth")
        written = as_text(self.table["label"])
        labels = written.map({text: _label_key(text) for text in written.unique()})
        keys = [_label_key(name) for name in p]
        labels = labels.mask(labels.isin(MISSING - {"none", *keys}))
        if (
            len(p) == 1
            and labels.dropna().isin(list(_YES_OR_NO)).all()
            and keys[0] not in _YES_OR_NO
        ):
            return pd.DataFrame(dict.fromkeys(p, labels.map(_YES_OR_NO)), dtype=float)
        is_unknown = labels.notna() & ~labels.isin(keys)
        unknown = _some(written[is_unknown].unique())
        if is_unknown.any() and not labels.isin(keys).any():
            raise ValueError(
                f"its labels ({unknown}) match none of the columns {_some(list(p.values()))}. "
                "A label must be the name after p_, or else use a column y_NAME for each class"
            )
        if len(p) == 1:
            return pd.DataFrame(
                dict.fromkeys(p, (labels == keys[0]).where(labels.notna())), dtype=float
            )
        if is_unknown.any():
            self.notes.append(
                f"No column matches the labels {unknown}. The model lacks those classes, so their "
                f"{is_unknown.sum():,} rows count as wrong."
            )
        columns = pd.Series(pd.Index(keys).get_indexer(labels), labels.index)
        return columns.where(labels.notna()).to_frame("label")

    def _several_labels(self, p: dict[str, str], y: dict[str, str]) -> pd.DataFrame:
        headings = {name.casefold(): heading for name, heading in y.items()}
        truth = {}
        for name in p:
            if name.casefold() in headings:
                truth[name] = self._flags(headings.pop(name.casefold()))
        if not truth:
            raise ValueError(
                f"its columns {_some(list(y.values()))} match none of {_some(list(p.values()))}"
            )
        truth = {name: flags for name, flags in truth.items() if flags.notna().any()}
        alone = [*(p[name] for name in p if name not in truth), *headings.values()]
        if alone:
            self.notes.append(f"Left out, for want of probabilities or labels: {_some(alone)}.")
        if "label" in self.table:
            self.notes.append("The truth is taken from the y_ columns, and not from label.")
        return pd.DataFrame(truth, self.table.index)

    def _flags(self, heading: str) -> pd.Series:
        text = as_text(self.table[heading])
        keys = text.map({cell: _label_key(cell) for cell in text.unique()})
        is_odd = ~keys.isin([*_YES_OR_NO, *MISSING])
        if is_odd.any():
            line = is_odd.idxmax()
            raise ValueError(f"line {line}: {heading} is {text[line]!r}, and must be 0, 1 or empty")
        return keys.map(_YES_OR_NO).astype(float)

    def _probabilities(self, headings: list[str], must_sum_to_1: bool) -> Array:
        values = np.column_stack([as_numbers(self.table[heading]) for heading in headings])
        is_empty = np.isnan(values)
        if is_empty.all():
            raise ValueError("its p_ columns are empty")
        values[~is_empty] = checked_probabilities(values[~is_empty], "its p_ columns")
        if is_empty.any():
            n_rows = is_empty.any(axis=1).sum()
            self.notes.append(
                f"Rows with no probability are referred, and count as wrong: {n_rows:,}."
            )
        if not must_sum_to_1:
            return values
        sums = values.sum(axis=1)
        is_odd = np.abs(sums - 1) > SUM_TOLERANCE * len(headings) + 1e-6
        if is_odd.any():
            first = is_odd.argmax()
            raise ValueError(
                f"in {is_odd.sum():,} rows the probabilities do not sum to 1: line "
                f"{self.table.index[first]} gives {sums[first]:.3g}. Is a class missing? "
                "If several labels can be true, give a column y_NAME for each in place of label"
            )
        return values / sums[:, None]

    def _by_member(self, values: Array, truth: pd.DataFrame) -> tuple[Array, Array]:
        """Each row's ECG, and the probabilities as (members, ECGs, classes)."""
        if "id" not in self.table:
            if "member" in self.table and self.table["member"].nunique() > 1:
                raise ValueError(
                    "it has several members, but no column id to say which rows are one ECG"
                )
            return np.arange(len(values)), values[None]
        ids = self._filled("id")
        ecg_of_row = pd.factorize(ids)[0]
        member = ids.groupby(ecg_of_row).cumcount().to_numpy()
        if member.any():
            differs = pd.concat([truth, self.table.filter(["patient", "split"])], axis=1)
            differs = differs.groupby(ids).nunique(dropna=False).max(axis=1) > 1
            if differs.any():
                raise ValueError(
                    f"the rows of id {differs.idxmax()} differ in label, patient or split"
                )
            if "member" not in self.table:
                self.notes.append("Rows that share an id are taken as the members of an ensemble.")
            elif self.table.duplicated(["id", "member"]).any():
                line = self.table.duplicated(["id", "member"]).idxmax()
                raise ValueError(f"line {line} repeats an id and a member")
        members = np.full((member.max() + 1, ecg_of_row.max() + 1, values.shape[1]), np.nan)
        members[member, ecg_of_row] = values
        return ecg_of_row, members

    def _ecgs(self, rows: Array, ignored: list[str]) -> pd.DataFrame:
        ecgs = self.table.iloc[rows].drop(columns=ignored)
        if "patient" in ecgs:
            ecgs["patient"] = self._filled("patient").iloc[rows].str.casefold()
        else:
            ecgs["patient"] = np.arange(len(ecgs))
            self.notes.append("There is no column patient, so each ECG counts as another patient.")
        if "split" in ecgs:
            written = self._filled("split").iloc[rows]
            ecgs["split"] = written.str.casefold().map(_SPLITS)
            if ecgs["split"].isna().any():
                others = _some(written[ecgs["split"].isna()].unique())
                raise ValueError(
                    f"split must be calibration or test, not {others}. Leave out any training rows"
                )
            in_both = ecgs.groupby("patient")["split"].nunique() > 1
            if in_both.any():
                raise ValueError(
                    f"{in_both.sum():,} patients are in both splits, such as {in_both.idxmax()}. "
                    "A threshold must be tested on other patients"
                )
        return ecgs.reset_index(drop=True)

    def _measure(self, heading: str, ecg_of_row: Array) -> Array:
        values = as_numbers(self.table[heading]).groupby(ecg_of_row).mean()
        if values.isna().any():
            self.notes.append(
                f"{heading} is empty for {values.isna().sum():,} ECGs, which it refers."
            )
        return values.to_numpy()

    def _filled(self, heading: str) -> pd.Series:
        text = as_text(self.table[heading])
        if (text == "").any():
            raise ValueError(f"line {(text == '').idxmax()}: {heading} is empty")
        return text


def find_name(name: str, choices: Sequence[str], what: str) -> str:
    """The choice that is spelt so, in any letter case."""
    for fold in (str.casefold, column_key):
        for choice in choices:
            if fold(choice) == fold(name.strip()):
                return choice
    raise ValueError(f"There is no {what} {name!r}: choose from {_some(choices, 30) or 'none'}.")


def _label_key(text: str) -> str:
    return re.sub(r"^(\d+)[.,]0+$", r"\1", " ".join(text.split()).casefold())


def _some(names: Sequence[str], most: int = 6) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more
