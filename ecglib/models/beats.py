"""Ours: naming a beat by two questions, so that data which answers only one can still teach."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from ecglib.features.neighbours import N_OWN, first_lead_only
from ecglib.record import Array

ORDINARY = ("N", "L", "R")  # beats from the sinus node, however they are conducted
_ALIKE = 0.03  # a vote counts e times less for each fall of this much in the cosine
_UNLIKE = 0.1  # past this fall it counts for nothing, or numbers alone would outvote a rare beat
_BEATS_AT_A_TIME = 128  # all pairs at once would take too much memory
_VOTERS = 15  # with all beats voting, the many ordinary ones would drown the early ones
_MAYBE_EARLY = 0.05  # a beat with a smaller chance of A keeps its own


@dataclass(eq=False, repr=False)
class BeatNamer(BaseEstimator):
    """Where did the beat begin? If it is an ordinary one, N, how was it conducted?

    Args:
        origin: Fitted on whole rows of :func:`~ecglib.features.neighbours.beat_context`.
        conduction: Fitted on their first ``N_OWN`` columns, to tell N from L and R.
        weights: Multiply each origin's probability, to undo the thinning of common beats.
    """

    origin: Any = None
    conduction: Any = None
    weights: Any = 1.0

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


def vote_by_p_wave(p: Array, classes: Sequence[str], features: Array) -> Array:
    """Share each beat's chance between A and the ordinary classes as its nearest beats do.

    A voter at the distance d counts exp(-d² / 2), so a lone early beat keeps its name. The chance
    of V stays as it is. ``features`` are rows of ``p_waves_and_timing``, of one patient.
    """
    column = list(classes).index("A")
    is_ordinary = np.isin(classes, ORDINARY)
    early = p[:, column]
    ordinary = p[:, is_ordinary] + 1e-12
    either = early + ordinary.sum(axis=1)
    in_question = np.flatnonzero(early > _MAYBE_EARLY * either)

    share = early / either
    for start in range(0, len(in_question), _BEATS_AT_A_TIME):
        rows = in_question[start : start + _BEATS_AT_A_TIME]
        voters, squared_distances = _nearest(features[rows], features)
        weights = np.exp(-squared_distances / 2)
        share[rows] = np.vecdot(weights, early[voters]) / np.vecdot(weights, either[voters])

    voted = np.array(p)
    voted[:, column] = share * either
    conduction = ordinary / ordinary.sum(axis=1, keepdims=True)
    voted[:, is_ordinary] = ((1 - share) * either)[:, None] * conduction
    return voted


def _nearest(these: Array, among: Array) -> tuple[Array, Array]:
    """For each of these rows, the numbers of the nearest ones, and their squared distances."""
    # A row's own length would add the same to all its distances.
    farness = (among**2).sum(axis=1) - 2 * these @ among.T
    count = min(_VOTERS, len(among))
    nearest = farness.argpartition(count - 1, axis=1)[:, :count]
    return nearest, ((among[nearest] - these[:, None]) ** 2).sum(axis=2)
