"""Fuzzy clustering with an ellipsoid for each cluster (Gustafson and Kessel 1979)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from ecglib.models.steps import checked
from ecglib.record import Array

_TINY = 1e-100  # added where a zero would be divided by


def squared_distance(points: Array, centre: Array, covariance: Array) -> Array:
    """Measure along a cluster's own axes, scaled to leave its volume at 1 (Linh 2003, eq. 7)."""
    scaled = (points - centre) @ _whitener(covariance)
    return np.einsum("ij,ij->i", scaled, scaled)


def memberships(squared_distances: Array, fuzziness: float) -> Array:
    """Share each point between the clusters (eq. 8), from distances as (points, clusters)."""
    return softmax(-np.log(squared_distances) / (fuzziness - 1), axis=1)


def fit_cluster(points: Array, membership: Array, fuzziness: float) -> tuple[Array, Array]:
    """Move a cluster to the points that belong to it."""
    weights = membership**fuzziness + _TINY
    weights /= weights.sum()
    centre = weights @ points
    offsets = points - centre
    return centre, (offsets.T * weights) @ offsets


@dataclass(eq=False, repr=False)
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
        squared_distance: Your own :func:`squared_distance`.
        memberships: Your own :func:`memberships`.
        fit_cluster: Your own :func:`fit_cluster`.
    """

    n_clusters: int = 8
    fuzziness: float = 2.0
    max_condition: float = 1e4
    max_iter: int = 100
    tol: float = 1e-3
    random_state: int | None = 0
    squared_distance: Callable[..., Array] | None = None
    memberships: Callable[..., Array] | None = None
    fit_cluster: Callable[..., tuple[Array, Array]] | None = None

    def fit(self, X: Array, y: None = None) -> "GustafsonKessel":
        """Alternate between ``centres_`` with ``covariances_``, and the memberships."""
        if self.n_clusters < 1 or self.fuzziness <= 1 or self.max_condition < 1:
            raise ValueError(f"Need n_clusters >= 1, fuzziness > 1, max_condition >= 1: {self!r}")
        X = validate_data(self, X, dtype=float)
        # Not k-means++, which favours outliers and so spends clusters on artefacts.
        distinct = np.random.default_rng(self.random_state).permutation(np.unique(X, axis=0))
        self.centres_ = distinct[: self.n_clusters]
        self.covariances_ = np.tile(np.eye(X.shape[1]), (len(self.centres_), 1, 1))
        shares = self._memberships(X)
        for iteration in range(1, self.max_iter + 1):
            self.n_iter_ = iteration
            self._update_clusters(X, shares)
            previous = shares
            shares = self._memberships(X)
            if np.abs(shares - previous).max() < self.tol:
                break
        return self

    def transform(self, X: Array) -> Array:
        """Memberships, as (points, clusters)."""
        check_is_fitted(self)
        return self._memberships(validate_data(self, X, dtype=float, reset=False))

    def squared_distances(self, X: Array) -> Array:
        """From each point to each centre in that cluster's own metric, as (points, clusters)."""
        measure = self.squared_distance or squared_distance
        clusters = zip(self.centres_, self._invertible_covariances(), strict=True)
        distances = [measure(X, centre, covariance) for centre, covariance in clusters]
        return checked("squared_distance", distances, (len(self.centres_), len(X))).T

    def _memberships(self, X: Array) -> Array:
        distances = self.squared_distances(X) + _TINY  # a centre starts on a point
        shares = (self.memberships or memberships)(distances, self.fuzziness)
        return checked("memberships", shares, distances.shape)

    def _update_clusters(self, X: Array, shares: Array) -> None:
        update = self.fit_cluster or fit_cluster
        clusters = [update(X, membership, self.fuzziness) for membership in shares.T]
        centres, covariances = zip(*clusters, strict=True)
        self.centres_ = checked("fit_cluster", centres, self.centres_.shape)
        self.covariances_ = checked("fit_cluster", covariances, self.covariances_.shape)

    def _invertible_covariances(self) -> Array:
        """With the widest axis scaled to 1, which the distance ignores, and no axis too narrow."""
        variances, axes = np.linalg.eigh(self.covariances_)
        relative = variances / variances[:, -1:].clip(_TINY)
        relative = relative.clip(1 / self.max_condition)
        return (axes * relative[:, None, :]) @ axes.transpose(0, 2, 1)


def _whitener(covariance: Array) -> Array:
    variances, axes = np.linalg.eigh(covariance)
    volume = np.exp(np.log(variances).mean())  # det ** (1 / N), which cannot underflow
    return axes * np.sqrt(volume / variances)
