"""Yes-or-no statements, from twelve leads or from the rhythm in one."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ecglib.interpret.alerts import joined
from ecglib.interpret.result import Fibrillation, Span, Statement
from ecglib.record import Array
from ecglib.trained.model import Model

WORTH_A_LOOK = 0.1  # the probability from which a referred statement is a reason to review
SUSPECT_RUN = "a run of fast beats may be ventricular"


def as_statements(model: Model, probabilities: Mapping[str, float]) -> list[Statement]:
    """Each of these probabilities, with the decision that the model's bounds give it."""
    values = np.array([probabilities.get(name, np.nan) for name in model.classes])
    return [
        Statement(name=name, probability=round(float(p), 6), decision=str(decision))
        for name, p, decision in zip(model.classes, values, model.decisions(values), strict=True)
        if name in probabilities
    ]


def present(statements: Sequence[Statement]) -> list[str]:
    """The names of those that are."""
    return [statement["name"] for statement in statements if statement["decision"] == "present"]


def doubt_of_the_rhythm(statements: Sequence[Statement], has_a_run: bool) -> str:
    """Why the rhythm may not be an ordinary one, or nothing."""
    if has_a_run:
        return SUSPECT_RUN
    decision = next((s["decision"] for s in statements if s["name"] == "AF"), "absent")
    if decision == "absent":
        return ""
    return (
        f"the rhythm {'is' if decision == 'present' else 'may be'} atrial fibrillation or flutter"
    )


def lasting(stretches: pd.DataFrame, name: str) -> Array:
    """For each stretch, the probability that it and a neighbour both reach.

    Among the thousands of stretches in a day, some one always looks wrong by chance.
    """
    p = np.where(stretches["faulty"] & ~stretches["faulty"].all(), 0, stretches[name])
    padded = np.pad(p, 1, constant_values=float(len(p) == 1))
    return np.minimum(p, np.maximum(padded[:-2], padded[2:]))


def episodes(stretches: pd.DataFrame, rhythm: Model, name: str) -> Array:
    """(start, end) rows. An episode is certain somewhere, and more likely than not throughout."""
    p, high = lasting(stretches, name), (rhythm.bounds or {})[name][1]
    likely = joined(stretches.loc[p > min(high, 0.5), ["start", "end"]].to_numpy())
    certain = stretches.loc[p > high, "end"]
    return likely[[certain.between(*span).any() for span in likely]].reshape(-1, 2)


def fibrillation(stretches: pd.DataFrame, rhythm: Model) -> tuple[Statement, Fibrillation]:
    """The statement AF about a whole recording, and how much of the time it holds."""
    (statement,) = as_statements(rhythm, {"AF": lasting(stretches, "AF").max()})
    alone = stretches.loc[~stretches["faulty"], "AF"].max()
    if statement["decision"] == "absent" and alone > 0.5:  # too short to call, or to dismiss
        statement = Statement(name="AF", probability=round(float(alone), 6), decision="refer")
    found = episodes(stretches, rhythm, "AF")
    share = float(np.diff(found).sum() / stretches["end"].iloc[-1])
    listed = [Span(start=start, end=end) for start, end in found.round(1).tolist()]
    return statement, Fibrillation(share=round(share, 4), episodes=listed)
