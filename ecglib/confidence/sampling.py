"""Vranken's uncertainty methods: ask many times, and see how much the answers differ."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy.special import expit, logit, softmax

from ecglib.models.deep.draws import Draws
from ecglib.progress import parallel_map
from ecglib.record import Array

if TYPE_CHECKING:
    from ecglib.models.deep.classifier import DeepClassifier


def fit_together(
    networks: Sequence["DeepClassifier"], X: Array, y: Array
) -> list["DeepClassifier"]:
    """Train the networks side by side, on the cores or the cluster, and give them back."""

    def fill_cache(network: "DeepClassifier") -> None:
        network.fit(X, y)

    if len(networks) > 1:
        parallel_map(fill_cache, networks, "Networks")
    # From the cache, which also tells ``cpu_seconds`` what each had cost.
    return [network.fit(X, y) for network in networks]


@dataclass(frozen=True)
class Prediction:
    """Mean probabilities, and for each record the uncertainty about its most probable class.

    A part that a method does not estimate is 0, and your own uncertainties count as epistemic. With
    multiple labels there is an uncertainty for each label.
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
    """One of Vranken's methods: where its answers come from, and how they become an uncertainty.

    A name chooses one of the authors' steps. A function of your own takes its place.

    Args:
        source: ``"one"`` answer, or many from ``"dropout"``, random ``"weights"``, an
            ``"ensemble"`` or ``"snapshots"``.
        aleatoric: ``"none"``, the ``"softmax"``, a ``"learned"`` variance, or Kwon's
            ``"decomposed"`` one. It is added to the variance of the answers.
        averaged: What the loss of a learned variance averages, ``"logits"`` or
            ``"probabilities"``. A function is the ``noisy_logits`` of ``DeepClassifier``, and
            makes the networks learn a variance.
        pooled: What an ensemble or snapshots take the mean and the variance of: ``"probabilities"``
            as in the paper, or ``"logits"`` as in the authors' code. A function turns all the
            answers' logits into probabilities.
        uncertainties: Functions of the logits and their log variances, which give a value for each
            ECG and class. Their sum replaces the authors' uncertainty.
        members: Of an ensemble, or the number of snapshots.
    """

    source: Literal["one", "dropout", "weights", "ensemble", "snapshots"]
    aleatoric: Literal["none", "softmax", "learned", "decomposed"] = "none"
    averaged: str | Callable[..., Any] = "logits"
    pooled: str | Callable[[Array], Array] = "probabilities"
    uncertainties: Sequence[Callable[[Array, Any], Array]] = ()
    members: int = 5

    def networks(
        self, epochs: int, seed: int = 0, preset: Any = "compact"
    ) -> list["DeepClassifier"]:
        """The untrained networks that it needs, whose seeds count up from ``seed``.

        Snapshots get a quarter more epochs, since every cycle has to converge again.
        """
        from ecglib.models.deep.classifier import DeepClassifier  # PyTorch is slow to import

        snapshots = self.members if self.source == "snapshots" else 1
        return [
            DeepClassifier(
                preset,
                learned_variance=self.aleatoric == "learned" or callable(self.averaged),
                variational=self.source == "weights",
                snapshots=snapshots,
                epochs=round(1.25 * epochs) if snapshots > 1 else epochs,
                random_state=seed + member,
                averaged="logits" if callable(self.averaged) else self.averaged,
                noisy_logits=self.averaged if callable(self.averaged) else None,
            )
            for member in range(self.members if self.source == "ensemble" else 1)
        ]

    def summarise(self, members: Sequence[Draws], multilabel: bool = False) -> Prediction:
        """Pool the draws of its networks into one answer and its uncertainty."""
        draws = np.concatenate([member.probabilities for member in members])
        logits = np.concatenate([_logits(member, multilabel) for member in members])
        mean = draws.mean(axis=0)
        decomposed = self.aleatoric == "decomposed"
        if callable(self.pooled):
            mean = self.pooled(logits)
        elif (
            self.source in ("ensemble", "snapshots") and self.pooled == "logits" and not decomposed
        ):
            draws = logits
            mean = expit(draws.mean(axis=0)) if multilabel else softmax(draws.mean(axis=0), axis=1)
        epistemic = draws.var(axis=0, ddof=int(len(draws) > 1 and not decomposed))

        aleatoric = np.zeros_like(mean)
        if self.uncertainties:
            log_variances = _log_variances(members) if callable(self.averaged) else None
            epistemic = sum(part(logits, log_variances) for part in self.uncertainties)
        elif self.aleatoric == "softmax":
            aleatoric = np.minimum(mean, 1 - mean) if multilabel else 1 - mean
        elif decomposed:  # Kwon et al. 2020
            aleatoric = (draws * (1 - draws)).mean(axis=0)
        elif self.aleatoric == "learned" and self.source == "dropout":
            aleatoric = np.exp(_log_variances(members).mean(axis=0))
        elif self.aleatoric == "learned":
            aleatoric = np.exp(_log_variances(members)).mean(axis=0)
        chosen = np.s_[:, :] if multilabel else np.s_[np.arange(len(mean)), mean.argmax(axis=1)]
        return Prediction(mean, epistemic[chosen], aleatoric[chosen])


def _logits(draws: Draws, multilabel: bool) -> Array:
    if draws.logits is not None:
        return draws.logits
    return (logit if multilabel else np.log)(draws.probabilities.clip(1e-12, 1 - 1e-12))


def _log_variances(members: Sequence[Draws]) -> Array:
    found = [m.logit_variances for m in members if m.logit_variances is not None]
    if len(found) < len(members):
        raise ValueError("This method needs networks with learned_variance=True.")
    return np.log(np.concatenate(found).astype(float).clip(1e-300))
