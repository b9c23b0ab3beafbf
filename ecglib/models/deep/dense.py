"""Small dense networks on rows of features: trained in PyTorch, and asked in NumPy."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit, softmax
from sklearn.base import BaseEstimator, ClassifierMixin

from ecglib.record import Array


@dataclass(eq=False, repr=False)
class NoisyMLP(ClassifierMixin, BaseEstimator):
    """Standardises its input, and trains with noise added to it, so that no one feature decides.

    Args:
        hidden: Units in each hidden layer. With none it is logistic regression.
        noise: In standard deviations, for all features or for each.
        epochs: Passes over the rows. Training is cached on disk.
        batch_size: Rows for each step.
        random_state: Seeds the training.
    """

    hidden: Sequence[int] = (64,)
    noise: Any = 0.3
    epochs: int = 20
    batch_size: int = 256
    random_state: int = 0

    def fit(self, X: Array, y: Array) -> "NoisyMLP":
        """Train on one label per row, or on a column per label with NaN where it is unknown."""
        from ecglib.models.deep.augment import added_noise
        from ecglib.models.deep.layers import Dense
        from ecglib.models.deep.training import Schedule, trained_weights

        X = np.asarray(X, np.float32)
        y = np.asarray(y)
        self.mean_ = X.mean(0)
        self.scale_ = X.std(0) + 1e-3
        self.multilabel_ = y.ndim == 2
        self.scale_[np.ptp(X, axis=0) == 0] = 1  # or any other value would look enormous
        if self.multilabel_:
            self.classes_ = np.arange(y.shape[1])
            y = np.ascontiguousarray(y, np.float32)
        else:
            self.classes_, y = np.unique(y, return_inverse=True)
        (weights,) = trained_weights(
            partial(Dense, [X.shape[1], *self.hidden, len(self.classes_)]),
            np.ascontiguousarray((X - self.mean_) / self.scale_),
            y,
            Schedule(
                self.epochs,
                self.batch_size,
                learning_rate=4e-3,
                cycles=1,
                focus=0.0,
                weight_decay=0.1,
            ),
            learned_variance=False,
            augment=partial(added_noise, size=np.asarray(self.noise, np.float32)),
            seed=self.random_state,
        )
        self.weights_ = list(weights.values())
        return self

    def only(self, labels: Array) -> "NoisyMLP":
        """A copy of a fitted multilabel network that answers for some of its labels."""
        part = copy.copy(self)
        part.weights_ = [*self.weights_[:-2], *(last[labels] for last in self.weights_[-2:])]
        part.classes_ = np.arange(len(part.weights_[-1]))
        return part

    def predict_proba(self, X: Array) -> Array:
        """The probability of each class, or of each label."""
        x = (np.asarray(X, np.float32) - self.mean_) / self.scale_
        for layer in range(0, len(self.weights_), 2):
            weights, bias = self.weights_[layer : layer + 2]
            if layer > 0:
                x = x.clip(0)
            x = x @ weights.T + bias
        return expit(x.astype(float)) if self.multilabel_ else softmax(x.astype(float), axis=1)

    def predict(self, X: Array) -> Array:
        """The most probable class, or every label above one half."""
        p = self.predict_proba(X)
        return (p > 0.5).astype(int) if self.multilabel_ else self.classes_[p.argmax(axis=1)]
