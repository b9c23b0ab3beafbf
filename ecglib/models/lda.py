"""Linear discriminants with the covariance shrunk towards the identity (de Chazal 2001)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import pinvh
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from ecglib.models.folds import patient_folds
from ecglib.models.steps import checked
from ecglib.record import Array

SHRINKAGES = (0.0, 0.001, 0.003, 0.01, 0.02, 0.03, 0.05, 0.07, *np.arange(1, 11) / 10)
_NO_VARIANCE = 1e-10  # a direction with less is left out, since it cannot be inverted


def pooled_covariance(X: Array, y: Array) -> tuple[Array, Array]:
    """Each class's mean, in the sorted order of the labels, and one covariance about them."""
    classes, indices = np.unique(y, return_inverse=True)
    means = np.array([X[y == label].mean(axis=0) for label in classes])
    residuals = X - means[indices]
    return means, residuals.T @ residuals / len(X)


def shrink(covariance: Array, alpha: float) -> Array:
    """Pull a covariance towards the identity."""
    return (1 - alpha) * covariance + alpha * np.eye(len(covariance))


def discriminant(means: Array, covariance: Array, priors: Array) -> tuple[Array, Array]:
    """Bayes' rule for Gaussians of one covariance: weights as (features, classes), and offsets."""
    weights = pinvh(covariance, atol=_NO_VARIANCE, rtol=0) @ means.T
    return weights, np.log(priors) - (means.T * weights).sum(axis=0) / 2


def choose_shrinkage(candidates: Array, folds: Array, count_right: Callable[..., Array]) -> float:
    """The best candidate by cross-validation or, of equally good ones, the strongest.

    ``count_right`` is given masks of the rows to ``learn`` from and to ``test``.
    """
    right = sum(count_right(learn=folds != fold, test=folds == fold) for fold in np.unique(folds))
    return candidates[right == np.max(right)].max()


@dataclass(eq=False, repr=False)
class RegularisedLDA(ClassifierMixin, BaseEstimator):
    """Standardises the features, and uses (1 - alpha) * covariance + alpha * identity.

    A missing value (NaN) stands for the feature's mean over the rows given to ``fit``. While none
    of its first three steps is replaced, it takes a far quicker way to the same result.

    Args:
        shrinkage: Alpha, from 0 to 1, or several values from which cross-validation picks one.
        n_folds: For that cross-validation.
        random_state: Seeds its folds.
        pooled_covariance: Your own :func:`pooled_covariance`.
        shrink: Your own :func:`shrink`.
        discriminant: Your own :func:`discriminant`.
        combine_beats: Turns one record's (beats, classes) into its probabilities, while alpha is
            being chosen. By default it takes the mean.
        choose_shrinkage: Your own :func:`choose_shrinkage`.
    """

    shrinkage: float | Sequence[float] = 0.0
    n_folds: int = 10
    random_state: int = 0
    pooled_covariance: Callable[..., tuple[Array, Array]] | None = None
    shrink: Callable[..., Array] | None = None
    discriminant: Callable[..., tuple[Array, Array]] | None = None
    combine_beats: Callable[..., Array] | None = None
    choose_shrinkage: Callable[..., float] | None = None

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
            patients: Rows of one patient stay in one fold. By default, each record is a patient.
            trusted: Rows that are not trusted are trained on, but never scored.

        Returns:
            Itself, with ``shrinkage_``, ``weights_`` and ``offsets_``.
        """
        candidates = np.atleast_1d(np.asarray(self.shrinkage, dtype=float))
        if not ((candidates >= 0) & (candidates <= 1)).all():
            raise ValueError(f"shrinkage must lie between 0 and 1, not {self.shrinkage}.")
        X, y = validate_data(self, X, y, dtype=float, ensure_all_finite="allow-nan")
        check_classification_targets(y)
        self.classes_, y = np.unique(y, return_inverse=True)
        self.mean_ = np.nansum(X, axis=0) / (~np.isnan(X)).sum(axis=0).clip(1)
        X = self._centred(X)
        train = self._trainer(X, y)

        self.shrinkage_ = candidates[0]
        if len(candidates) > 1:
            records = np.arange(len(X)) if records is None else np.asarray(records)
            patients = records if patients is None else patients
            scored = np.ones(len(X), bool) if trusted is None else np.asarray(trusted)
            outcomes = []

            def count_right(learn: Array, test: Array) -> Array:
                rows = test & scored
                if not rows.any():
                    return np.zeros(len(candidates))
                weights, offsets = train(learn, candidates)
                scores = np.tensordot(X[rows], weights, (1, 1)) + offsets
                outcomes.append(self._is_right(softmax(scores, axis=2), y[rows], records[rows]))
                return outcomes[-1].sum(axis=0)

            folds = patient_folds(y, patients, self.n_folds, self.random_state)
            choose = self.choose_shrinkage or choose_shrinkage
            self.shrinkage_ = choose(candidates, folds, count_right)
            if outcomes:
                self.accuracies_ = np.vstack(outcomes).mean(axis=0)

        weights, offsets = train(np.ones(len(X), bool), np.array([self.shrinkage_]))
        self.weights_ = weights[0]
        self.offsets_ = offsets[0]
        return self

    def predict_proba(self, X: Array) -> Array:
        """The posterior probabilities of each row of ``X``."""
        check_is_fitted(self)
        X = validate_data(self, X, dtype=float, ensure_all_finite="allow-nan", reset=False)
        return softmax(self._centred(X) @ self.weights_ + self.offsets_, axis=1)

    def predict(self, X: Array) -> Array:
        """The most probable class of each row of ``X``."""
        winners = self.predict_proba(X).argmax(axis=1)
        return self.classes_[winners]

    def _centred(self, X: Array) -> Array:
        centred = X - self.mean_
        centred[np.isnan(centred)] = 0
        return centred

    def _trainer(self, X: Array, y: Array) -> Callable[[Array, Array], tuple[Array, Array]]:
        """From a mask of rows and some alphas, to the weights and offsets for each alpha."""
        if self.pooled_covariance or self.shrink or self.discriminant:
            return lambda rows, alphas: self._step_by_step(X[rows], y[rows], alphas)
        n_classes = len(self.classes_)
        everything = _Moments.of(X, y, n_classes)

        def train(rows: Array, alphas: Array) -> tuple[Array, Array]:
            return (everything - _Moments.of(X[~rows], y[~rows], n_classes)).discriminants(alphas)

        return train

    def _step_by_step(self, X: Array, y: Array, alphas: Array) -> tuple[Array, Array]:
        centre = X.mean(axis=0)
        scale = _scale(X.var(axis=0), (X**2).mean(axis=0))
        present, counts = np.unique(y, return_counts=True)  # a class may be missing from a fold
        means, covariance = (self.pooled_covariance or pooled_covariance)((X - centre) / scale, y)
        weights = np.zeros((len(alphas), X.shape[1], len(self.classes_)))
        offsets = np.full((len(alphas), len(self.classes_)), -np.inf)
        for number, alpha in enumerate(alphas):
            shrunk = (self.shrink or shrink)(covariance, alpha)
            slopes, constants = (self.discriminant or discriminant)(means, shrunk, counts / len(y))
            # Back in the features' own units.
            slopes = checked("discriminant", slopes, (X.shape[1], len(present))) / scale[:, None]
            weights[number][:, present] = slopes
            offsets[number][present] = constants - centre @ slopes
        return weights, offsets

    def _is_right(self, probabilities: Array, y: Array, records: Array) -> Array:
        """From (rows, alphas, classes), whether each record is right at each alpha."""
        order = np.argsort(records, kind="stable")
        _, starts = np.unique(records[order], return_index=True)
        if self.combine_beats is None:
            combined = np.add.reduceat(probabilities[order], starts)
        else:
            each_record = np.split(probabilities[order], starts[1:])
            combined = np.array(
                [list(map(self.combine_beats, beats.swapaxes(0, 1))) for beats in each_record]
            )
        return combined.argmax(axis=2) == y[order][starts, None]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


@dataclass(frozen=True)
class _Moments:
    """All that LDA needs of some rows. A fold is left out by subtracting its moments."""

    counts: Array
    sums: Array
    products: Array

    @classmethod
    def of(cls, X: Array, y: Array, n_classes: int) -> "_Moments":
        members = np.eye(n_classes)[y]
        return cls(counts=members.sum(axis=0), sums=members.T @ X, products=X.T @ X)

    def __sub__(self, other: "_Moments") -> "_Moments":
        return _Moments(
            counts=self.counts - other.counts,
            sums=self.sums - other.sums,
            products=self.products - other.products,
        )

    def discriminants(self, shrinkages: Array) -> tuple[Array, Array]:
        """Weights (shrinkage, feature, class) and offsets (shrinkage, class).

        Shrinking moves the eigenvalues and keeps the eigenvectors, so one decomposition serves all.
        """
        n = self.counts.sum()
        centre = self.sums.sum(axis=0) / n
        means = self.sums / self.counts.clip(1)[:, None]
        mean_square = np.diag(self.products) / n
        scale = _scale(mean_square - centre**2, mean_square)
        within = (self.products - self.sums.T @ means) / n / np.outer(scale, scale)

        eigenvalues, axes = np.linalg.eigh(within)
        shrunk = np.outer(1 - shrinkages, eigenvalues) + shrinkages[:, None]
        inverse = np.divide(1, shrunk, out=np.zeros_like(shrunk), where=shrunk > _NO_VARIANCE)
        rotated = axes.T @ ((means - centre) / scale).T
        weights = (axes / scale[:, None]) @ (inverse[:, :, None] * rotated)
        with np.errstate(divide="ignore"):  # a class may be missing from a fold
            log_priors = np.log(self.counts / n)
        return weights, log_priors - inverse @ rotated**2 / 2 - centre @ weights


def _scale(variance: Array, mean_square: Array) -> Array:
    """Each feature's SD. One that varies only by rounding gets infinity, and so no weight."""
    return np.sqrt(np.where(variance > 1e-12 * mean_square, variance, np.inf))
