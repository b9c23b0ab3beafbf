"""Yes-or-no statements, from twelve leads or from the rhythm in one."""

from typing import Any

import numpy as np
import pandas as pd

from ecglib.interpret.alerts import joined
from ecglib.record import Array
from ecglib.trained.model import Model


def as_statements(model: Model, probabilities: Array) -> list[dict[str, Any]]:
    """A ``name``, ``probability`` and ``decision`` for each of the model's classes."""
    rows = zip(model.classes, probabilities, model.decisions(probabilities), strict=True)
    return [{"name": n, "probability": round(float(p), 6), "decision": str(d)} for n, p, d in rows]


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


def fibrillation(stretches: pd.DataFrame, rhythm: Model) -> tuple[dict[str, Any], dict[str, Any]]:
    """The statement AF about a whole recording, and AF's ``share`` of the time and ``episodes``."""
    p = np.full(len(rhythm.classes), lasting(stretches, "AF").max())
    (statement,) = (s for s in as_statements(rhythm, p) if s["name"] == "AF")
    alone = stretches.loc[~stretches["faulty"], "AF"].max()
    if statement["decision"] == "absent" and alone > 0.5:  # too short to call, or to dismiss
        statement |= {"probability": round(float(alone), 6), "decision": "refer"}
    found = episodes(stretches, rhythm, "AF")
    share = float(np.diff(found).sum() / stretches["end"].iloc[-1])
    listed = [{"start": start, "end": end} for start, end in found.round(1).tolist()]
    return statement, {"share": round(share, 4), "episodes": listed}
