import pandas as pd
import pytest

from ecglib.models.criteria import LEADS, anterior_infarct_tier

QS = (1, 0, 80)


@pytest.mark.parametrize(
    ("changes", "tier"),
    [
        ({}, "none"),
        ({"V3": (0.09, 0.1, 50)}, "none"),  # too shallow to count
        ({"V1": QS}, "none"),
        ({"V3": (0.4, 1, 30)}, "definite"),
        ({"V1": (0.1, 2, 40)}, "definite"),
        ({"V3": QS}, "definite"),  # after an initial R in V2
        ({"V1": QS, "V2": QS, "V3": QS, "V4": QS}, "definite"),
        ({"V3": (0.4, 1, 25)}, "probable"),
        ({"V4": (0.1, 2, 35)}, "probable"),
        ({"V1": QS, "V2": QS, "V3": QS}, "probable"),
        ({"V3": (0.25, 1, 25)}, "possible"),
        ({"V1": QS, "V2": QS}, "possible"),
        ({"V3": (0, 0.15, 0)}, "possible"),  # the initial R falls away
    ],
)
def test_each_rule(changes, tier):
    row = {
        f"{lead} {name}": value
        for lead in LEADS
        for name, value in zip(["Q mV", "R mV", "Q ms"], changes.get(lead, (0, 1, 0)), strict=True)
    }
    assert anterior_infarct_tier(pd.DataFrame([row])).tolist() == [tier]
