import pandas as pd
import pytest

from ecglib.evaluation import outcomes

REFUSED = {"file": "a", "error": "unreadable"}


def said(label, refer=False):
    return {"findings": [{"task": "t", "label": label, "uncertainty": 0.1, "refer": refer}]}


def test_an_answer_is_right_only_if_the_ecg_carries_it_and_a_refusal_still_counts():
    right = pd.DataFrame({"A": [True, False, True, True], "B": [True, False, False, False]})
    answers = outcomes.task_answers([said("B"), said("A"), said("B", True), REFUSED], "t", right)
    assert answers["wrong"].tolist() == [False, True, True, True]
    rates = outcomes.task_rates(answers)
    assert (rates["accepted %"], rates["wrong if accepted %"]) == (50, 50)


def test_the_four_figures_of_a_statement():
    calls = ["present", "present", "absent", "refer", "present", "absent", "absent"]
    results = [{"statements": [{"name": "AF", "probability": 0.5, "decision": c}]} for c in calls]
    truth = pd.DataFrame({"AF": [True] * 4 + [False] * 3 + [True]})
    row = outcomes.statement_table([*results, REFUSED], truth).loc["AF"]
    figures = row[["missed %", "found %", "right if present %", "decided %"]]
    assert figures.tolist() == pytest.approx([20, 40, 200 / 3, 75])
