"""Linear discriminants with the covariance shrunk towards the identity (de Chazal 2001)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from ecglib.models.folds import patient_folds
from ecglib.record import Array

SHRINKAGES = (0.0, 0.001, 0.003, 0.01, 0.02, 0.03, 0.05, 0.07, *np.arange(1, 11) / 10)


@dataclass(frozen=True)
class _Moments:
    """All that LDA needs of some rows. A fold is left out by subtracting its moments."""

    counts: Array
    sums: Array
    products: Array

    @classmethod
    def of(cls, X: Array, y: Array, n_classes: int) -> "_Moments":
        members = np.eye(n_classes)[y]
        return cls(members.sum(axis=0), members.T @ X, X.T @ X)

    def __sub__(self, other: "_Moments") -> "_Moments":
        return _Moments(
            *(a - b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def discriminants(self, shrinkages: Array) -> tuple[Array, Array]:
        """Weights (shrinkage, feature, class) and offsets (shrinkage, class).

        Shrinking moves the eigenvalues and keeps the eigenvectors, so one decomposition serves all.
        """
        n = self.counts.sum()
        centre, means = self.sums.sum(axis=0) / n, self.sums / self.counts.clip(1)[:, None]
        variance = np.diag(self.products) / n - centre**2
        scale = np.sqrt(np.where(variance > 1e-12 * np.diag(self.products) / n, variance, np.inf))
        within = (self.products - self.sums.T @ means) / n / np.outer(scale, scale)
        eigenvalues, axes = np.linalg.eigh(within)
        shrunk = np.outer(1 - shrinkages, eigenvalues) + shrinkages[:, None]
        inverse = np.divide(1, shrunk, out=np.zeros_like(shrunk), where=shrunk > 1e-10)
        rotated = axes.T @ ((means - centre) / scale).T
        weights = (axes / scale[:, None]) @ (inverse[:, :, None] * rotated)
        with np.errstate(divide="ignore"):  # a class may be missing from a fold
            log_priors = np.log(self.counts / n)
        return weights, log_priors - inverse @ rotated**2 / 2 - centre @ weights


class RegularisedLDA(ClassifierMixin, BaseEstimator):
    """Standardises the features, and uses (1 - alpha) * covariance + alpha * identity.

    A missing value (NaN) stands for the feature's mean over the rows given to ``fit``.

    Args:
        shrinkage: Alpha, from 0 to 1, or several values from which cross-validation picks one.
        n_folds: For that cross-validation.
        random_state: Seeds its folds.
    """

    def __init__(
        self, shrinkage: float | Sequence[float] = 0.0, n_folds: int = 10, random_state: int = 0
    ):
        self.shrinkage = shrinkage
        self.n_folds = n_folds
        self.random_state = random_state

    def fit(
        self,
        X: Array,
        y: Array,
        records: Array | None = None,
        patients: Array | None = None,
        trusted: Array | None = None,
    ) -> "RegularisedLDA":
        """Train with each row as an example. The last three arguments guide the search.

        Args:
            X: Features.
            y: Labels.
            records: Rows of one record are scored together, by their mean probabilities.
            patients: Rows of one patient stay in one fold. By default, each record is a patient.
            trusted: Rows that are not trusted are trained on, but never scored.
        """
        candidates = np.atleast_1d(np.asarray(self.shrinkage, dtype=float))
        if not ((candidates >= 0) & (candidates <= 1)).all():
            raise ValueError(f"shrinkage must lie between 0 and 1, not {self.shrinkage}.")
        X, y = validate_data(self, X, y, dtype=float, ensure_all_finite="allow-nan")
        check_classification_targets(y)
        self.classes_, y = np.unique(y, return_inverse=True)
        self.mean_ = np.nansum(X, axis=0) / (~np.isnan(X)).sum(axis=0).clip(1)
        X = self._centred(X)
        moments = _Moments.of(X, y, len(self.classes_))
        self.shrinkage_ = candidates[0]
        if len(candidates) > 1:
            records = np.arange(len(X)) if records is None else np.asarray(records)
            folds = patient_folds(
                y, records if patients is None else patients, self.n_folds, self.random_state
            )
            scored = np.ones(len(X), bool) if trusted is None else np.asarray(trusted)
            self.accuracies_ = _search(X, y, moments, candidates, records, folds, scored)
            # Of equally good values, the strongest.
            self.shrinkage_ = candidates[self.accuracies_ == self.accuracies_.max()].max()
        (self.weights_,), (self.offsets_,) = moments.discriminants(np.array([self.shrinkage_]))
        return self

    def predict_proba(self, X: Array) -> Array:
        """The posterior probabilities of each row."""
        check_is_fitted(self)
        X = validate_data(self, X, dtype=float, ensure_all_finite="allow-nan", reset=False)
        return softmax(self._centred(X) @ self.weights_ + self.offsets_, axis=1)

    def predict(self, X: Array) -> Array:
        """The most probable class of each row."""
        winners = self.predict_proba(X).argmax(axis=1)
        return self.classes_[winners]

    def _centred(self, X: Array) -> Array:
        centred = X - self.mean_
        centred[np.isnan(centred)] = 0
        return centred

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _search(
    X: Array,
    y: Array,
    moments: _Moments,
    shrinkages: Array,
    records: Array,
    folds: Array,
    scored: Array,
) -> Array:
    right = []
    for fold in np.unique(folds[scored]):
        held_out = folds == fold
        rest = moments - _Moments.of(X[held_out], y[held_out], len(moments.counts))
        weights, offsets = rest.discriminants(shrinkages)
        rows = np.flatnonzero(held_out & scored)
        rows = rows[np.argsort(records[rows], kind="stable")]
        _, starts = np.unique(records[rows], return_index=True)
        probabilities = softmax(np.tensordot(X[rows], weights, (1, 1)) + offsets, axis=2)
        right.append(np.add.reduceat(probabilities, starts).argmax(axis=2) == y[rows[starts], None])
    return np.vstack(right).mean(axis=0)
