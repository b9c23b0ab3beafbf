"""The Takagi-Sugeno-Kang network of Linh et al. 2003: a linear model for each fuzzy cluster."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from ecglib.models.fuzzy import GustafsonKessel
from ecglib.models.steps import checked
from ecglib.record import Array

_BATCH = 10_000  # rows at a time, since each becomes hundreds of inputs
_NEGLIGIBLE = 1e-10  # of the largest singular value


def rule_inputs(points: Array, memberships: Array) -> Array:
    """The terms of eq. 11: for each point and rule, its membership times 1 and each feature."""
    with_constant = np.column_stack([np.ones(len(points)), points])
    return (memberships[:, :, None] * with_constant[:, None, :]).reshape(len(points), -1)


def least_squares(inputs: Array, targets: Array, ridge: float = 0.0) -> Array:
    """The rules' parameters for each class, by a singular value decomposition.

    ``ridge`` is ours, and damps small singular values. With 0 it is the paper's pseudo-inverse.
    """
    left, singular, right = np.linalg.svd(inputs, full_matrices=False)
    usable = singular > singular[0] * _NEGLIGIBLE
    inverse = singular[usable] / (singular[usable] ** 2 + ridge)
    return (right[usable].T * inverse) @ (left.T @ targets)[usable]


def doubt(outputs: Array) -> Array:
    """The paper rejects a beat when its highest output is too low."""
    return 1 - outputs.max(axis=1)


@dataclass(eq=False, repr=False)
class TSKClassifier(ClassifierMixin, BaseEstimator):
    """Rules come from clustering, and their linear parts from one singular value decomposition.

    Standardise the features first: the clustering starts from spheres.

    Args:
        n_rules: One for each cluster.
        fuzziness: See :class:`~ecglib.models.fuzzy.GustafsonKessel`.
        max_condition: See the same. With 1 the clustering is fuzzy c-means.
        ridge: See :func:`least_squares`.
        random_state: Seeds the clustering.
        squared_distance: Your own :func:`~ecglib.models.fuzzy.squared_distance`.
        memberships: Your own :func:`~ecglib.models.fuzzy.memberships`.
        fit_cluster: Your own :func:`~ecglib.models.fuzzy.fit_cluster`.
        rule_inputs: Your own :func:`rule_inputs`.
        least_squares: Your own :func:`least_squares`. It is given ``ridge`` only if that is set.
        doubt: Your own :func:`doubt`.
    """

    n_rules: int = 21
    fuzziness: float = 2.0
    max_condition: float = 1e4
    ridge: float = 0.0
    random_state: int | None = 0
    squared_distance: Callable[..., Array] | None = None
    memberships: Callable[..., Array] | None = None
    fit_cluster: Callable[..., tuple[Array, Array]] | None = None
    rule_inputs: Callable[..., Array] | None = None
    least_squares: Callable[..., Array] | None = None
    doubt: Callable[..., Array] | None = None

    def fit(self, X: Array, y: Array) -> "TSKClassifier":
        """Find ``clusters_``, freeze them, then solve eq. 11 for the rules' ``consequents_``."""
        if self.n_rules < 1:
            raise ValueError(f"n_rules must be at least 1, not {self.n_rules}.")
        X, y = validate_data(self, X, y, dtype=float)
        check_classification_targets(y)
        self.classes_, indices = np.unique(y, return_inverse=True)
        self.clusters_ = GustafsonKessel(
            n_clusters=self.n_rules,
            fuzziness=self.fuzziness,
            max_condition=self.max_condition,
            random_state=self.random_state,
            squared_distance=self.squared_distance,
            memberships=self.memberships,
            fit_cluster=self.fit_cluster,
        ).fit(X)
        inputs = self._design(X)
        targets = np.eye(len(self.classes_))[indices]
        damping = {"ridge": self.ridge} if self.ridge else {}
        solution = (self.least_squares or least_squares)(inputs, targets, **damping)
        self.consequents_ = checked("least_squares", solution, (inputs.shape[1], targets.shape[1]))
        return self

    def outputs(self, X: Array) -> Array:
        """The blend of the rules (eq. 11). A row sums to about 1, but may leave 0 to 1."""
        check_is_fitted(self)
        X = validate_data(self, X, dtype=float, reset=False)
        batches = np.split(X, range(_BATCH, len(X), _BATCH))
        return np.vstack([self._design(batch) @ self.consequents_ for batch in batches])

    def predict(self, X: Array) -> Array:
        """The class with the highest output, for each row of ``X``."""
        winners = self.outputs(X).argmax(axis=1)
        return self.classes_[winners]

    def predict_proba(self, X: Array) -> Array:
        """Ours: the outputs for ``X`` without their negative parts, scaled to sum to 1."""
        positive = self.outputs(X).clip(1e-6)
        return positive / positive.sum(axis=1, keepdims=True)

    def uncertainty(self, X: Array) -> Array:
        """Apply the paper's rule for rejection."""
        return checked("doubt", (self.doubt or doubt)(self.outputs(X)), (len(X),))

    def _design(self, X: Array) -> Array:
        return (self.rule_inputs or rule_inputs)(X, self.clusters_.transform(X))
