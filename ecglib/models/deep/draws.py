"""A network's repeated answers. Pooling them needs no PyTorch."""

from dataclasses import dataclass

from ecglib.record import Array


@dataclass(frozen=True)
class Draws:
    """Repeated answers for the same ECGs, each of shape (draws, records, classes)."""

    probabilities: Array
    logit_variances: Array | None = None
    logits: Array | None = None
