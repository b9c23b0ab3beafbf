"""One training loop for every uncertainty method, and for any network."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn.functional import logsigmoid

from ecglib.cache import cached
from ecglib.models.layers import GaussianWeights
from ecglib.models.network import Architecture, ResidualNetwork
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
    """

    epochs: int
    batch_size: int
    learning_rate: float
    cycles: int = 0
    focus: float = 1.0
    weight_decay: float = 0.0
    kl_weight: float = 1.0
    balance: float = 0.0

    def rate(self, step: int, n_steps: int) -> float:
        """The learning rate at a step, counted from 0."""
        if not self.cycles:
            return self.learning_rate
        phase = step * self.cycles % n_steps / n_steps
        warm_up = min(1.0, (step + 1) / (0.05 * n_steps))
        return self.learning_rate * warm_up * (1 + math.cos(math.pi * phase)) / 2


def best_device() -> torch.device:
    """A GPU where there is one."""
    if torch.cuda.is_available():
        return torch.device("cuda")
    return torch.device("mps" if torch.backends.mps.is_available() else "cpu")


def has_native_bfloat16(device: torch.device) -> bool:
    """Emulated bfloat16 is slower than float32, so ask the hardware."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device.type == "cpu" and getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()


def log_probabilities(outputs: Tensor, learned_variance: bool, multilabel: bool = False) -> Tensor:
    """Log class probabilities: (batch, classes), or (batch, labels, 2) for absent and present.

    With a learned variance the outputs are logits followed by their log variances. Noise is
    added to the logits and the *probabilities* are averaged (Kendall and Gal 2017).
    """
    logits = outputs.float()[None]
    if learned_variance:
        logits, log_variance = logits.chunk(2, dim=-1)
        noise = torch.randn(LOGIT_SAMPLES, *logits.shape[1:], device=logits.device)
        logits = logits + noise * (log_variance / 2).exp()
    draws = logsigmoid(torch.stack([-logits, logits], -1)) if multilabel else logits.log_softmax(-1)
    return draws.logsumexp(0) - math.log(len(draws))


def focal_loss(log_p: Tensor, targets: Tensor, focus: float) -> Tensor:
    """The mean of -(1 - p)^focus log p, with p the probability of the truth (Lin et al. 2017)."""
    log_truth = log_p.gather(-1, targets[..., None])
    return -((1 - log_truth.exp()).clamp(min=1e-8) ** focus * log_truth).mean()


def train(
    network: nn.Module,
    inputs: Tensor,
    targets: Tensor,
    schedule: Schedule,
    learned_variance: bool = False,
    augment: Callable[[Tensor], Tensor] | None = None,
    mixed_precision: bool = True,
) -> list[nn.Module]:
    """Train a network that returns a list of head outputs; give a snapshot for each cycle.

    Targets are class indices, or a 0/1 column per label. Seed PyTorch before calling.
    """
    device = best_device()
    network.to(device).train()
    optimiser = torch.optim.AdamW(
        network.parameters(), weight_decay=schedule.weight_decay, fused=True
    )
    bfloat16 = mixed_precision and has_native_bfloat16(device)
    # Equal batches: a ragged last one would be a noisy step and a second kernel to compile.
    batch_size = min(schedule.batch_size, len(inputs))
    per_epoch = len(inputs) // batch_size
    n_steps, cycles = schedule.epochs * per_epoch, max(schedule.cycles, 1)
    if n_steps < cycles:
        raise ValueError(f"{cycles} snapshots need {cycles} steps; the schedule has {n_steps}.")
    if schedule.balance:
        class_weight = targets.bincount().clamp(min=1) ** -schedule.balance
        log_weight = class_weight.log().to(device)
    snapshots: list[nn.Module] = []
    for step in progress(range(n_steps), "Training"):
        if step % per_epoch == 0 and schedule.balance:
            batches = class_weight[targets].multinomial(len(inputs), True).split(batch_size)
        elif step % per_epoch == 0:
            batches = torch.randperm(len(inputs)).split(batch_size)
        rows = batches[step % per_epoch]
        batch, truth = inputs.index_select(0, rows).to(device), targets[rows].to(device)
        with torch.autocast(device.type, torch.bfloat16, enabled=bfloat16):
            heads = network(augment(batch) if augment else batch)
        loss = torch.zeros((), device=device)
        for weight, head in zip(HEAD_WEIGHTS, heads, strict=False):
            log_p = log_probabilities(head, learned_variance, multilabel=truth.ndim == 2)
            if schedule.balance:
                log_p = (log_p + log_weight).log_softmax(-1)
            loss = loss + weight * focal_loss(log_p, truth, schedule.focus)
        if isinstance(network, GaussianWeights):
            loss = loss + schedule.kl_weight * network.kl_divergence() / len(inputs)
        if not loss.isfinite():
            raise FloatingPointError(f"The loss is {loss.item()} at step {step}: lower the rate.")
        optimiser.param_groups[0]["lr"] = schedule.rate(step, n_steps)
        loss.backward()
        optimiser.step()
        optimiser.zero_grad()
        if (step + 1) * cycles // n_steps > len(snapshots):
            snapshots.append(copy.deepcopy(network).cpu().eval())
    return snapshots


@cached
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
) -> list[nn.Module]:
    """Build a residual network and train it. Cached, so that a killed experiment resumes."""
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        n_outputs = n_classes * (2 if learned_variance else 1)
        network: nn.Module = ResidualNetwork(sizes, signals.shape[2], n_outputs)
        if variational:
            network = GaussianWeights(network)
        data = torch.as_tensor(signals), torch.as_tensor(targets)
        return train(network, *data, schedule, learned_variance, augment)
