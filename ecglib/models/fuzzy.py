"""Fuzzy clustering with an ellipsoid for each cluster (Gustafson and Kessel 1979)."""

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from ecglib.record import Array


class GustafsonKessel(TransformerMixin, BaseEstimator):
    """Transforms points into their degrees of membership of each cluster.

    Args:
        n_clusters: Reduced to the number of distinct points if there are fewer.
        fuzziness: The exponent m. Near 1, each point belongs to one cluster.
        max_condition: Caps the ratio of a cluster's largest variance to its smallest, so that
            a flat cluster stays invertible (Babuška et al. 2002). With 1 every cluster is a
            sphere, which is fuzzy c-means.
        max_iter: Most updates to make.
        tol: Stop once no membership changes by more than this.
        random_state: Chooses the points at which the centres start.
    """

    def __init__(
        self,
        n_clusters: int = 8,
        fuzziness: float = 2.0,
        max_condition: float = 1e4,
        max_iter: int = 100,
        tol: float = 1e-3,
        random_state: int | None = 0,
    ):
        self.n_clusters = n_clusters
        self.fuzziness = fuzziness
        self.max_condition = max_condition
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state

    def fit(self, X: Array, y: None = None) -> "GustafsonKessel":
        """Alternate between the clusters' centres and shapes, and the memberships."""
        if self.n_clusters < 1 or self.fuzziness <= 1 or self.max_condition < 1:
            raise ValueError(f"Need n_clusters >= 1, fuzziness > 1, max_condition >= 1: {self!r}")
        X = validate_data(self, X, dtype=float)
        # Not k-means++, which favours outliers and so spends clusters on artefacts.
        distinct = np.random.default_rng(self.random_state).permutation(np.unique(X, axis=0))
        self.centres_ = distinct[: self.n_clusters]
        self.whiteners_ = np.tile(np.eye(X.shape[1]), (len(self.centres_), 1, 1))
        memberships = self._memberships(X)
        for self.n_iter_ in range(1, self.max_iter + 1):  # noqa: B020
            self._update_clusters(X, memberships)
            previous, memberships = memberships, self._memberships(X)
            if np.abs(memberships - previous).max() < self.tol:
                break
        return self

    def transform(self, X: Array) -> Array:
        """Memberships as (points, clusters). Each row sums to 1 (Linh 2003, eq. 8)."""
        check_is_fitted(self)
        return self._memberships(validate_data(self, X, dtype=float, reset=False))

    def squared_distances(self, X: Array) -> Array:
        """From each point to each centre, in that cluster's own metric (eq. 7)."""
        distances = np.empty((len(self.centres_), len(X)))
        for row, centre, whitener in zip(distances, self.centres_, self.whiteners_, strict=True):
            scaled = (X - centre) @ whitener
            np.einsum("ij,ij->i", scaled, scaled, out=row)
        return distances.T

    def _memberships(self, X: Array) -> Array:
        # In logarithms, so that a point on a centre needs no special case.
        log_distances = np.log(self.squared_distances(X) + 1e-300)
        return softmax(-log_distances / (self.fuzziness - 1), axis=1)

    def _update_clusters(self, X: Array, memberships: Array) -> None:
        weights = memberships.T**self.fuzziness + 1e-100
        weights /= weights.sum(axis=1, keepdims=True)
        self.centres_ = weights @ X
        spreads = (X - centre for centre in self.centres_)
        self.covariances_ = np.stack([(d.T * w) @ d for d, w in zip(spreads, weights, strict=True)])
        variances, axes = np.linalg.eigh(self.covariances_)
        variances = np.maximum(variances, variances[:, -1:] / self.max_condition).clip(1e-200)
        volume = np.exp(np.log(variances).mean(axis=1, keepdims=True))  # det(F) ** (1 / N)
        self.whiteners_ = axes * np.sqrt(volume / variances)[:, None, :]
