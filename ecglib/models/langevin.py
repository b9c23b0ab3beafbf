"""Holst's network: one small hidden layer, trained by back-propagation with added noise."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from ecglib.models.folds import patient_folds
from ecglib.models.steps import checked
from ecglib.record import Array

_BATCH = 10
_N_FOLDS = 3  # as in the paper
_FIRST_WEIGHTS = 0.1  # they start within this of zero
_LAST_NOISE = 0.01  # of the first


def forward(weights: Sequence[Array], X: Array) -> tuple[Array, Array]:
    """The hidden units and the outputs. The last column of each layer's weights is its bias."""
    first, second = weights
    hidden = np.tanh(X @ first[:, :-1].T + first[:, -1])
    return hidden, expit(hidden @ second[:, :-1].T + second[:, -1])


def gradients(weights: Sequence[Array], X: Array, targets: Array) -> list[Array]:
    """Back-propagate half the squared error, averaged over a batch."""
    hidden, outputs = forward(weights, X)
    output_blame = (outputs - targets) * outputs * (1 - outputs) / len(X)
    hidden_blame = output_blame @ weights[1][:, :-1] * (1 - hidden**2)
    bias = np.ones((len(X), 1))
    return [hidden_blame.T @ np.hstack([X, bias]), output_blame.T @ np.hstack([hidden, bias])]


def langevin_step(
    last_step: Array, gradient: Array, rate: float, momentum: float, noise: Array
) -> Array:
    """One step of Rögnvaldsson 1994. The momentum is the share of the last that is repeated."""
    return momentum * last_step - rate * gradient + noise


@dataclass(eq=False, repr=False)
class LangevinMLP(ClassifierMixin, BaseEstimator):
    """Minimises the squared error of sigmoid outputs: one for two classes, else one per class.

    Training stops when its error reaches the level at which threefold cross-validation did best.
    Standardise the features first.

    Args:
        n_hidden: Units in the hidden layer.
        learning_rate: Its first and last value. It falls geometrically between them.
        momentum: The share of the last step that is repeated.
        noise: Standard deviation added to each step at first. It falls geometrically to a
            hundredth of that. With 0 this is plain back-propagation.
        max_epochs: The length of both schedules.
        random_state: Seeds the weights, the order, the noise and the folds.
        forward: Your own :func:`forward`. Give the ``gradients`` that go with it too.
        gradients: Your own :func:`gradients`.
        langevin_step: Your own :func:`langevin_step`.
    """

    n_hidden: int = 5
    learning_rate: tuple[float, float] = (0.5, 0.1)
    momentum: float = 0.7
    noise: float = 0.01
    max_epochs: int = 100
    random_state: int | None = 0
    forward: Callable[..., tuple[Array, Array]] | None = None
    gradients: Callable[..., Sequence[Array]] | None = None
    langevin_step: Callable[..., Array] | None = None

    def fit(self, X: Array, y: Array, patients: Array | None = None) -> "LangevinMLP":
        """Choose the stopping error by cross-validation, then train on all rows.

        Args:
            patients: Rows of one patient stay in one fold. By default, each row is a patient.

        Returns:
            Itself, with ``weights_``, ``stopping_error_``, and each epoch's error in ``errors_``.
        """
        if self.n_hidden < 1 or self.max_epochs < 1 or self.noise < 0:
            raise ValueError(f"Need n_hidden >= 1, max_epochs >= 1 and noise >= 0: {self!r}")
        if self.forward and not self.gradients:
            raise ValueError("A forward of your own needs the gradients that go with it.")
        X, y = validate_data(self, X, y, dtype=float)
        check_classification_targets(y)
        self.classes_, y = np.unique(y, return_inverse=True)
        targets = np.eye(len(self.classes_))[y]
        if len(self.classes_) == 2:
            targets = targets[:, 1:]
        patients = np.arange(len(y)) if patients is None else patients
        folds = patient_folds(y, patients, _N_FOLDS, self.random_state)
        levels = [self._best_level(X, targets, folds == fold) for fold in np.unique(folds)]
        self.stopping_error_ = float(np.mean(levels))

        self.errors_ = []
        for weights in self._epochs(X, targets):
            self.weights_ = weights
            self.errors_.append(self._error(weights, X, targets))
            if self.errors_[-1] <= self.stopping_error_:
                break
        return self

    def predict_proba(self, X: Array) -> Array:
        """The outputs for ``X``, scaled to sum to 1."""
        check_is_fitted(self)
        outputs = self._outputs(self.weights_, validate_data(self, X, dtype=float, reset=False))
        if len(self.classes_) == 2:
            return np.hstack([1 - outputs, outputs])
        return outputs / outputs.sum(axis=1, keepdims=True)

    def predict(self, X: Array) -> Array:
        """The class with the highest output, for each row of ``X``."""
        winners = self.predict_proba(X).argmax(axis=1)
        return self.classes_[winners]

    def _outputs(self, weights: Sequence[Array], X: Array) -> Array:
        _, outputs = (self.forward or forward)(weights, X)
        return checked("forward", outputs, (len(X), len(weights[1])))

    def _error(self, weights: Sequence[Array], X: Array, targets: Array) -> float:
        return float(np.mean((self._outputs(weights, X) - targets) ** 2))

    def _best_level(self, X: Array, targets: Array, held_out: Array) -> float:
        """The training error at the epoch that did best on the rows that were held out."""
        learning = X[~held_out], targets[~held_out]
        history = list(self._epochs(*learning))
        errors = [self._error(weights, X[held_out], targets[held_out]) for weights in history]
        return self._error(history[np.argmin(errors)], *learning)

    def _epochs(self, X: Array, targets: Array) -> Iterator[list[Array]]:
        """The weights after each epoch."""
        rng = np.random.default_rng(self.random_state)
        shapes = [(self.n_hidden, X.shape[1] + 1), (targets.shape[1], self.n_hidden + 1)]
        weights = tuple(rng.uniform(-_FIRST_WEIGHTS, _FIRST_WEIGHTS, shape) for shape in shapes)
        steps = tuple(np.zeros(shape) for shape in shapes)
        rates = np.geomspace(*self.learning_rate, self.max_epochs)
        noises = self.noise * np.geomspace(1, _LAST_NOISE, self.max_epochs)
        find_gradients = self.gradients or gradients
        take_step = self.langevin_step or langevin_step
        for rate, noise in zip(rates, noises, strict=True):
            order = rng.permutation(len(X))
            for start in range(0, len(X), _BATCH):
                batch = order[start : start + _BATCH]
                slopes = find_gradients(weights, X[batch], targets[batch])
                for layer, step, gradient in zip(weights, steps, slopes, strict=True):
                    jitter = noise * rng.standard_normal(layer.shape)
                    step[:] = take_step(step, gradient, rate, self.momentum, jitter)
                    layer += step
            yield [layer.copy() for layer in weights]
