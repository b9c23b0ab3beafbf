"""Ours: naming a beat by two questions, so that data which answers only one can still teach."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from ecglib.features.neighbours import N_OWN, first_lead_only
from ecglib.record import Array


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
        origin, ordinary = votes * self.weights, self.origin.classes_ == "N"
        origin /= origin.sum(axis=1, keepdims=True)
        conducted = origin[:, ordinary] * self.conduction.predict_proba(X[:, :N_OWN])
        return np.hstack([conducted, origin[:, ~ordinary]])
