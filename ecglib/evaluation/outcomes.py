"""Scoring answers on all comers: nothing is left out for its label, or for being refused."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ecglib.evaluation.metrics import auroc, statement_rates


def statement_answers(results: Sequence[Mapping[str, Any]], name: str) -> pd.DataFrame:
    """One statement's ``probability`` and ``decision`` in each result."""
    refused = {"probability": 0.5, "decision": "refer"}
    found = [_entry(result.get("statements", []), "name", name) or refused for result in results]
    return pd.DataFrame(found, columns=list(refused))


def statement_table(results: Sequence[Mapping[str, Any]], truth: pd.DataFrame) -> pd.DataFrame:
    """For each column of ``truth``, its four figures and its AUROC."""
    rows = []
    for name, true in truth.items():
        answers = statement_answers(results, str(name))
        area = auroc(np.asarray(true), answers["probability"])
        rows.append(statement_rates(answers["decision"], true) | {"AUROC": area})
    return pd.DataFrame(rows, pd.Index(truth.columns, name="statement"))


def _entry(entries: Sequence[Mapping[str, Any]], key: str, name: str) -> Mapping[str, Any] | None:
    return next((entry for entry in entries if entry[key] == name), None)
