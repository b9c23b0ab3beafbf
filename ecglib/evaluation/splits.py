"""Dividing records so that no patient is on both sides."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ecglib.datasets.cohort import Cohort
from ecglib.datasets.ptbxl import load_ptbxl
from ecglib.datasets.reports import with_reports
from ecglib.record import Array

TRAINING_FOLDS = range(1, 8)
VALIDATION_FOLD = 9
TEST_FOLD = 10


def check_disjoint(*patients: Array) -> None:
    """Raise if any patient is in two of the groups."""
    for first, second in combinations(patients, 2):
        shared = set(first) & set(second)
        if shared:
            raise ValueError(f"{len(shared)} patients are in two groups, such as {min(shared)}.")


def split_folds(cohort: Cohort) -> tuple[Cohort, Cohort, Cohort]:
    """Training (folds 1 to 7), validation (9) and test (10). Fold 8 is left for your own checks."""
    fold = cohort.table["fold"]
    masks = [fold.isin(TRAINING_FOLDS), fold == VALIDATION_FOLD, fold == TEST_FOLD]
    for name, mask in zip(["1 to 7", "9", "10"], masks, strict=True):
        if not mask.any():
            raise ValueError(f"{cohort.name} has no record in fold {name}: fetch the rest of it.")
    train, validation, test = map(cohort.select, masks)
    check_disjoint(*(part.table["patient"] for part in (train, validation, test)))
    return train, validation, test


def book_split(fs: int = 100) -> tuple[Cohort, Cohort, Cohort]:
    """The book's training, validation and test patients: all of PTB-XL's folds 1 to 7, 9 and 10."""
    return split_folds(with_reports(load_ptbxl(fs)))


def subsample(cohort: Cohort, size: int | None, seed: int = 0) -> Cohort:
    """About this many records with the same mix of labels, and one of each. None keeps all."""
    if size is None:
        return cohort
    shuffled = cohort.table.sample(frac=1, random_state=seed).groupby("label")["label"]
    kept = shuffled.cumcount() < shuffled.transform("size") * size / len(cohort)
    return cohort.select(kept.reindex(cohort.table.index))


def draw_counts(labels: Array, counts: Mapping[str, tuple[int, ...]], seed: int) -> list[Array]:
    """Disjoint sets of positions, with ``counts[label][i]`` of each label in set ``i``.

    A class that is too small is shared out whole, in the same proportions. Nothing here knows
    of patients: pass one record per patient, unless the leak is what you want to show.
    """
    rng = np.random.default_rng(seed)
    parts = []
    for label, sizes in counts.items():
        positions = rng.permutation(np.flatnonzero(np.asarray(labels) == label))
        ends = np.cumsum(sizes) * min(len(positions), sum(sizes)) // sum(sizes)
        parts.append(np.split(positions, ends)[:-1])
    return [np.concatenate(part) for part in zip(*parts, strict=True)]


def one_per_patient(table: pd.DataFrame, seed: int) -> pd.DataFrame:
    """A random record of each patient."""
    return table.sample(frac=1, random_state=seed).drop_duplicates("patient").sort_index()


def split_validation(validation: Cohort, seed: int = 0) -> tuple[Cohort, Cohort]:
    """A third of the patients for tuning, and one record of each of the rest for calibration."""
    people = one_per_patient(validation.table, seed)
    for_tuning = people["patient"].sample(frac=1 / 3, random_state=seed)
    tuning = validation.select(validation.table["patient"].isin(for_tuning))
    return tuning, validation.select(people.index.difference(for_tuning.index))


def random_subset(records: Any, size: int | None, seed: int = 0) -> Any:
    """At most this many records, drawn without a look at their labels. None keeps all."""
    if size is None:
        return records
    drawn = records.table.sample(min(size, len(records)), random_state=seed)
    return records.select(drawn.index.sort_values())
