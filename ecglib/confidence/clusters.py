"""Holst's error estimate: how wrong the classifier was on validation cases like this one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax
from sklearn.base import BaseEstimator
from sklearn.cluster import KMeans
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import check_is_fitted

from ecglib.models.steps import checked
from ecglib.record import Array

_Z_95 = 1.96


def cluster_limits(errors: Array, clusters: Array, root: bool = True) -> Array:
    """Each cluster's mean error, times 1.96 over the root of its size (eqs. 1 and 2)."""
    sizes = np.bincount(clusters)
    means = np.bincount(clusters, errors) / sizes
    return _Z_95 * means / np.sqrt(sizes) if root else means


def soft_assignments(points: Array, centres: Array, temperature: float = 1.0) -> Array:
    """Share each point between the clusters (eq. 3), as rows that sum to 1."""
    if temperature <= 0:
        raise ValueError(f"The temperature must be positive, not {temperature}.")
    return softmax(-cdist(points, centres, "sqeuclidean") / temperature, axis=1)


def error_estimate(assignments: Array, limits: Array) -> Array:
    """Borrow the limits of the nearby clusters (eq. 4)."""
    return assignments @ limits


@dataclass(eq=False, repr=False)
class ClusterErrorEstimate(BaseEstimator):
    """Adds an uncertainty to any trained classifier that has ``predict_proba`` and ``classes_``.

    A case's error is one minus the probability of its true class. For two classes that is the
    paper's distance between output and target.

    Args:
        classifier: Already trained. It is not changed.
        n_clusters: The first K to try. It falls until every cluster is large enough.
        min_cases: Validation cases that a cluster needs.
        temperature: T of eq. 3, in squared standard deviations.
        root: Ours, if False: use the mean error itself, without eq. 2.
        embed: Maps the classifier's input to the features to cluster, if those differ.
        random_state: Seeds k-means.
        cluster_limits: Your own :func:`cluster_limits`, which is given the errors and the clusters.
        soft_assignments: Your own :func:`soft_assignments`.
        error_estimate: Your own :func:`error_estimate`.
    """

    classifier: Any
    n_clusters: int = 20
    min_cases: int = 20
    temperature: float = 1.0
    root: bool = True
    embed: Callable[[Any], Array] | None = None
    random_state: int = 0
    cluster_limits: Callable[..., Array] | None = None
    soft_assignments: Callable[..., Array] | None = None
    error_estimate: Callable[..., Array] | None = None

    def fit(self, X_train: Any, X_validation: Any, y_validation: Array) -> "ClusterErrorEstimate":
        """Set ``centres_`` from the training set, and ``limits_`` from other cases."""
        if not 1 <= self.min_cases <= len(y_validation) or self.n_clusters < 1:
            raise ValueError(
                f"Cannot fill {self.n_clusters} or fewer clusters with {self.min_cases} cases "
                f"each from {len(y_validation)} validation cases."
            )
        self.scaler_ = StandardScaler()
        train = self.scaler_.fit_transform(self._features(X_train))
        validation = self.scaler_.transform(self._features(X_validation))
        most = min(self.n_clusters, len(validation) // self.min_cases, len(train))
        for k in range(most, 0, -1):
            kmeans = KMeans(k, init="random", n_init=1, random_state=self.random_state).fit(train)
            clusters = kmeans.predict(validation)
            if np.bincount(clusters, minlength=k).min() >= self.min_cases:
                break
        is_truth = np.asarray(y_validation)[:, None] == self.classifier.classes_
        errors = 1 - (self.classifier.predict_proba(X_validation) * is_truth).sum(axis=1)
        self.centres_ = kmeans.cluster_centers_
        self.sizes_ = np.bincount(clusters)
        self.errors_ = cluster_limits(errors, clusters, root=False)
        limits = (
            (self.cluster_limits or cluster_limits)(errors, clusters) if self.root else self.errors_
        )
        self.limits_ = checked("cluster_limits", limits, self.sizes_.shape)
        return self

    def uncertainty(self, X: Any) -> Array:
        """Estimate the error of new cases."""
        check_is_fitted(self)
        points = self.scaler_.transform(self._features(X))
        assign = self.soft_assignments or soft_assignments
        assignments = assign(points, self.centres_, self.temperature)
        assignments = checked("soft_assignments", assignments, (len(points), len(self.centres_)))
        estimates = (self.error_estimate or error_estimate)(assignments, self.limits_)
        return checked("error_estimate", estimates, (len(points),))

    def _features(self, X: Any) -> Array:
        return np.asarray(self.embed(X) if self.embed else X, dtype=float)
