"""Everything that one task needs: features, classifiers and a referral threshold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ecglib.features.beats import find_beats, rhythm_summary
from ecglib.features.waveform import RATE, standardise
from ecglib.models.deep.encoder import Encoder
from ecglib.record import ECG, INDEPENDENT_LEADS, Array
from ecglib.signal.filters import resample

FEATURES = ("network", "samples", "hermite", "measurements", "beats")
OUTSIDE = "(none of these)"
_ERROR_ELSEWHERE = 0.05


@dataclass(frozen=True, eq=False)
class Model:
    """A classifier that ``ecglib interpret`` can use.

    Args:
        task: What it decides.
        method: A short name for how.
        features: One of ``FEATURES``: see :func:`describe`. ``"beats"`` labels every beat.
        classes: The possible answers. The estimators may also know the class ``OUTSIDE``, which
            is never the answer: where it is more likely than not, the uncertainty is 1.
        estimators: Fitted, with ``predict_proba``. Their answers are averaged.
        threshold: An uncertainty of this or more is referred.
        multilabel: There is one estimator for each class, and any number may be present.
        encoder: The network, for the features ``"network"``.
        about: Facts to store with it, such as its data and its measured error.
        prevalence: Each class's share in training. If given, an answer that would be wrong 5% of
            the time or more, were all classes equally common, gets that as its uncertainty.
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

    def __post_init__(self) -> None:
        if self.features not in FEATURES:
            raise ValueError(f"features must be one of {', '.join(FEATURES)}: {self.features!r}.")
        if (self.features == "network") != (self.encoder is not None):
            raise ValueError("An encoder goes with the features 'network', and with no others.")
        if not 0 <= self.threshold <= 1:
            raise ValueError(f"The threshold must lie between 0 and 1, not {self.threshold}.")
        if self.multilabel and len(self.estimators) != len(self.classes):
            raise ValueError("With multiple labels, each class needs an estimator of its own.")
        learnt = {str(name) for estimator in self.estimators for name in estimator.classes_}
        if not self.multilabel and not learnt - {OUTSIDE} <= set(self.classes):
            raise ValueError(f"The estimators answer {sorted(learnt)}, not {list(self.classes)}.")

    def probabilities(self, rows: Array) -> Array:
        """(rows, classes). What they lack of summing to 1 belongs to none of the classes."""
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


def describe(ecg: ECG, features: str, encoder: Encoder | None = None) -> Array:
    """Rows of features for a resting ECG, whose answers are to be averaged. Empty if none.

    ``"network"`` is the encoder's outputs and a summary of the rhythm. ``"samples"`` is de
    Chazal's, with a row per beat. ``"hermite"`` and ``"measurements"`` are Linh's and Holst's.
    """
    ecg = resample(ecg.pick(*INDEPENDENT_LEADS), RATE)  # one rate, whatever it was trained on
    if encoder is not None:
        ecg = standardise(ecg)
        rhythm = rhythm_summary(find_beats(ecg), RATE)
        return np.append(encoder.features(np.nan_to_num(ecg.signal)), rhythm)[None]
    # The shipped models need none of these, and should start quickly.
    from ecglib.features.samples import beat_samples
    from ecglib.features.summaries import hermite_summary, measurement_summary
    from ecglib.signal.averaging import UnmeasurableError, dominant_beat

    if features == "samples":
        return beat_samples(ecg)
    summary = hermite_summary if features == "hermite" else measurement_summary
    try:
        rows = summary(dominant_beat(ecg))[None]
    except UnmeasurableError:
        return np.empty((0, 0))
    return rows[np.isfinite(rows).all(axis=1)]
