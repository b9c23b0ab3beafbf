"""Stored predictions in the forms that the measures and ``ecglib audit`` take."""

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from ecglib.confidence.answers import Answers
from ecglib.evaluation.metrics import class_indices
from ecglib.evaluation.predictions import Predictions
from ecglib.record import Array


def answers_of(predictions: Predictions, training: Predictions | None = None) -> list[Answers]:
    """Each seed's answers, for a task in which one class is true.

    Args:
        predictions: With the column ``label``. Without it, every answer counts as wrong.
        training: The same model's predictions on training ECGs, for a measure that needs those.
    """
    ecgs = predictions.ecgs
    truth = class_indices(ecgs.get("label", [None] * len(ecgs)), predictions.classes)
    familiar = answers_of(training) if training else []
    return [
        Answers(
            predictions.classes,
            softmax(logits, axis=-1),
            truth,
            ecgs,
            _own(predictions, seed),
            logits,
            features=None if predictions.features is None else predictions.features[seed],
            training=familiar[seed] if familiar else None,
        )
        for seed, logits in enumerate(predictions.logits)
    ]


def as_table(predictions: Predictions, seed: int = 0) -> pd.DataFrame:
    """One seed's predictions as ``ecglib audit`` reads them: a row for each ECG and member."""
    logits = predictions.logits[seed]
    is_multilabel = f"y_{predictions.classes[0]}" in predictions.ecgs
    members = expit(logits) if is_multilabel else softmax(logits, axis=-1)
    known = predictions.ecgs.assign(**{f"u_{k}": u for k, u in _own(predictions, seed).items()})
    names = [f"p_{name}" for name in predictions.classes]
    tables = [
        known.assign(member=number + 1, **dict(zip(names, p.T, strict=True)))
        for number, p in enumerate(members)
    ]
    return pd.concat(tables).reset_index()


def _own(predictions: Predictions, seed: int) -> dict[str, Array]:
    return {name: np.asarray(values[seed]) for name, values in predictions.measures.items()}
