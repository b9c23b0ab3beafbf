"""One classifier's answers on known ECGs, and the measures of doubt that need nothing more."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import entr

from ecglib.record import Array


@dataclass(frozen=True, eq=False)
class Answers:
    """A table of predictions for one question, of which one answer is true.

    Args:
        classes: The possible answers.
        members: Probabilities as (members, ECGs, classes). NaN where a member gave none.
        truth: Each ECG's column, or -1 for a class that the classifier lacks.
        ecgs: A row for each ECG, with its ``patient`` and anything else that is known.
        own: Uncertainties that came with the predictions, by name.
        logits: As the model gave them, in the shape of ``members``, if they are known.
        features: What a network's last layers read, as (ECGs, features), if they are known.
        training: The same model's answers on some of its training ECGs.
    """

    classes: Sequence[str]
    members: Array
    truth: Array
    ecgs: pd.DataFrame
    own: Mapping[str, Array] = field(default_factory=dict)
    logits: Array | None = None
    features: Array | None = None
    training: "Answers | None" = None

    def __len__(self) -> int:
        return len(self.truth)

    @cached_property
    def refused(self) -> Array:
        """Whether each ECG got no answer. It then counts as wrong, and is always referred."""
        return np.asarray(np.isnan(self.members).any(axis=2).all(axis=0))

    @cached_property
    def probabilities(self) -> Array:
        """The members' mean, as (ECGs, classes). All are equal for an ECG that was refused."""
        members = np.where(self.refused[:, None], 1 / len(self.classes), self.members)
        return np.nanmean(members, axis=0)

    @property
    def said(self) -> Array:
        """The column of each ECG's most probable class."""
        return self.probabilities.argmax(axis=1)

    @property
    def wrong(self) -> Array:
        """Whether that is not the truth."""
        return (self.said != self.truth) | self.refused

    def select(self, rows: Any) -> "Answers":
        """Take some of the ECGs."""
        rows = np.asarray(rows)
        return replace(
            self,
            members=self.members[:, rows],
            truth=self.truth[rows],
            ecgs=self.ecgs.iloc[rows],
            own={name: values[rows] for name, values in self.own.items()},
            logits=None if self.logits is None else self.logits[:, rows],
            features=None if self.features is None else self.features[rows],
        )

    def referring_refusals(self, uncertainty: Array) -> Array:
        """Make an uncertainty infinite wherever it is unknown, or the ECG was refused."""
        return np.where(self.refused | np.isnan(uncertainty), np.inf, uncertainty)


def yes_or_no(
    name: str, members: Array, truth: Array, ecgs: pd.DataFrame, own: Mapping[str, Array]
) -> Answers:
    """One of several labels as a question whose second answer is yes.

    ``members`` is (members, ECGs). An ECG whose truth is NaN is left out.
    """
    truth = np.asarray(truth, float)
    both = np.stack([1 - members, members], axis=-1)
    answers = Answers([f"not {name}", name], both, (truth == 1).astype(int), ecgs, own)
    return answers.select(~np.isnan(truth))


def highest_output(answers: Answers) -> Array:
    """One minus the highest probability."""
    return 1 - answers.probabilities.max(axis=1)


def entropy(answers: Answers) -> Array:
    """How evenly the probability is spread over all the classes."""
    return entr(answers.probabilities).sum(axis=1)


def disagreement(answers: Answers) -> Array:
    """The variance, over the members, of the probability of the class that wins."""
    winner = answers.members[:, np.arange(len(answers)), answers.said]
    return np.nanvar(np.where(answers.refused, 0, winner), axis=0)
