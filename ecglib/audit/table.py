"""Reading a table of predictions, and naming whatever is wrong with it."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ecglib.audit import columns
from ecglib.audit.columns import Source, some
from ecglib.confidence.answers import Answers, yes_or_no
from ecglib.confidence.checks import SUM_TOLERANCE, checked_probabilities
from ecglib.io.rows import MISSING
from ecglib.io.table import MOST_CELLS, as_numbers, as_text
from ecglib.record import Array

CLEAN = "clean"  # the condition on which a rule is set
MOST_CLASSES = 500
MOST_MEMBERS = 100
_YES_OR_NO = dict.fromkeys(["1", "true", "yes", "positive", "present"], 1.0)
_YES_OR_NO |= dict.fromkeys(["0", "false", "no", "negative", "absent"], 0.0)
_SPLITS = dict.fromkeys(["calibration", "validation", "valid", "val"], "calibration")
_SPLITS |= {"test": "test"}


@dataclass(frozen=True, eq=False)
class PredictionTable:
    """A table of predictions that has been checked.

    Args:
        kind: ``"binary"``, ``"multiclass"`` or ``"multilabel"``.
        ecgs: A row for each ECG, with its ``patient``, any ``split``, and the other columns.
        questions: For ``"multiclass"``, the one question under the name ``""``. Otherwise a
            yes-or-no question for each label, on the ECGs that are labelled for it.
        warnings: Anything that had to be assumed.
        headings: Where each class's probabilities were found.
    """

    kind: str
    ecgs: pd.DataFrame
    questions: dict[str, Answers]
    warnings: list[str]
    headings: dict[str, str] = field(default_factory=dict)


def read_predictions(
    source: Source,
    label: str | None = None,
    scores: Sequence[str] = (),
    patient: str | None = None,
    labels: Source | None = None,
) -> PredictionTable:
    """Read and check a table of predictions. The guide describes its columns.

    Args:
        source: A DataFrame, a text table, a workbook, a Parquet file, or stored predictions.
        label: The column of the truth, if it has none of the usual names.
        scores: The same for the probabilities.
        patient: The same for the patient.
        labels: A second table that holds the truth.
    """
    scores = scores.split(",") if isinstance(scores, str) else scores
    chosen = {"label": label, "patient": patient}
    expected = [*scores, *filter(None, chosen.values())]
    with warnings.catch_warnings(record=True, action="always") as caught:
        tables = [columns.load(each, expected) for each in (source, labels) if each is not None]
    with naming(source):
        first, *second = (columns.with_fixed_names(each, True, **chosen) for each in tables)
        for name in chosen.values():
            if name and not any(columns.among(each, [name]) for each in tables):
                raise ValueError(columns.not_plain(tables[-1], f"no column {name}"))
        reader = Reader(first, scores)
        reader.notes += [str(w.message) for w in caught or [] if w.category is UserWarning]
        if second:
            reader.add_labels(*second)
        return reader.read()


@contextmanager
def naming(source: Source) -> Iterator[None]:
    """Put the table's name before an error."""
    try:
        yield
    except ValueError as error:
        name = "The table" if isinstance(source, pd.DataFrame) else source
        raise ValueError(f"{name}: {str(error).rstrip('.')}.") from error


class Reader:
    """Turns a table's rows into ECGs, and collects what had to be assumed."""

    def __init__(self, table: pd.DataFrame, scores: Sequence[str]):
        self.notes: list[str] = []
        self.headings = columns.score_columns(table, scores)
        if len(self.headings) > MOST_CLASSES:
            raise ValueError(f"it has {len(self.headings):,} classes: the limit is {MOST_CLASSES}")
        self.scores = table[list(self.headings.values())]
        self.table = table.drop(columns=self.scores.columns)

    def add_labels(self, other: pd.DataFrame) -> None:
        """Join the columns of a second table."""
        rows, keys = columns.matching_rows(self.table, other)
        if not keys:
            self.notes.append("The labels are matched by row, since there is no column id.")
        if unused := len(other) - rows[rows >= 0].nunique():
            self.notes.append(
                f"Labels with no row of predictions are left out: {unused:,}. If the model "
                "failed on those ECGs, give them empty rows, so that they count."
            )
        joined = other.reset_index(drop=True).reindex(rows).set_axis(self.table.index)
        self.table = self.table.assign(**joined.drop(columns=keys))

    def read(self) -> PredictionTable:
        """Everything, with the truth."""
        truth = self._truth()
        is_multiclass = truth.columns[0] == ""
        if not is_multiclass:
            self.headings = {name: self.headings[name] for name in truth}
        is_labelled = truth.notna().any(axis=1)
        if not is_labelled.any():
            raise ValueError("none of its rows has a label")
        if not is_labelled.all():
            self.notes.append(f"Rows with no label are left out: {(~is_labelled).sum():,}.")
        self.table = self.table[is_labelled]
        truth = truth[is_labelled]

        ecg_of_row, members = self.members(must_sum_to_1=is_multiclass)
        if len(members) > 1:
            fixed = pd.concat([truth, self.table.filter(["patient", "split"])], axis=1)
            differs = fixed.groupby(ecg_of_row).transform("nunique", dropna=False).max(axis=1) > 1
            if differs.any():
                name = self.table["id"][differs.idxmax()]
                raise ValueError(f"the rows of id {name} differ in label, patient or split")
        first_rows = np.unique(ecg_of_row, return_index=True)[1]
        own = self.measures(ecg_of_row)
        ecgs = self._ecgs(first_rows)
        truth = truth.iloc[first_rows]
        if is_multiclass:
            answers = Answers(list(self.headings), members, truth[""].to_numpy(int), ecgs, own)
            return PredictionTable("multiclass", ecgs, {"": answers}, self.notes, self.headings)
        questions = {
            name: yes_or_no(name, members[..., column], truth[name].to_numpy(), ecgs, own)
            for column, name in enumerate(truth)
        }
        kind = "multilabel" if len(questions) > 1 else "binary"
        return PredictionTable(kind, ecgs, questions, self.notes, self.headings)

    def members(self, must_sum_to_1: bool) -> tuple[Array, Array]:
        """Each row's ECG, and the probabilities as (members, ECGs, classes)."""
        values = self._probabilities(must_sum_to_1)
        if "id" not in self.table:
            if "member" in self.table and self.table["member"].nunique() > 1:
                raise ValueError("it has members, but no column id to say which rows are one ECG")
            return np.arange(len(values)), values[None]
        keys = self.table.filter(["condition", "member"]).apply(as_text)
        keys = keys.assign(id=self._filled("id"))
        if keys.duplicated().any():
            line = keys.duplicated().idxmax()
            raise ValueError(
                f"line {line} repeats the id {keys['id'][line]}. Give each ECG one row, and each "
                "model a table of its own. For an ensemble, number its rows in a column member"
            )
        by_ecg = keys.groupby([name for name in keys if name != "member"], sort=False)
        ecg_of_row = by_ecg.ngroup().to_numpy()
        member = by_ecg.cumcount().to_numpy()
        shape = (member.max() + 1, by_ecg.ngroups, values.shape[1])
        if shape[0] > MOST_MEMBERS or np.prod(shape) > MOST_CELLS:
            raise ValueError(
                f"an ECG has {shape[0]:,} members. The limits are {MOST_MEMBERS} members, and "
                f"{MOST_CELLS:,} for members times ECGs times classes"
            )
        members = np.full(shape, np.nan)
        members[member, ecg_of_row] = values
        return ecg_of_row, members

    def measures(self, ecg_of_row: Array) -> dict[str, Array]:
        """The table's own uncertainties, from its columns ``u_NAME``."""
        own = {}
        for heading in self.table.filter(regex="^[uU]_."):
            values = as_numbers(self.table[heading]).groupby(ecg_of_row).mean()
            if n_empty := values.isna().sum():
                self.notes.append(f"{heading} is empty for {n_empty:,} ECGs, which it refers.")
            own[heading[2:].strip()] = values.to_numpy()
        return own

    def _truth(self) -> pd.DataFrame:
        """A column for each yes-or-no question, or else one with no name, of class numbers."""
        if own_columns := columns.truth_columns(self.table, list(self.headings)):
            return self._several_labels(own_columns)
        names = list(self.headings)
        if "label" not in self.table:
            lack = f"no column label, nor y_{names[0]}, to give the truth"
            raise ValueError(columns.not_plain(pd.concat([self.table, self.scores], axis=1), lack))
        written = as_text(self.table["label"])
        labels = written.map({text: _label_key(text) for text in written.unique()})
        keys = [_label_key(name) for name in names]
        labels = labels.mask(labels.isin(MISSING - {"none", *keys}))
        meanings = [_YES_OR_NO.get(key) for key in keys]
        is_yes_or_no = meanings in ([None], [1], [0, 1], [1, 0])
        if is_yes_or_no and labels.dropna().isin(list(_YES_OR_NO)).all():
            name = names[meanings.index(1)] if 1 in meanings else names[0]
            return labels.map(_YES_OR_NO).astype(float).to_frame(name)

        is_unknown = labels.notna() & ~labels.isin(keys)
        unknown = some(written[is_unknown].unique())
        has_unused_column = not set(keys) <= set(labels)
        are_numbers = all(text.isdigit() for text in {*keys, *labels.dropna()})
        if is_unknown.any() and are_numbers and (has_unused_column or len(keys) == 1):
            raise ValueError(
                f"its labels are {some(sorted(written.unique()))}, and its columns are for "
                f"{some(names)}. If one counts from 1 and the other from 0, renumber the labels"
            )
        if is_unknown.any() and not labels.isin(keys).any():
            raise ValueError(
                f"its labels ({unknown}) match none of the columns {some(list(self.scores))}. "
                "A label must be the name in a column's heading, or 1 or 0 for one probability"
            )
        if len(names) == 1:
            return (labels == keys[0]).where(labels.notna()).astype(float).to_frame(names[0])
        if is_unknown.any():
            self.notes.append(
                f"No column matches the labels {unknown}. The model lacks those classes, so their "
                f"{is_unknown.sum():,} rows count as wrong."
            )
        numbers = pd.Series(pd.Index(keys).get_indexer(labels), labels.index)
        return numbers.where(labels.notna()).to_frame("")

    def _several_labels(self, own_columns: dict[str, str]) -> pd.DataFrame:
        truth = pd.DataFrame({name: self._flags(each) for name, each in own_columns.items()})
        if truth.notna().any(axis=None):
            truth = truth.dropna(axis=1, how="all")
        if alone := [each for name, each in self.headings.items() if name not in truth]:
            self.notes.append(f"Left out, for want of labels: {some(alone)}.")
        if "label" in self.table:
            self.notes.append("The truth is taken from each class's column, and not from label.")
        return truth

    def _flags(self, heading: str) -> pd.Series:
        text = as_text(self.table[heading])
        keys = text.map({cell: _label_key(cell) for cell in text.unique()})
        is_odd = ~keys.isin([*_YES_OR_NO, *MISSING])
        if is_odd.any():
            line = is_odd.idxmax()
            raise ValueError(f"line {line}: {heading} is {text[line]!r}, and must be 0, 1 or empty")
        return keys.map(_YES_OR_NO).astype(float)

    def _probabilities(self, must_sum_to_1: bool) -> Array:
        scores = self.scores.loc[self.table.index, list(self.headings.values())]
        values = np.column_stack([as_numbers(cells) for _, cells in scores.items()])
        is_empty = np.isnan(values)
        if is_empty.all():
            raise ValueError("its probabilities are all empty")
        values[~is_empty] = checked_probabilities(values[~is_empty], "a probability")
        if n_rows := is_empty.any(axis=1).sum():
            self.notes.append(
                f"Rows with no probability are referred, and count as wrong: {n_rows:,}."
            )
        sums = values.sum(axis=1)
        is_odd = np.abs(sums - 1) > SUM_TOLERANCE * values.shape[1] + 1e-6
        if must_sum_to_1 and is_odd.any():
            first = is_odd.argmax()
            raise ValueError(
                f"in {is_odd.sum():,} rows the probabilities do not sum to 1: line "
                f"{self.table.index[first]} gives {sums[first]:.3g}. Is a class missing? "
                "If several labels can be true, give a column y_NAME for each in place of label"
            )
        return values

    def _ecgs(self, rows: Array) -> pd.DataFrame:
        ecgs = self.table.iloc[rows].copy()
        if "patient" in ecgs:
            ecgs["patient"] = self._filled("patient").iloc[rows].str.casefold()
        else:
            in_order = ecgs.groupby(conditions_of(ecgs), observed=True).cumcount()
            ecgs["patient"] = pd.factorize(ecgs.get("id", in_order))[0]
            self.notes.append("There is no column patient, so each ECG counts as another patient.")
        if "split" in ecgs:
            written = self._filled("split").iloc[rows]
            ecgs["split"] = written.str.casefold().map(_SPLITS)
            if ecgs["split"].isna().any():
                others = some(written[ecgs["split"].isna()].unique())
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

    def _filled(self, heading: str) -> pd.Series:
        text = as_text(self.table[heading])
        if (text == "").any():
            raise ValueError(f"line {(text == '').idxmax()}: {heading} is empty")
        return text


def conditions_of(ecgs: pd.DataFrame) -> pd.Series:
    """Each ECG's condition. A column ``condition`` with no ``clean`` is a group like any other."""
    text = as_text(ecgs.get("condition", pd.Series("", ecgs.index)))
    is_clean = text.str.casefold() == CLEAN
    text = text.mask(is_clean | ~is_clean.any(), CLEAN)
    return text.astype(pd.CategoricalDtype(text.unique()))


def _label_key(text: str) -> str:
    return re.sub(r"^(\d+)[.,]0+$", r"\1", " ".join(text.split()).casefold())
