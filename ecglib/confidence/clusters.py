"""Holst's error estimate: how wrong the classifier was on validation cases like this one."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax
from sklearn.base import BaseEstimator
from sklearn.cluster import KMeans
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import check_is_fitted

from ecglib.record import Array


def cluster_limits(errors: Array, clusters: Array, root: bool = True) -> Array:
    """Each cluster's mean error (eq. 1), times 1.96 over the root of its size (eq. 2)."""
    sizes = np.bincount(clusters)
    means = np.bincount(clusters, errors) / sizes
    return 1.96 * means / np.sqrt(sizes) if root else means


def soft_assignments(points: Array, centres: Array, temperature: float = 1.0) -> Array:
    """How far each point belongs to each cluster (eq. 3). The temperature is a squared distance."""
    if temperature <= 0:
        raise ValueError(f"The temperature must be positive, not {temperature}.")
    return softmax(-cdist(points, centres, "sqeuclidean") / temperature, axis=1)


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
    """

    def __init__(
        self,
        classifier: Any,
        n_clusters: int = 20,
        min_cases: int = 20,
        temperature: float = 1.0,
        root: bool = True,
        embed: Callable[[Any], Array] | None = None,
        random_state: int = 0,
    ):
        self.classifier = classifier
        self.n_clusters = n_clusters
        self.min_cases = min_cases
        self.temperature = temperature
        self.root = root
        self.embed = embed
        self.random_state = random_state

    def fit(self, X_train: Any, X_validation: Any, y_validation: Array) -> "ClusterErrorEstimate":
        """Cluster the training set, and measure the errors on cases that it did not include."""
        if not 1 <= self.min_cases <= len(y_validation) or self.n_clusters < 1:
            raise ValueError(
                f"Cannot fill {self.n_clusters} or fewer clusters with {self.min_cases} cases "
                f"each from {len(y_validation)} validation cases."
            )
        self.scaler_ = StandardScaler()
        train = self.scaler_.fit_transform(self._features(X_train))
        validation = self.scaler_.transform(self._features(X_validation))
        for k in range(min(self.n_clusters, len(validation) // self.min_cases, len(train)), 0, -1):
            kmeans = KMeans(k, init="random", n_init=1, random_state=self.random_state).fit(train)
            clusters = kmeans.predict(validation)
            if np.bincount(clusters, minlength=k).min() >= self.min_cases:
                break
        is_truth = np.asarray(y_validation)[:, None] == self.classifier.classes_
        errors = 1 - (self.classifier.predict_proba(X_validation) * is_truth).sum(axis=1)
        self.centres_, self.sizes_ = kmeans.cluster_centers_, np.bincount(clusters)
        self.errors_ = cluster_limits(errors, clusters, root=False)
        self.limits_ = cluster_limits(errors, clusters, self.root)
        return self

    def uncertainty(self, X: Any) -> Array:
        """The clusters' limits, weighted by closeness (eq. 4)."""
        check_is_fitted(self)
        points = self.scaler_.transform(self._features(X))
        return soft_assignments(points, self.centres_, self.temperature) @ self.limits_

    def _features(self, X: Any) -> Array:
        return np.asarray(self.embed(X) if self.embed else X, dtype=float)
