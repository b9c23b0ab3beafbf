"""Batch normalisation, ReLU and dropout as one step on the CPU, for channels-last tensors.

In a narrow network these three take as long as the convolutions, because each of them reads and
writes every activation. Together they read it twice and write it once.
"""

import math
from typing import Any

import numpy as np
import torch
from numba import types
from numba.extending import overload
from torch import Tensor, nn

from ecglib.compiling import compiled
from ecglib.record import Array


def applies_to(x: Tensor) -> bool:
    """Whether the kernels here can read it."""
    return x.is_cpu and x.ndim == 4 and x.dtype in (torch.float32, torch.bfloat16)


def activate(x: Tensor, norm: Any, dropout: float = 0.0) -> Tensor:
    """What ``dropout(relu(norm(x)))`` gives. With frozen statistics there is no gradient."""
    x = x.contiguous(memory_format=torch.channels_last)
    if norm.training:
        return _Activate.apply(x, norm.weight, norm.bias, norm, dropout)
    statistics = norm.running_mean.numpy(), (norm.running_var.numpy() + norm.eps) ** -0.5
    return _normalised(x, _rows(x), statistics, norm, dropout)


class _Activate(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, x: Tensor, weight: Tensor, _bias: Tensor, norm: Any, dropout: float
    ) -> Tensor:
        rows = _rows(x)
        running = (norm.running_mean.numpy(), norm.running_var.numpy())
        statistics = _statistics(rows, *running, norm.momentum, norm.eps)
        y = _normalised(x, rows, statistics, norm, dropout)
        context.save_for_backward(x, y, weight)
        context.numbers = *statistics, 1 / (1 - dropout)
        return y

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:  # type: ignore[override]
        x, y, weight = context.saved_tensors
        gradient = gradient.contiguous(memory_format=torch.channels_last)
        rows = _rows(x), _rows(y), _rows(gradient), _rows(for_x := torch.empty_like(x))
        for_weight, for_bias = _backward(*rows, weight.detach().numpy(), *context.numbers)
        return for_x, torch.from_numpy(for_weight), torch.from_numpy(for_bias), None, None


def _normalised(
    x: Tensor, rows: Array, statistics: tuple[Array, Array], norm: nn.BatchNorm2d, p: float
) -> Tensor:
    seed = int(torch.randint(2**31, ())) if p else 0
    y = torch.empty_like(x)
    learnt = norm.weight.detach().numpy(), norm.bias.detach().numpy()
    _forward(rows, *statistics, *learnt, float(p), seed, _rows(y))
    return y


def _rows(x: Tensor) -> Array:
    """Several moments to a row, so that the inner loops are long enough to vectorise."""
    values = (x.detach().view(torch.uint16) if x.dtype == torch.bfloat16 else x.detach()).numpy()
    width = values.shape[1] * math.gcd(values.size // values.shape[1], 16)
    return values.transpose(0, 2, 3, 1).reshape(-1, width)


# The sums for each channel are compiled too: as NumPy calls they take a tenth of a training step.
@compiled()
def _statistics(
    x: Array, running_mean: Array, running_variance: Array, momentum: float, eps: float
) -> tuple[Array, Array]:
    """Each channel's mean, and one over its standard deviation. Updates the running ones."""
    mean = np.empty_like(running_mean)
    per_sd = np.empty_like(running_mean)
    sums = _per_channel(_moments(x), len(mean))
    n = x.size // len(mean)
    for c in range(len(mean)):
        mean[c] = sums[0, c] / n
        variance = max(sums[1, c] / n - (sums[0, c] / n) ** 2, 0.0)
        per_sd[c] = (variance + eps) ** -0.5
        running_mean[c] += momentum * (mean[c] - running_mean[c])
        running_variance[c] += momentum * (variance * n / max(n - 1, 1) - running_variance[c])
    return mean, per_sd


@compiled()
def _forward(
    x: Array, mean: Array, per_sd: Array, weight: Array, bias: Array, p: float, seed: int, y: Array
) -> None:
    factors = np.empty((2, x.shape[1]), np.float32)
    for c in range(len(mean)):
        scale = weight[c] * per_sd[c]
        factors[0, c :: len(mean)] = scale / (1 - p)
        factors[1, c :: len(mean)] = (bias[c] - scale * mean[c]) / (1 - p)
    _rectify(x, factors, np.uint32(p * 2**32), seed, y)


@compiled()
def _backward(
    x: Array,
    y: Array,
    gradient: Array,
    for_x: Array,
    weight: Array,
    mean: Array,
    per_sd: Array,
    boost: float,
) -> tuple[Array, Array]:
    """Fills ``for_x``, and gives the gradients of the weight and the bias."""
    for_weight = np.empty_like(weight)
    for_bias = np.empty_like(weight)
    sums = _per_channel(_gradient_sums(x, y, gradient), len(mean))
    n = x.size // len(mean)
    factors = np.empty((3, x.shape[1]), np.float32)
    for c in range(len(mean)):
        for_bias[c] = boost * sums[0, c]
        for_weight[c] = boost * (sums[1, c] - mean[c] * sums[0, c]) * per_sd[c]
        scale = weight[c] * per_sd[c]
        slope = -scale * per_sd[c] * for_weight[c] / n
        factors[0, c :: len(mean)] = boost * scale
        factors[1, c :: len(mean)] = slope
        factors[2, c :: len(mean)] = -scale * for_bias[c] / n - slope * mean[c]
    _input_gradient(x, y, gradient, factors, for_x)
    return for_weight, for_bias


@compiled()
def _per_channel(sums: Array, n_channels: int) -> Array:
    totals = np.zeros((2, n_channels))
    for start in range(0, sums.shape[1], n_channels):
        for c in range(n_channels):
            totals[0, c] += sums[0, start + c]
            totals[1, c] += sums[1, start + c]
    return totals


def _read(stored: Any) -> Any:
    """A float32 as it is, or a bfloat16 from the sixteen bits that hold it."""


def _like(stored: Any, value: Any) -> Any:
    """The reverse, rounded."""


@overload(_read, inline="always")
def _compile_read(stored):  # type: ignore[no-untyped-def]
    if stored == types.uint16:
        return lambda stored: np.uint32(stored << 16).view(np.float32)
    return lambda stored: stored


@overload(_like, inline="always")
def _compile_like(stored, value):  # type: ignore[no-untyped-def]
    if stored == types.uint16:
        return lambda stored, value: np.uint32(np.float32(value).view(np.uint32) + 0x8000) >> 16
    return lambda stored, value: value


@compiled()
def _moments(x: Array) -> Array:
    sums = np.zeros((2, x.shape[1]), np.float32)
    for row in range(len(x)):
        for i in range(x.shape[1]):
            value = _read(x[row, i])
            sums[0, i] += value
            sums[1, i] += value * value
    return sums


@compiled()
def _rectify(x: Array, factors: Array, limit: np.uint32, seed: int, y: Array) -> None:
    for row in range(len(x)):
        first = np.uint32(seed + row * x.shape[1])
        for i in range(x.shape[1]):
            value = max(_read(x[row, i]) * factors[0, i] + factors[1, i], np.float32(0))
            if limit:
                value *= np.float32(_scrambled(np.uint32(first + np.uint32(i))) >= limit)
            y[row, i] = _like(x[row, i], value)


@compiled(inline="always")
def _scrambled(position: np.uint32) -> np.uint32:
    """A hash serves as the random number, and needs no memory."""
    bits = np.uint32(position * np.uint32(0x9E3779B1))
    bits = np.uint32(np.uint32(bits ^ (bits >> np.uint32(16))) * np.uint32(0x21F0AAAD))
    return np.uint32(np.uint32(bits ^ (bits >> np.uint32(15))) * np.uint32(0x735A2D97))


@compiled()
def _gradient_sums(x: Array, y: Array, gradient: Array) -> Array:
    sums = np.zeros((2, x.shape[1]), np.float32)
    for row in range(len(x)):
        for i in range(x.shape[1]):
            passed = _read(gradient[row, i]) * np.float32(y[row, i] != 0)
            sums[0, i] += passed
            sums[1, i] += passed * _read(x[row, i])
    return sums


@compiled()
def _input_gradient(x: Array, y: Array, gradient: Array, factors: Array, result: Array) -> None:
    for row in range(len(x)):
        for i in range(x.shape[1]):
            passed = _read(gradient[row, i]) * np.float32(y[row, i] != 0)
            value = factors[0, i] * passed + factors[1, i] * _read(x[row, i]) + factors[2, i]
            result[row, i] = _like(x[row, i], value)
