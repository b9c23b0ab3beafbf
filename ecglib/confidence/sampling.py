"""Vranken's uncertainty methods: ask many times, and see how much the answers differ."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ecglib.models.deep import DeepClassifier, Draws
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
        """The total: epistemic plus aleatoric."""
        return self.epistemic + self.aleatoric


@dataclass(frozen=True)
class Method:
    """Where a method's repeated answers come from, and its source of aleatoric uncertainty."""

    source: Literal["one", "dropout", "weights", "ensemble", "snapshots"]
    aleatoric: Literal["none", "softmax", "learned", "decomposed"] = "none"

    def networks(self, epochs: int, seed: int = 0, preset: str = "compact") -> list[DeepClassifier]:
        """The untrained networks that it needs. Methods that ask for the same one share it.

        Snapshots get a quarter more epochs, since every cycle has to converge again.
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
            )
            for member in range(ENSEMBLE_SIZE if self.source == "ensemble" else 1)
        ]

    def summarise(self, members: Sequence[Draws], multilabel: bool = False) -> Prediction:
        """Pool the draws of its networks."""
        draws = np.concatenate([member.probabilities for member in members])
        mean = draws.mean(axis=0)
        aleatoric = np.zeros_like(mean)
        if self.aleatoric == "softmax":
            aleatoric = np.minimum(mean, 1 - mean) if multilabel else 1 - mean
        elif self.aleatoric == "decomposed":  # Kwon et al. 2020
            aleatoric = (draws * (1 - draws)).mean(axis=0)
        elif self.aleatoric == "learned":
            variances = [m.logit_variances for m in members if m.logit_variances is not None]
            if len(variances) < len(members):
                raise ValueError("This method needs networks with learned_variance=True.")
            aleatoric = np.concatenate(variances).mean(axis=0)
        chosen = np.s_[:, :] if multilabel else np.s_[np.arange(len(mean)), mean.argmax(axis=1)]
        return Prediction(mean, draws.var(axis=0)[chosen], aleatoric[chosen])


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
