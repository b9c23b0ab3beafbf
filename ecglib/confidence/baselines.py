"""Today's standard remedies, applied to the probabilities of any classifier."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from mapie.classification import SplitConformalClassifier
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax, softmax
from sklearn.base import BaseEstimator, ClassifierMixin

from ecglib.confidence.checks import checked_columns, checked_distributions
from ecglib.record import Array


@dataclass(eq=False, repr=False)
class Precomputed(ClassifierMixin, BaseEstimator):
    """Stands in for a trained classifier: the first columns of its input are the probabilities."""

    n_classes: int

    def fit(self, X: Array | None = None, y: Array | None = None) -> "Precomputed":
        """There is nothing to learn. The classes are 0, 1, ..."""
        self.classes_ = np.arange(self.n_classes)
        return self

    def predict_proba(self, X: Array) -> Array:
        """The probabilities as given."""
        return np.asarray(X)[:, : self.n_classes]

    def predict(self, X: Array) -> Array:
        """The most probable class."""
        return self.predict_proba(X).argmax(axis=1)


def fit_temperature(
    probabilities: Array, truth: Array, classes: Sequence[str] | None = None
) -> float:
    """The divisor of the logits that makes the truth most likely (Guo et al. 2017).

    Args:
        probabilities: As (cases, classes).
        truth: Each case's column, or its class's name. A case whose class has no column is marked
            -1, and is left out, since no temperature can help it.
        classes: The columns' names, if the truth is names. A DataFrame has its own.
    """
    if classes is None and hasattr(probabilities, "columns"):
        classes = list(probabilities.columns)
    probabilities = checked_distributions(probabilities)
    truth = checked_columns(truth, probabilities, classes)
    if (truth < 0).all():
        raise ValueError("No case's true class has a column, so no temperature can be fitted.")
    probabilities = probabilities[truth >= 0]
    truth = truth[truth >= 0]

    def loss(log_temperature: float) -> float:
        scaled = log_softmax(_logits(probabilities) / np.exp(log_temperature), axis=1)
        return -scaled[np.arange(len(truth)), truth].mean()

    return float(np.exp(minimize_scalar(loss, bounds=(-3, 3), method="bounded").x))


def with_temperature(probabilities: Array, temperature: float) -> Array:
    """Softer probabilities for a temperature above 1, and sharper ones below."""
    if not temperature > 0:
        raise ValueError(f"A temperature is above 0, unlike {temperature}.")
    return softmax(_logits(checked_distributions(probabilities)) / temperature, axis=1)


def conformal_sets(
    calibration: Array, truth: Array, probabilities: Array, coverage: float
) -> Array:
    """A mask of (cases, classes) that holds the truth for this fraction of cases, on average."""
    calibration = checked_distributions(calibration)
    probabilities = checked_distributions(probabilities)
    truth = checked_columns(truth, calibration)
    if (truth < 0).any():
        raise ValueError("No set can hold a class that has no column. Leave those cases out.")
    model = SplitConformalClassifier(Precomputed(calibration.shape[1]).fit(), coverage, prefit=True)
    _, sets = model.conformalize(calibration, truth).predict_set(probabilities)
    return sets[:, :, 0]  # the one coverage that was asked for


def set_uncertainty(sets: Array) -> Array:
    """The size of each set. An empty one, where no class is plausible, counts as the largest."""
    sizes = sets.sum(axis=1)
    return np.where(sizes > 0, sizes, sets.shape[1] + 1).astype(float)


def _logits(probabilities: Array) -> Array:
    return np.log(probabilities.clip(1e-12))
