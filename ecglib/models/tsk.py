"""The Takagi-Sugeno-Kang network of Linh et al. 2003: a linear model for each fuzzy cluster."""

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from ecglib.models.fuzzy import GustafsonKessel
from ecglib.record import Array

_BATCH = 10_000


class TSKClassifier(ClassifierMixin, BaseEstimator):
    """Rules come from clustering, and their linear parts from one singular value decomposition.

    Standardise the features first: the clustering starts from spheres.

    Args:
        n_rules: One for each cluster.
        fuzziness: See :class:`~ecglib.models.fuzzy.GustafsonKessel`.
        max_condition: See the same. With 1 the clustering is fuzzy c-means.
        ridge: Ours: damps small singular values. With 0 it is the paper's pseudo-inverse.
        random_state: Seeds the clustering.
    """

    def __init__(
        self,
        n_rules: int = 21,
        fuzziness: float = 2.0,
        max_condition: float = 1e4,
        ridge: float = 0.0,
        random_state: int | None = 0,
    ):
        self.n_rules = n_rules
        self.fuzziness = fuzziness
        self.max_condition = max_condition
        self.ridge = ridge
        self.random_state = random_state

    def fit(self, X: Array, y: Array) -> "TSKClassifier":
        """Cluster, freeze the clusters, then solve eq. 11 for outputs of 0 and 1."""
        if self.n_rules < 1:
            raise ValueError(f"n_rules must be at least 1, not {self.n_rules}.")
        X, y = validate_data(self, X, y, dtype=float)
        check_classification_targets(y)
        self.classes_, indices = np.unique(y, return_inverse=True)
        self.clusters_ = GustafsonKessel(
            self.n_rules, self.fuzziness, self.max_condition, random_state=self.random_state
        ).fit(X)
        left, singular, right = np.linalg.svd(self._design(X), full_matrices=False)
        usable = singular > singular[0] * 1e-10
        inverse = singular[usable] / (singular[usable] ** 2 + self.ridge)
        targets = np.eye(len(self.classes_))[indices]
        self.consequents_ = (right[usable].T * inverse) @ (left.T @ targets)[usable]
        return self

    def outputs(self, X: Array) -> Array:
        """One output per class (eq. 11). They sum to about 1, but may leave the range 0 to 1."""
        check_is_fitted(self)
        X = validate_data(self, X, dtype=float, reset=False)
        batches = np.split(X, range(_BATCH, len(X), _BATCH))
        return np.vstack([self._design(batch) @ self.consequents_ for batch in batches])

    def predict(self, X: Array) -> Array:
        """The class with the highest output."""
        winners = self.outputs(X).argmax(axis=1)
        return self.classes_[winners]

    def predict_proba(self, X: Array) -> Array:
        """Ours: the outputs without their negative parts, scaled to sum to 1."""
        positive = self.outputs(X).clip(1e-6)
        return positive / positive.sum(axis=1, keepdims=True)

    def uncertainty(self, X: Array) -> Array:
        """One minus the highest output. The paper rejects a beat when that output is too low."""
        return 1 - self.outputs(X).max(axis=1)

    def _design(self, X: Array) -> Array:
        inputs = np.column_stack([np.ones(len(X)), X])
        return (self.clusters_.transform(X)[:, :, None] * inputs[:, None, :]).reshape(len(X), -1)
