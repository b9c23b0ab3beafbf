import pandas as pd
import pytest

from ecglib.evaluation import outcomes

REFUSED = {"file": "a", "error": "unreadable"}


def test_the_four_figures_of_a_statement():
    calls = ["present", "present", "absent", "refer", "present", "absent", "absent"]
    results = [{"statements": [{"name": "AF", "probability": 0.5, "decision": c}]} for c in calls]
    truth = pd.DataFrame({"AF": [True] * 4 + [False] * 3 + [True]})
    row = outcomes.statement_table([*results, REFUSED], truth).loc["AF"]
    figures = row[["missed %", "found %", "right if present %", "decided %"]]
    assert figures.tolist() == pytest.approx([20, 40, 200 / 3, 75])
