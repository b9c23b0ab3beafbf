"""Holst's network: one small hidden layer, trained by back-propagation with added noise."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from ecglib.compiling import compiled
from ecglib.models.folds import patient_folds
from ecglib.record import Array

_BATCH = 10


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
    """

    def __init__(
        self,
        n_hidden: int = 5,
        learning_rate: tuple[float, float] = (0.5, 0.1),
        momentum: float = 0.7,
        noise: float = 0.01,
        max_epochs: int = 100,
        random_state: int | None = 0,
    ):
        self.n_hidden = n_hidden
        self.learning_rate = learning_rate
        self.momentum = momentum
        self.noise = noise
        self.max_epochs = max_epochs
        self.random_state = random_state

    def fit(self, X: Array, y: Array, patients: Array | None = None) -> "LangevinMLP":
        """Choose the stopping error, keeping each patient in one fold, then train on all rows."""
        if self.n_hidden < 1 or self.max_epochs < 1 or self.noise < 0:
            raise ValueError(f"Need n_hidden >= 1, max_epochs >= 1 and noise >= 0: {self!r}")
        X, y = validate_data(self, X, y, dtype=float)
        check_classification_targets(y)
        self.classes_, y = np.unique(y, return_inverse=True)
        targets = np.eye(len(self.classes_))[y][:, int(len(self.classes_) == 2) :]
        folds = patient_folds(
            y, np.arange(len(y)) if patients is None else patients, 3, self.random_state
        )
        levels = []
        for fold in np.unique(folds):
            rest = folds != fold
            history = list(self._epochs(X[rest], targets[rest]))
            held_out = [_error(weights, X[~rest], targets[~rest]) for weights, _ in history]
            levels.append(history[np.argmin(held_out)][1])
        self.stopping_error_ = float(np.mean(levels))
        self.errors_ = []
        for weights, error in self._epochs(X, targets):
            self.weights_ = weights
            self.errors_.append(error)
            if error <= self.stopping_error_:
                break
        return self

    def predict_proba(self, X: Array) -> Array:
        """The outputs, scaled to sum to 1."""
        check_is_fitted(self)
        outputs = _outputs(self.weights_, validate_data(self, X, dtype=float, reset=False))
        if len(self.classes_) == 2:
            return np.hstack([1 - outputs, outputs])
        return outputs / outputs.sum(axis=1, keepdims=True)

    def predict(self, X: Array) -> Array:
        """The class with the highest output."""
        winners = self.predict_proba(X).argmax(axis=1)
        return self.classes_[winners]

    def _epochs(self, X: Array, targets: Array) -> Iterator[tuple[list[Array], float]]:
        """The weights and the training error after each epoch."""
        rng = np.random.default_rng(self.random_state)
        shapes = [(self.n_hidden, X.shape[1] + 1), (targets.shape[1], self.n_hidden + 1)]
        weights = tuple(rng.uniform(-0.1, 0.1, shape) for shape in shapes)
        steps = tuple(np.zeros(shape) for shape in shapes)
        rates = np.geomspace(*self.learning_rate, self.max_epochs)
        for rate, noise in zip(rates, self.noise * np.geomspace(1, 0.01, len(rates)), strict=True):
            order = rng.permutation(len(X))
            _epoch(X[order], targets[order], weights, steps, rate, self.momentum, noise, rng)
            yield [layer.copy() for layer in weights], _error(weights, X, targets)


def _outputs(weights: Sequence[Array], X: Array) -> Array:
    """The last column of each layer is its bias."""
    first, second = weights
    return expit(np.tanh(X @ first[:, :-1].T + first[:, -1]) @ second[:, :-1].T + second[:, -1])


def _error(weights: Sequence[Array], X: Array, targets: Array) -> float:
    return float(np.mean((_outputs(weights, X) - targets) ** 2))


@compiled()
def _epoch(
    X: Array,
    targets: Array,
    weights: tuple[Array, ...],
    steps: tuple[Array, ...],
    rate: float,
    momentum: float,
    noise: float,
    rng: np.random.Generator,
) -> None:
    """step = momentum * step - rate * gradient + noise, for each batch (Rögnvaldsson 1994)."""
    first, second = weights
    inputs, hidden = np.ones(first.shape[1]), np.ones(second.shape[1])
    blame = np.empty(len(hidden))
    for start in range(0, len(X), _BATCH):
        stop = min(start + _BATCH, len(X))
        for step in steps:
            flat = step.ravel()
            for i in range(len(flat)):
                flat[i] = momentum * flat[i] + noise * rng.standard_normal()
        for row in range(start, stop):
            for i in range(X.shape[1]):
                inputs[i] = X[row, i]
            for j in range(len(first)):
                hidden[j], blame[j] = np.tanh(_dot(first[j], inputs)), 0.0
            for k in range(len(second)):
                output = 1 / (1 + np.exp(-_dot(second[k], hidden)))
                push = rate * (targets[row, k] - output) * output * (1 - output) / (stop - start)
                for j in range(len(hidden)):
                    steps[1][k, j] += push * hidden[j]
                    blame[j] += push * second[k, j]
            for j in range(len(first)):
                for i in range(len(inputs)):
                    steps[0][j, i] += blame[j] * (1 - hidden[j] ** 2) * inputs[i]
        first += steps[0]
        second += steps[1]


@compiled(inline="always")
def _dot(first: Array, second: Array) -> float:
    """Numba's own calls BLAS, which is slow for so few terms."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total
