"""Ours: naming a beat by two questions, so that data which answers only one can still teach."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from ecglib.features.neighbours import N_OWN, first_lead_only
from ecglib.record import Array

_ALIKE = 0.03  # a vote counts e times less for each fall of this much in the cosine
_UNLIKE = 0.1  # past this fall it counts for nothing, or numbers alone would outvote a rare beat
_BEATS_AT_A_TIME = 128  # all pairs at once would take too much memory


class BeatNamer(BaseEstimator):
    """Where did the beat begin? If it is an ordinary one, N, how was it conducted?

    Args:
        origin: Fitted on whole rows of :func:`~ecglib.features.neighbours.beat_context`.
        conduction: Fitted on their first ``N_OWN`` columns, to tell N from L and R.
        weights: Multiply each origin's probability, to undo the thinning of common beats.
    """

    def __init__(self, origin: Any = None, conduction: Any = None, weights: Any = 1.0):
        self.origin = origin
        self.conduction = conduction
        self.weights = weights

    @property
    def classes_(self) -> Array:
        """The kinds of conduction, and then the other origins."""
        return np.append(self.conduction.classes_, np.setdiff1d(self.origin.classes_, "N"))

    def predict_proba(self, X: Array) -> Array:
        """The probability of each class."""
        # A beat that looks odd in the second lead alone is seldom ventricular.
        votes = 2 * self.origin.predict_proba(X) + self.origin.predict_proba(first_lead_only(X))
        origin = votes * self.weights
        ordinary = self.origin.classes_ == "N"
        origin /= origin.sum(axis=1, keepdims=True)
        conducted = origin[:, ordinary] * self.conduction.predict_proba(X[:, :N_OWN])
        return np.hstack([conducted, origin[:, ~ordinary]])


def vote_by_shape(p: Array, classes: Sequence[str], shapes: Array) -> Array:
    """Give each beat the mean chance of V among the beats that look like it, itself included.

    Beats from one place in the ventricles share a shape, and many judge it better than one. The
    other classes keep their proportions. ``shapes`` are rows of ``qrs_shapes``, of one patient.
    """
    column = list(classes).index("V")
    votes = np.column_stack([p[:, column], np.ones(len(p))]).astype(np.float32)
    voted = np.array(p)
    for start in range(0, len(p), _BEATS_AT_A_TIME):
        rows = slice(start, start + _BEATS_AT_A_TIME)
        log_weights = (shapes[rows] / _ALIKE) @ shapes.T
        log_weights -= log_weights.max(axis=1, keepdims=True)
        weights = np.exp(log_weights)
        weights *= log_weights > -_UNLIKE / _ALIKE
        in_favour, total = (weights @ votes).T
        share = (in_favour / total).clip(0, 1)
        voted[rows] *= ((1 - share) / (1 - p[rows, column]).clip(1e-12))[:, None]
        voted[rows, column] = share
    return voted
