"""One training loop for every uncertainty method, and for any network."""

import copy
import math
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn.functional import logsigmoid

from ecglib.cache import Checkpoint, cached, checkpoint
from ecglib.models.deep.layers import GaussianWeights
from ecglib.models.deep.network import Architecture, ResidualNetwork
from ecglib.models.deep.optimisers import make_optimisers
from ecglib.progress import progress

HEAD_WEIGHTS = (1.0, 0.3)
LOGIT_SAMPLES = 100


@dataclass(frozen=True)
class Schedule:
    """How to train.

    Args:
        epochs: Passes over the training set.
        batch_size: Records per step.
        learning_rate: Adam's step size, or its peak where it varies.
        cycles: Cosine cycles, each ending in a snapshot. With 0 the rate is constant.
        focus: The exponent gamma of the focal loss. With 0 it is the cross-entropy.
        weight_decay: Decoupled decay. With 0 the optimiser is plain Adam.
        kl_weight: Scales the KL term of Gaussian weights. With 1 it is the exact bound.
        balance: Records are drawn in proportion to their class's size to the power -balance.
            The loss undoes this, so that the probabilities still refer to the true class mix.
        averaged: With a learned variance, see :func:`log_probabilities`.
        orthogonal: Use Muon for the inner layers, which learns more from each pass.
        focal_loss: Replaces :func:`focal_loss`.
        noisy_logits: With a learned variance, turns the logits and their log variances into the
            logits to answer with. It overrules ``averaged``.
    """

    epochs: int
    batch_size: int
    learning_rate: float
    cycles: int = 0
    focus: float = 1.0
    weight_decay: float = 0.0
    kl_weight: float = 1.0
    balance: float = 0.0
    averaged: str = "logits"
    orthogonal: bool = False
    focal_loss: Callable[[Tensor, Tensor, float], Tensor] | None = None
    noisy_logits: Callable[[Tensor, Tensor], Tensor] | None = None

    def rate(self, step: int, n_steps: int) -> float:
        """The learning rate at a step, counted from 0."""
        if not self.cycles:
            return self.learning_rate
        phase = step * self.cycles % n_steps / n_steps
        warm_up = min(1.0, (step + 1) / (0.05 * n_steps))
        return self.learning_rate * warm_up * (1 + math.cos(math.pi * phase)) / 2


def best_device() -> torch.device:
    """``$ECGLIB_DEVICE``, such as ``cpu`` or ``cuda:1``, or else a GPU where there is one."""
    name = os.environ.get("ECGLIB_DEVICE", "").strip().lower()
    if name:
        try:
            return torch.empty(1, device=name).device
        except (RuntimeError, AssertionError, ImportError) as error:
            raise ValueError(
                f"ECGLIB_DEVICE is {name!r}, which PyTorch cannot use here: try cpu, cuda or mps."
            ) from error
    if torch.cuda.is_available():
        return torch.device("cuda")
    return torch.device("mps" if torch.backends.mps.is_available() else "cpu")


def has_native_bfloat16(device: torch.device) -> bool:
    """Emulated bfloat16 is slower than float32, so ask the hardware."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device.type == "cpu" and getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()


def noisy_logits(outputs: Tensor) -> Tensor:
    """The authors' AUX: the mean of 100 draws of logit + exp(log variance) × noise.

    That mean is itself one Gaussian draw, a tenth as wide.
    """
    logits, log_variance = outputs.float().chunk(2, dim=-1)
    return logits + log_variance.exp() * torch.randn_like(logits) / math.sqrt(LOGIT_SAMPLES)


def log_probabilities(
    outputs: Tensor, learned_variance: bool, multilabel: bool = False, averaged: str = "logits"
) -> Tensor:
    """Log class probabilities: (batch, classes), or (batch, labels, 2) for absent and present.

    With a learned variance the outputs are logits followed by their log variances, and noise is
    added to the logits. Vranken's code averages the ``"logits"`` before the softmax. Kendall and
    Gal (2017) average the ``"probabilities"`` after it.
    """
    logits = outputs.float()[None]
    if learned_variance and averaged == "logits":
        logits = noisy_logits(logits)
    elif learned_variance:
        logits, log_variance = logits.chunk(2, dim=-1)
        noise = torch.randn(LOGIT_SAMPLES, *logits.shape[1:], device=logits.device)
        logits = logits + noise * (log_variance / 2).exp()
    draws = logsigmoid(torch.stack([-logits, logits], -1)) if multilabel else logits.log_softmax(-1)
    return draws.logsumexp(0) - math.log(len(draws))


def focal_loss(log_p: Tensor, targets: Tensor, focus: float) -> Tensor:
    """The mean of -(1 - p)^focus log p, with p the probability of the truth (Lin et al. 2017)."""
    losses = -((1 - log_p.exp()).clamp(min=1e-8) ** focus * log_p)
    if targets.is_floating_point():
        return (losses * torch.stack([1 - targets, targets], -1).nan_to_num()).sum(-1).mean()
    return losses.gather(-1, targets[..., None]).mean()


def train(
    network: nn.Module,
    inputs: Tensor,
    targets: Tensor,
    schedule: Schedule,
    learned_variance: bool = False,
    augment: Callable[[Tensor], Tensor] | None = None,
    mixed_precision: bool = True,
    saved: Checkpoint | None = None,
) -> list[nn.Module]:
    """Train a network that returns a list of head outputs; give a snapshot for each cycle.

    Targets are class indices, or a column per label. There a fraction is a soft label, and NaN an
    unknown one. Seed PyTorch before calling. Each finished epoch is kept in ``saved``, and a
    training that resumes from there ends as an unbroken one would.
    """
    device = best_device()
    network.to(device).train()
    optimisers = make_optimisers(network, schedule.weight_decay, schedule.orthogonal)
    bfloat16 = mixed_precision and has_native_bfloat16(device)
    # Equal batches: a ragged last one would be a noisy step and a second kernel to compile.
    batch_size = min(schedule.batch_size, len(inputs))
    per_epoch = len(inputs) // batch_size
    n_steps = schedule.epochs * per_epoch
    cycles = max(schedule.cycles, 1)
    if n_steps < cycles:
        raise ValueError(f"{cycles} snapshots need {cycles} steps; the schedule has {n_steps}.")
    weights = targets.bincount().clamp(min=1) ** -schedule.balance if schedule.balance else None
    seed = int(torch.randint(2**31, ()))
    done = 0
    snapshots = list[dict[str, Tensor]]()
    parts: list[Any] = [network, *optimisers]
    unfinished = saved.load() if saved else ()
    if unfinished:
        done, snapshots, states = unfinished[0]
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)

    for step in progress(range(done, n_steps), "Training"):
        if step % per_epoch == 0:
            torch.manual_seed(seed + step)  # so that an epoch does not depend on those before it
            if weights is None:
                batches = torch.randperm(len(inputs)).split(batch_size)
            else:
                batches = weights[targets].multinomial(len(inputs), True).split(batch_size)
        rows = batches[step % per_epoch]
        batch = inputs.index_select(0, rows).to(device)
        truth = targets[rows].to(device)
        batch = augment(batch) if augment else batch
        with torch.autocast(device.type, torch.bfloat16, enabled=bfloat16):
            heads = network(batch)
        loss = _loss(heads, truth, schedule, learned_variance, weights)
        if isinstance(network, GaussianWeights):
            loss = loss + schedule.kl_weight * network.kl_divergence() / len(inputs)
        if not loss.isfinite():
            raise FloatingPointError(f"The loss is {loss.item()} at step {step}: lower the rate.")
        loss.backward()
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = schedule.rate(step, n_steps)
            optimiser.step()
            optimiser.zero_grad()
        if (step + 1) * cycles // n_steps > len(snapshots):
            snapshots.append(copy.deepcopy(network.state_dict()))
        if saved and (step + 1) % per_epoch == 0:
            saved.save((step + 1, snapshots, [part.state_dict() for part in parts]))
    return [with_weights(copy.deepcopy(network), snapshot).cpu() for snapshot in snapshots]


def _loss(
    heads: list[Tensor],
    truth: Tensor,
    schedule: Schedule,
    learned_variance: bool,
    class_weights: Tensor | None,
) -> Tensor:
    total = torch.zeros((), device=truth.device)
    for weight, head in zip(HEAD_WEIGHTS, heads, strict=False):
        has_variance = learned_variance and head.shape == heads[0].shape
        if has_variance and schedule.noisy_logits:
            head = schedule.noisy_logits(*head.float().chunk(2, dim=-1))
            has_variance = False
        log_p = log_probabilities(head, has_variance, truth.ndim == 2, schedule.averaged)
        if class_weights is not None:
            log_p = (log_p + class_weights.log().to(truth.device)).log_softmax(-1)
        total = total + weight * (schedule.focal_loss or focal_loss)(log_p, truth, schedule.focus)
    return total


def with_weights(network: nn.Module, weights: Mapping[str, Any]) -> nn.Module:
    """The network with these tensors or arrays in it, ready to be asked."""
    network.load_state_dict({name: torch.as_tensor(values) for name, values in weights.items()})
    return network.eval()


def trained_networks(
    signals: NDArray,
    targets: NDArray,
    n_classes: int,
    sizes: Architecture,
    schedule: Schedule,
    learned_variance: bool,
    variational: bool,
    augment: Callable[[Tensor], Tensor] | None,
    seed: int,
    block: Callable[..., nn.Module] | None = None,
) -> list[nn.Module]:
    """Build a residual network and train it. Cached, so that a killed experiment resumes."""
    n_leads = signals.shape[2]
    build = partial(_build, sizes, n_leads, n_classes, learned_variance, variational, block)
    snapshots = trained_weights(build, signals, targets, schedule, learned_variance, augment, seed)
    with torch.random.fork_rng():
        return [with_weights(build(), weights) for weights in snapshots]


@cached
def trained_weights(
    build: Callable[[], nn.Module],
    inputs: Any,
    targets: NDArray,
    schedule: Schedule,
    learned_variance: bool,
    augment: Callable[[Tensor], Tensor] | None,
    seed: int,
) -> list[dict[str, NDArray]]:
    """Each snapshot of :func:`train` as plain arrays, which stay readable wherever the code moves.

    ``inputs`` is an array, or anything with a tensor's ``len`` and ``index_select``.
    """
    # A worker's copy of a large array is read-only, which is harmless, since it is only read.
    with warnings.catch_warnings(action="ignore"):
        data = torch.as_tensor(inputs) if isinstance(inputs, np.ndarray) else inputs
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        networks = train(
            build(),
            data,
            torch.tensor(targets),
            schedule,
            learned_variance,
            augment,
            saved=checkpoint(),
        )
    return [{name: t.numpy() for name, t in network.state_dict().items()} for network in networks]


def _build(
    sizes: Architecture,
    n_leads: int,
    n_classes: int,
    learned_variance: bool,
    variational: bool,
    block: Callable[..., nn.Module] | None,
) -> nn.Module:
    n_outputs = 2 * n_classes if learned_variance else n_classes
    network = ResidualNetwork(sizes, n_leads, n_outputs, n_halfway=n_classes, block=block)
    return GaussianWeights(network) if variational else network
