"""The residual network as a scikit-learn estimator that can be asked many times."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_array, check_consistent_length, check_is_fitted
from torch import Tensor, nn

from ecglib.models.deep.augment import shift_and_scale
from ecglib.models.deep.draws import Draws
from ecglib.models.deep.network import Architecture, PaperArchitecture, ResidualNetwork
from ecglib.models.deep.training import (
    Schedule,
    best_device,
    has_native_bfloat16,
    log_probabilities,
    noisy_logits,
    trained_networks,
)
from ecglib.record import Array

_BATCH = 256


@dataclass(frozen=True)
class Preset:
    """A network and the way to train it."""

    sizes: Architecture
    schedule: Schedule
    augment: Callable[[Tensor], Tensor] | None = None


PRESETS = {
    "paper": Preset(
        PaperArchitecture(
            stem=(32, 64),
            widths=(64, 128, 256, 512),
            strides=(2, 1, 2, 1),
            blocks_per_group=4,
            dilation=100,
            dense_units=256,
            dropout=0.3,
        ),
        Schedule(epochs=20, batch_size=128, learning_rate=5e-4),
    ),
    "compact": Preset(
        Architecture(
            stem=(32, 32),
            widths=(32, 64, 64, 64),
            strides=(2, 2, 2, 1),
            blocks_per_group=1,
            dilation=2,
            dense_units=64,
            dropout=0.1,
            stem_stride=5,
            max_pool=True,
        ),
        Schedule(
            epochs=8, batch_size=64, learning_rate=8e-3, cycles=1, kl_weight=0.01, balance=0.6
        ),
        shift_and_scale,
    ),
}


@dataclass(eq=False, repr=False)
class DeepClassifier(ClassifierMixin, BaseEstimator):
    """Classifies ECGs of shape (records, samples, leads), in mV. Training is cached on disk.

    Args:
        preset: ``"paper"``, ``"compact"`` or a :class:`Preset`.
        learned_variance: Learn a variance for each logit (the paper's AUX).
        variational: Make every weight a Gaussian (VI).
        snapshots: Train in this many cosine cycles and keep the end of each (SSE).
        epochs: Overrides the preset.
        random_state: Seeds training and sampling.
        averaged: With a learned variance, ``"logits"`` as in the authors' code, or
            ``"probabilities"`` as in Kendall and Gal's paper.
        block: A class to use for the residual blocks.
        focal_loss: Is given log probabilities, the truth and the exponent, and returns the loss.
        noisy_logits: With a learned variance, is given the logits and their log variances, and
            returns the logits to answer with. It overrules ``averaged``.
    """

    preset: str | Preset = "compact"
    learned_variance: bool = False
    variational: bool = False
    snapshots: int = 1
    epochs: int | None = None
    random_state: int = 0
    averaged: str = "logits"
    block: Callable[..., nn.Module] | None = None
    focal_loss: Callable[[Tensor, Tensor, float], Tensor] | None = None
    noisy_logits: Callable[[Tensor, Tensor], Tensor] | None = None

    def fit(self, X: Array, y: Array) -> "DeepClassifier":
        """Train on one label per record, or on a column per label, from 0 to 1."""
        if isinstance(self.preset, str) and self.preset not in PRESETS:
            raise ValueError(f"Unknown preset {self.preset!r}: choose from {', '.join(PRESETS)}.")
        if self.averaged not in ("logits", "probabilities"):
            raise ValueError(f"averaged must be logits or probabilities, not {self.averaged!r}.")
        preset = PRESETS[self.preset] if isinstance(self.preset, str) else self.preset
        signals = _check_signals(X)
        y = np.asarray(y)
        check_consistent_length(signals, y)
        epochs = self.epochs or preset.schedule.epochs
        balance = float(preset.schedule.balance)
        schedule = replace(preset.schedule, epochs=epochs, balance=balance, averaged=self.averaged)
        if self.focal_loss:
            schedule = replace(schedule, focal_loss=self.focal_loss)
        if self.learned_variance:
            schedule = replace(schedule, noisy_logits=self.noisy_logits)
        if self.snapshots > 1:
            schedule = replace(schedule, cycles=self.snapshots)
        self.multilabel_ = y.ndim == 2
        self.n_leads_ = signals.shape[2]
        targets: Array
        if self.multilabel_:
            self.classes_ = np.arange(y.shape[1])
            targets = np.ascontiguousarray(y, np.float32)
            schedule = replace(schedule, balance=0.0)
        else:
            self.classes_, targets = np.unique(y, return_inverse=True)
        self.networks_ = trained_networks(
            signals,
            targets,
            len(self.classes_),
            preset.sizes,
            schedule,
            self.learned_variance,
            self.variational,
            preset.augment,
            self.random_state,
            self.block,
        )
        return self

    def draw(
        self, X: Array, dropout: bool = False, n_draws: int = 25, mixed_precision: bool = False
    ) -> Draws:
        """Ask each snapshot once, or ``n_draws`` times if its weights or its dropout are random.

        For ``mixed_precision``, see :func:`sample`.
        """
        check_is_fitted(self)
        signals = _check_signals(X)
        if signals.shape[2] != self.n_leads_:
            raise ValueError(f"Trained on {self.n_leads_} leads, but given {signals.shape[2]}.")
        how = n_draws if dropout or self.variational else 1, dropout, mixed_precision
        with torch.random.fork_rng():
            torch.manual_seed(self.random_state)
            inputs = torch.tensor(signals)
            logits = outputs = torch.cat([sample(net, inputs, *how) for net in self.networks_])
            variances = None
            noisy = False  # whether the noise is yet to be added
            if self.learned_variance:
                variances = outputs.chunk(2, -1)[1].exp().numpy()
                if self.noisy_logits:
                    logits = torch.stack([self.noisy_logits(*o.chunk(2, -1)) for o in outputs])
                elif self.averaged == "logits":
                    logits = noisy_logits(outputs)
                else:
                    noisy = True
            log_p = [log_probabilities(o, noisy, self.multilabel_, self.averaged) for o in logits]
        probabilities = torch.stack(log_p).double().softmax(-1).numpy()
        probabilities = probabilities[..., 1] if self.multilabel_ else probabilities
        return Draws(probabilities, variances, logits[..., : len(self.classes_)].double().numpy())

    def predict_proba(self, X: Array) -> Array:
        """The mean over the draws, with dropout off."""
        return self.draw(X).probabilities.mean(axis=0)

    def predict(self, X: Array) -> Array:
        """The most probable class, or every label above one half."""
        probabilities = self.predict_proba(X)
        if self.multilabel_:
            return (probabilities > 0.5).astype(int)
        return self.classes_[probabilities.argmax(axis=1)]


@torch.no_grad()
def sample(
    network: nn.Module,
    inputs: Tensor,
    n_draws: int,
    dropout: bool = False,
    mixed_precision: bool = False,
) -> Tensor:
    """Outputs of any network as (draws, records, outputs). Batch statistics stay frozen.

    ``mixed_precision`` runs the convolutions in bfloat16, as in training, where that is faster.
    """
    device = best_device()
    network.to(device).eval()
    for layer in network.modules():
        if isinstance(layer, nn.Dropout):
            layer.train(dropout)
    size = _BATCH // 8 if any(getattr(m, "n_samples", 0) for m in network.modules()) else _BATCH
    with torch.autocast(
        device.type, torch.bfloat16, mixed_precision and has_native_bfloat16(device)
    ):
        batches = [_passes(network, part.to(device), n_draws).cpu() for part in inputs.split(size)]
    network.cpu().eval()
    return torch.cat(batches, dim=1).float()


def _passes(network: nn.Module, batch: Tensor, n_draws: int) -> Tensor:
    if not isinstance(network, ResidualNetwork) or network.plain or network.n_samples:
        return torch.stack([network(batch)[0] for _ in range(n_draws)])
    # The stem is half of the work and has no dropout, so every pass can share it.
    stem = network.start(batch)
    return torch.stack([network.head(network.late(network.early(stem))) for _ in range(n_draws)])


def _check_signals(X: Array) -> Array:
    if np.ndim(X) != 3:
        raise ValueError(f"Expected ECGs as (records, samples, leads), not shape {np.shape(X)}.")
    return check_array(X, allow_nd=True, dtype=np.float32, order="C")
