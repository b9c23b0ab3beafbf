"""Vranken's uncertainty methods: ask many times, and see how much the answers differ."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import expit, logit, softmax

from ecglib.models.deep.classifier import DeepClassifier, Draws
from ecglib.progress import parallel_map
from ecglib.record import Array

ENSEMBLE_SIZE = 5


def fit_together(networks: Sequence[DeepClassifier], X: Array, y: Array) -> list[DeepClassifier]:
    """Train the networks side by side, on the cores or the cluster, and give them back."""

    def fill_cache(network: DeepClassifier) -> None:
        network.fit(X, y)

    if len(networks) > 1:
        parallel_map(fill_cache, networks, "Networks")
    # From the cache, which also tells ``cpu_seconds`` what each had cost.
    return [network.fit(X, y) for network in networks]


@dataclass(frozen=True)
class Prediction:
    """Mean probabilities, and for each record the uncertainty about its most probable class.

    A part that a method does not estimate is 0. With multiple labels there is an uncertainty for
    each label.
    """

    probabilities: Array
    epistemic: Array
    aleatoric: Array

    @property
    def uncertainty(self) -> Array:
        """The epistemic part plus the aleatoric."""
        return self.epistemic + self.aleatoric


@dataclass(frozen=True)
class Method:
    """Where a method's repeated answers come from, and its source of aleatoric uncertainty.

    ``averaged`` chooses the loss of a learned variance: see ``DeepClassifier``. ``pooled`` is what
    an ensemble or snapshots take the mean and the variance of.

    Args:
        source: One answer, or many from dropout, random weights, an ensemble or snapshots.
        aleatoric: None, one minus the probability, a learned variance, or Kwon's decomposition.
        averaged: See above.
        pooled: See above.
    """

    source: Literal["one", "dropout", "weights", "ensemble", "snapshots"]
    aleatoric: Literal["none", "softmax", "learned", "decomposed"] = "none"
    averaged: Literal["logits", "probabilities"] = "logits"
    pooled: Literal["logits", "probabilities"] = "logits"

    def networks(self, epochs: int, seed: int = 0, preset: str = "compact") -> list[DeepClassifier]:
        """The untrained networks that it needs. Methods that ask for the same one share it.

        Snapshots get a quarter more epochs, since every cycle has to converge again.

        Args:
            epochs: To train each for.
            seed: Of the first. The others count up from it.
            preset: See ``DeepClassifier``.

        Returns:
            The networks.
        """
        snapshots = ENSEMBLE_SIZE if self.source == "snapshots" else 1
        return [
            DeepClassifier(
                preset,
                learned_variance=self.aleatoric == "learned",
                variational=self.source == "weights",
                snapshots=snapshots,
                epochs=round(1.25 * epochs) if snapshots > 1 else epochs,
                random_state=seed + member,
                averaged=self.averaged,
            )
            for member in range(ENSEMBLE_SIZE if self.source == "ensemble" else 1)
        ]

    def summarise(self, members: Sequence[Draws], multilabel: bool = False) -> Prediction:
        """Pool the draws of its networks, as the authors' code does.

        Ensembles and snapshots take the mean and the variance of the *logits*. Dropout, Gaussian
        weights and the decomposition take those of the probabilities.

        Args:
            members: Each network's draws.
            multilabel: Whether several labels can be true.

        Returns:
            The answers with their uncertainty.
        """
        draws = np.concatenate([member.probabilities for member in members])
        mean = draws.mean(axis=0)
        decomposed = self.aleatoric == "decomposed"
        if self.source in ("ensemble", "snapshots") and self.pooled == "logits" and not decomposed:
            draws = np.concatenate([_logits(member, multilabel) for member in members])
            mean = expit(draws.mean(axis=0)) if multilabel else softmax(draws.mean(axis=0), axis=1)
        epistemic = draws.var(axis=0, ddof=int(len(draws) > 1 and not decomposed))
        aleatoric = np.zeros_like(mean)
        if self.aleatoric == "softmax":
            aleatoric = np.minimum(mean, 1 - mean) if multilabel else 1 - mean
        elif decomposed:  # Kwon et al. 2020
            aleatoric = (draws * (1 - draws)).mean(axis=0)
        elif self.aleatoric == "learned":
            aleatoric = self._learned_variance(members)
        chosen = np.s_[:, :] if multilabel else np.s_[np.arange(len(mean)), mean.argmax(axis=1)]
        return Prediction(mean, epistemic[chosen], aleatoric[chosen])

    def _learned_variance(self, members: Sequence[Draws]) -> Array:
        found = [m.logit_variances for m in members if m.logit_variances is not None]
        if len(found) < len(members):
            raise ValueError("This method needs networks with learned_variance=True.")
        variances = np.concatenate(found).astype(float)
        if self.source == "dropout":  # there the authors average the log variance
            return np.exp(np.log(variances.clip(1e-300)).mean(axis=0))
        return variances.mean(axis=0)


def _logits(draws: Draws, multilabel: bool) -> Array:
    if draws.logits is not None:
        return draws.logits
    return (logit if multilabel else np.log)(draws.probabilities.clip(1e-12, 1 - 1e-12))


# The rows of the paper's Tables 3 and 4.
METHODS = {
    "none": Method("one", "softmax"),
    "MCD": Method("dropout"),
    "VI": Method("weights"),
    "ENS": Method("ensemble"),
    "SSE": Method("snapshots"),
    "AUX": Method("one", "learned"),
    "MCD+AUX": Method("dropout", "learned"),
    "VI+BD": Method("weights", "decomposed"),
    "ENS+AUX": Method("ensemble", "learned"),
    "SSE+AUX": Method("snapshots", "learned"),
}
ABLATIONS = {
    # The variance of a probability, as for MCD and VI.
    "ENS (probabilities)": Method("ensemble", pooled="probabilities"),
    "ENS+AUX (probabilities)": Method("ensemble", "learned", pooled="probabilities"),
    # The loss of Kendall and Gal 2017, which the paper cites and its code does not use.
    "AUX (Kendall)": Method("one", "learned", "probabilities"),
    "ENS+AUX (Kendall)": Method("ensemble", "learned", "probabilities"),
}
