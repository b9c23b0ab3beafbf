"""Batch normalisation, ReLU and dropout as one step on the CPU, for channels-last tensors.

In a narrow network these three take as long as the convolutions, because each of them reads and
writes every activation. Together they read it twice and write it once.
"""

import math
from typing import Any

import numpy as np
import torch
from numba import njit, types
from numba.extending import overload
from torch import Tensor, nn

from ecglib.record import Array


def applies_to(x: Tensor) -> bool:
    """Whether the kernels here can read it."""
    return x.is_cpu and x.ndim == 4 and x.dtype in (torch.float32, torch.bfloat16)


def activate(x: Tensor, norm: Any, dropout: float = 0.0) -> Tensor:
    """What ``dropout(relu(norm(x)))`` gives. With frozen statistics there is no gradient."""
    x = x.contiguous(memory_format=torch.channels_last)
    if norm.training:
        return _Activate.apply(x, norm.weight, norm.bias, norm, dropout)
    return _normalised(x, norm.running_mean.numpy(), norm.running_var.numpy(), norm, dropout)


class _Activate(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, x: Tensor, weight: Tensor, _bias: Tensor, norm: Any, dropout: float
    ) -> Tensor:
        n = x.numel() // x.shape[1]
        mean, square = _per_channel(_moments(_rows(x)), x) / n
        variance = np.maximum(square - mean**2, 0)
        for running, now in [
            (norm.running_mean, mean),
            (norm.running_var, variance * n / max(n - 1, 1)),
        ]:
            running.numpy()[:] += norm.momentum * (now - running.numpy())
        y = _normalised(x, mean, variance, norm, dropout)
        context.save_for_backward(x, y, weight)
        context.numbers = mean, (variance + norm.eps) ** -0.5, 1 / (1 - dropout), n
        return y

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:  # type: ignore[override]
        (x, y, weight), (mean, per_sd, boost, n) = context.saved_tensors, context.numbers
        gradient = gradient.contiguous(memory_format=torch.channels_last)
        rows = _rows(x), _rows(y), _rows(gradient)
        for_bias, with_x = boost * _per_channel(_gradient_sums(*rows), x)
        for_weight = (with_x - mean * for_bias) * per_sd
        scale = weight.detach().numpy() * per_sd
        slope = -scale * per_sd * for_weight / n
        factors = np.stack([boost * scale, slope, -scale * for_bias / n - slope * mean])
        _input_gradient(*rows, _along(rows[0], factors), _rows(for_x := torch.empty_like(x)))
        return for_x, torch.from_numpy(for_weight), torch.from_numpy(for_bias), None, None


def _normalised(x: Tensor, mean: Array, variance: Array, norm: nn.BatchNorm2d, p: float) -> Tensor:
    scale = norm.weight.detach().numpy() * (variance + norm.eps) ** -0.5
    factors = np.stack([scale, norm.bias.detach().numpy() - scale * mean]) / (1 - p)
    seed = int(torch.randint(2**31, ())) if p else 0
    rows, y = _rows(x), torch.empty_like(x)
    _rectify(rows, _along(rows, factors), np.uint32(p * 2**32), seed, _rows(y))
    return y


def _rows(x: Tensor) -> Array:
    """Several moments to a row, so that the inner loops are long enough to vectorise."""
    x = x.detach().view(torch.uint16) if x.dtype == torch.bfloat16 else x.detach()
    width = x.shape[1] * math.gcd(x.numel() // x.shape[1], 16)
    return x.numpy().transpose(0, 2, 3, 1).reshape(-1, width)


def _along(rows: Array, factors: Array) -> Array:
    return np.tile(factors, rows.shape[1] // factors.shape[1])


def _per_channel(sums: Array, x: Tensor) -> Array:
    return sums.reshape(len(sums), -1, x.shape[1]).sum(axis=1)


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


@njit(cache=True)
def _moments(x: Array) -> Array:
    sums = np.zeros((2, x.shape[1]), np.float32)
    for row in range(len(x)):
        for i in range(x.shape[1]):
            value = _read(x[row, i])
            sums[0, i] += value
            sums[1, i] += value * value
    return sums


@njit(cache=True)
def _rectify(x: Array, factors: Array, limit: np.uint32, seed: int, y: Array) -> None:
    for row in range(len(x)):
        first = np.uint32(seed + row * x.shape[1])
        for i in range(x.shape[1]):
            value = max(_read(x[row, i]) * factors[0, i] + factors[1, i], np.float32(0))
            if limit:
                value *= np.float32(_scrambled(np.uint32(first + np.uint32(i))) >= limit)
            y[row, i] = _like(x[row, i], value)


@njit(cache=True, inline="always")
def _scrambled(position: np.uint32) -> np.uint32:
    """A hash serves as the random number, and needs no memory."""
    bits = np.uint32(position * np.uint32(0x9E3779B1))
    bits = np.uint32(np.uint32(bits ^ (bits >> np.uint32(16))) * np.uint32(0x21F0AAAD))
    return np.uint32(np.uint32(bits ^ (bits >> np.uint32(15))) * np.uint32(0x735A2D97))


@njit(cache=True)
def _gradient_sums(x: Array, y: Array, gradient: Array) -> Array:
    sums = np.zeros((2, x.shape[1]), np.float32)
    for row in range(len(x)):
        for i in range(x.shape[1]):
            passed = _read(gradient[row, i]) * np.float32(y[row, i] != 0)
            sums[0, i] += passed
            sums[1, i] += passed * _read(x[row, i])
    return sums


@njit(cache=True)
def _input_gradient(x: Array, y: Array, gradient: Array, factors: Array, result: Array) -> None:
    for row in range(len(x)):
        for i in range(x.shape[1]):
            passed = _read(gradient[row, i]) * np.float32(y[row, i] != 0)
            value = factors[0, i] * passed + factors[1, i] * _read(x[row, i]) + factors[2, i]
            result[row, i] = _like(x[row, i], value)
