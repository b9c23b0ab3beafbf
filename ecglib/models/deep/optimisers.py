"""Adam, alone or beside Muon."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn


def make_optimisers(
    network: nn.Module, weight_decay: float, orthogonal: bool
) -> list[torch.optim.Optimizer]:
    """Muon suits only the inner layers, so Adam keeps the first, the last and the scales."""
    weights = list(network.parameters())
    inner = [w for w in weights[1:] if w.ndim > 2 and orthogonal]
    rest = [w for w in weights if all(w is not other for other in inner)]
    adam = torch.optim.AdamW(rest, weight_decay=weight_decay, fused=True)
    return [adam, Muon(inner, weight_decay)] if inner else [adam]


class Muon(torch.optim.Optimizer):
    """Momentum with its singular values brought near 1 (Jordan et al. 2024).

    PyTorch's own takes only matrices, and so no convolution.
    """

    def __init__(self, weights: Iterable[Tensor], weight_decay: float):
        super().__init__(weights, {"lr": 0.0, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        (group,) = self.param_groups
        for weight in group["params"]:
            momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
            direction = weight.grad.lerp(momentum.lerp_(weight.grad, 0.05), 0.95).flatten(1)
            # This size makes a step as long as Adam's, so that both can share one rate.
            size = 0.2 * max(direction.shape) ** 0.5
            weight.mul_(1 - group["lr"] * group["weight_decay"])
            weight.sub_(_orthogonal(direction).reshape(weight.shape), alpha=group["lr"] * size)


def _orthogonal(matrix: Tensor) -> Tensor:
    """By Newton-Schulz iteration, on the shorter side."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonal(matrix.T).T
    matrix = matrix / (matrix.norm() + 1e-7)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = matrix.addmm(
            gram.addmm(gram, gram, beta=-4.775, alpha=2.0315), matrix, beta=3.4445
        )
    return matrix
