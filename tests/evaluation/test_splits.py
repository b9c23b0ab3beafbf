from dataclasses import replace

import numpy as np
import pytest

from ecglib.datasets.simulate import simulate_ptbxl
from ecglib.evaluation.splits import draw_counts, split_folds, split_validation, subsample


def test_folds_are_refused_if_a_patient_crosses_them():
    cohort = simulate_ptbxl(30)
    assert [set(part.table["fold"]) for part in split_folds(cohort)] == [
        set(range(1, 8)),
        {9},
        {10},
    ]
    with pytest.raises(ValueError, match="in two groups"):
        split_folds(replace(cohort, table=cohort.table.assign(patient=1)))
    with pytest.raises(ValueError, match="no record in fold 10"):
        split_folds(cohort.select(cohort.table["fold"] < 10))


def test_draws_are_disjoint_and_a_small_class_is_shared_out():
    labels = np.array(["a"] * 50 + ["b"] * 6)
    first, second = draw_counts(labels, {"a": (10, 5), "b": (20, 10)}, seed=0)
    assert ["".join(labels[part]) for part in (first, second)] == [
        "a" * 10 + "b" * 4,
        "a" * 5 + "bb",
    ]
    assert set(first).isdisjoint(second)


def test_a_subsample_keeps_the_mix_and_every_class():
    cohort = simulate_ptbxl(30)
    cohort = replace(cohort, table=cohort.table.assign(label=["a"] * 20 + ["b"] * 9 + ["c"]))
    assert subsample(cohort, 6).table["label"].value_counts().to_dict() == {"a": 4, "b": 2, "c": 1}


def test_calibration_has_one_record_of_each_patient_that_tuning_lacks():
    cohort = simulate_ptbxl(60)
    tuning, calibration = (part.table["patient"] for part in split_validation(cohort))
    assert calibration.is_unique
    assert set(calibration) == set(cohort.table["patient"]) - set(tuning)
    assert tuning.nunique() == 18
