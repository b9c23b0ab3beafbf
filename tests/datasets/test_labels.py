import pandas as pd
import pytest

from ecglib.datasets import labels


@pytest.mark.parametrize(
    ("task", "statements", "expected"),
    [
        (labels.diagnosis, "NORM SR", "NORM"),
        (labels.diagnosis, "NORM PVC", "PVC"),
        (labels.diagnosis, "AFIB PVC", None),
        (labels.diagnosis, "LVH", None),
        (labels.triage, "NORM SBRAD", "normal"),
        (labels.triage, "LVH AFIB", "subacute"),
        (labels.triage, "3AVB AFIB IMI", "acute"),
        (labels.structure, "NORM", "NOR"),
        (labels.structure, "NORM IRBBB", None),
        (labels.structure, "LVH RVH", "BVH"),
        (labels.structure, "ASMI ILMI", "MIX"),
        (labels.structure, "LVH IMI", None),
        (labels.anterior_infarction, "ASMI IMI", "AMI"),
        (labels.anterior_infarction, "IMI LVH", "control"),
        (labels.anterior_infarction, "IMI INJAS", None),
        (labels.anterior_infarction, "CLBBB", None),
    ],
)
def test_statements_count_even_with_an_unstated_likelihood(task, statements, expected):
    (label,) = task(pd.Series([dict.fromkeys(statements.split(), 0)]))
    assert (None if pd.isna(label) else label) == expected


def test_superclasses_can_overlap():
    table = labels.superclass(pd.Series([{"IMI": 50, "LVH": 100}, {"SR": 0}]))
    assert table.to_dict("index") == {0: {"NORM": 0, "MI": 1, "STTC": 0, "CD": 0, "HYP": 1}}
