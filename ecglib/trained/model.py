"""Everything that one task needs: features, classifiers and a referral threshold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ecglib.models.deep.encoder import Encoder
from ecglib.record import Array
from ecglib.trained.inputs import FEATURES, WITH_ENCODER, describe

__all__ = ["OUTSIDE", "Model", "describe"]

OUTSIDE = "(none of these)"
_ERROR_ELSEWHERE = 0.05


@dataclass(frozen=True, eq=False)
class Model:
    """A classifier that ``ecglib interpret`` can use.

    Args:
        task: What it decides.
        method: A short name for how.
        features: One of ``FEATURES``: see :func:`describe`.
        classes: The possible answers. The estimators may also know the class ``OUTSIDE``, which
            is never the answer: where it is more likely than not, the uncertainty is 1.
        estimators: Fitted, with ``predict_proba``. Their answers are averaged.
        threshold: An uncertainty of this or more is referred.
        multilabel: Any number of classes may be present. There is one estimator for each class,
            unless the estimators know several labels themselves.
        encoder: The network, for the features that need one.
        about: Facts to store with it, such as its data and its measured error.
        prevalence: Each class's share in training. If given, an answer that would be wrong 5% of
            the time or more, were all classes equally common, gets that as its uncertainty.
        one_answer: With ``multilabel``, name only the most probable class. That answer is right
            on any ECG that has the finding, so its uncertainty holds whatever else is there.
        bounds: With ``multilabel``, make each class a statement: absent below its first
            probability, present above its second, and otherwise referred.
        rivalled: A class with a look-alike that is no class. The estimators then give the
            look-alike's probability last, and the class's is at most one minus that.
        floors: With ``one_answer``, what to add to each class's uncertainty as the answer.
    """

    task: str
    method: str
    features: str
    classes: Sequence[str]
    estimators: Sequence[Any]
    threshold: float = 0.0
    multilabel: bool = False
    encoder: Encoder | None = None
    about: Mapping[str, Any] = field(default_factory=dict)
    prevalence: Sequence[float] | None = None
    one_answer: bool = False
    bounds: Mapping[str, Sequence[float]] | None = None
    rivalled: str | None = None
    floors: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        if self.features not in FEATURES:
            raise ValueError(f"features must be one of {', '.join(FEATURES)}: {self.features!r}.")
        if (self.features in WITH_ENCODER) != (self.encoder is not None):
            raise ValueError(f"An encoder goes with the features {WITH_ENCODER}, and no others.")
        if (self.one_answer or self.bounds) and not self.multilabel:
            raise ValueError("one_answer and bounds need multilabel.")
        if self.floors and not self.one_answer:
            raise ValueError("floors need one_answer.")
        if self.rivalled and not (self._joint and self.rivalled in self.classes):
            raise ValueError("rivalled must name a class, and needs estimators of several labels.")
        if not 0 <= self.threshold <= 1:
            raise ValueError(f"The threshold must lie between 0 and 1, not {self.threshold}.")
        if self.multilabel and not self._joint and len(self.estimators) != len(self.classes):
            raise ValueError("With multiple labels, each class needs an estimator of its own.")
        learnt = {str(name) for estimator in self.estimators for name in estimator.classes_}
        if not self.multilabel and not learnt - {OUTSIDE} <= set(self.classes):
            raise ValueError(f"The estimators answer {sorted(learnt)}, not {list(self.classes)}.")

    @property
    def _joint(self) -> bool:
        return all(getattr(estimator, "multilabel_", False) for estimator in self.estimators)

    def probabilities(self, rows: Array) -> Array:
        """(rows, classes). What they lack of summing to 1 belongs to none of the classes."""
        if self._joint:
            p = np.mean([e.predict_proba(rows) for e in self.estimators], axis=0)
            if self.rivalled:
                return np.minimum(p[:, :-1], 1 - p[:, -1:] * np.isin(self.classes, self.rivalled))
            return p
        if self.multilabel:
            return np.column_stack([e.predict_proba(rows)[:, 1] for e in self.estimators])
        return np.mean(
            [
                e.predict_proba(rows) @ (e.classes_.astype(str)[:, None] == np.array(self.classes))
                for e in self.estimators
            ],
            axis=0,
        )

    def answers(self, probabilities: Array) -> tuple[Array, Array]:
        """Each row's label, and the chance that it is wrong. Multiple labels are joined by +."""
        classes, top = np.array(self.classes), probabilities.argmax(axis=1)
        if self.one_answer:
            floors = np.array([(self.floors or {}).get(name, 0) for name in self.classes])
            return classes[top], np.minimum(1 - probabilities.max(axis=1) + floors[top], 1)
        if not self.multilabel:
            inside = probabilities.sum(axis=1)
            doubt = 1 - probabilities.max(axis=1) / inside.clip(1e-12)
            if self.prevalence is not None:
                even = probabilities / np.array(self.prevalence)
                elsewhere = 1 - even[np.arange(len(top)), top] / even.sum(axis=1).clip(1e-12)
                doubt = np.where(elsewhere < _ERROR_ELSEWHERE, doubt, np.maximum(doubt, elsewhere))
            return classes[top], np.where(inside < 0.5, 1.0, doubt)
        present = (probabilities > 0.5) | (np.arange(len(classes)) == top[:, None])
        all_right = np.where(present, probabilities, 1 - probabilities).prod(axis=1)
        return np.array(["+".join(classes[row]) for row in present]), 1 - all_right

    def decisions(self, probabilities: Array) -> Array:
        """``present``, ``absent`` or ``refer`` for each probability, by ``bounds``."""
        low, high = np.array([(self.bounds or {}).get(name, (0, 1)) for name in self.classes]).T
        return np.select(
            [probabilities < low, probabilities > high], ["absent", "present"], "refer"
        )
