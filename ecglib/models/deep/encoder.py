"""Trained residual networks, run in NumPy: importing PyTorch takes longer than reading an ECG."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ecglib.record import Array

WINDOW = 500
_EPSILON = 1e-5  # PyTorch's, for batch normalisation


class Encoder:
    """An ensemble of :class:`~ecglib.models.deep.network.ResidualNetwork`, with ``max_pool`` on.

    Args:
        weights: PyTorch's arrays by name, each with a first axis over the members.
        strides: Of the stem, and then of each block.
        dilation: Of each block's second branch.
        window: The samples that it was trained on at a time.
    """

    def __init__(
        self,
        weights: Mapping[str, Array],
        strides: Sequence[int],
        dilation: int,
        window: int = WINDOW,
    ):
        self.window = window
        self.weights = dict(weights)
        self.strides = list(strides)
        self.dilation = dilation
        self._kernels = {}
        self._norms = {}
        for name, values in self.weights.items():
            layer, _, part = name.rpartition(".")
            if part == "weight" and values.ndim > 2:
                kernel = values.reshape(*values.shape[:3], -1).transpose(0, 3, 2, 1)
                self._kernels[layer] = np.ascontiguousarray(kernel)
            elif part == "running_var":
                scale = self.weights[f"{layer}.weight"] / np.sqrt(values + _EPSILON)
                shift = self.weights[f"{layer}.bias"] - scale * weights[f"{layer}.running_mean"]
                self._norms[layer] = scale[:, None], shift[:, None]

    @classmethod
    def of(
        cls,
        members: Sequence[Mapping[str, Array]],
        strides: Sequence[int],
        dilation: int,
        window: int = WINDOW,
    ) -> "Encoder":
        """From each member's state dictionary, without what only training needs."""
        names = [n for n in members[0] if not n.startswith("halfway") and "num_batches" not in n]
        return cls(
            {n: np.stack([member[n] for member in members]) for n in names},
            strides,
            dilation,
            window,
        )

    def member(self, number: int) -> "Encoder":
        """One of the networks alone."""
        weights = {name: values[[number]] for name, values in self.weights.items()}
        return Encoder(weights, self.strides, self.dilation, self.window)

    def features(self, signal: Array) -> Array:
        """Each output's mean and maximum over the windows. The maximum keeps one odd beat."""
        logits = self.logits(signal).mean(axis=0)
        return np.concatenate([logits.mean(axis=0), logits.max(axis=0)])

    def logits(self, signal: Array) -> Array:
        """(members, windows, outputs) for (samples, leads), in windows that overlap by half."""
        x = self._convolve("stem.0", signal[None].astype(np.float32), self.strides[0])
        x = self._convolve("stem.2", self._activate("stem.1", x))
        x = self._convolve("stem.4", self._activate("stem.3", x))
        half = (len(self.strides) - 1) // 2
        for number, stride in enumerate(self.strides[1:]):
            x = self._block(
                f"early.{number}" if number < half else f"late.{number - half}", x, stride
            )
        x = self._activate("head.activation", x)
        length = min(math.ceil(self.window / math.prod(self.strides)), x.shape[1])
        spare = x.shape[1] - length
        starts = np.linspace(0, spare, round(2 * spare / length) + 1, dtype=int)
        windows = np.stack([x[:, start : start + length] for start in starts], axis=1)
        x = np.concatenate([windows.mean(axis=2), windows.max(axis=2)], axis=2)
        return self._dense("head.dense.3", self._dense("head.dense.0", x).clip(0))

    def _block(self, name: str, x: Array, stride: int) -> Array:
        active = self._activate(f"{name}.activation", x)
        branches = []
        for number, dilation in enumerate((1, self.dilation)):
            branch = f"{name}.branches.{number}"
            inner = self._activate(f"{branch}.1", self._convolve(f"{branch}.0", active))
            branches.append(self._convolve(f"{branch}.3", inner, stride, dilation))
        if f"{name}.shortcut" in self._kernels:
            x = self._convolve(f"{name}.shortcut", x, stride)
        return np.concatenate(branches, axis=2) + x

    def _convolve(self, name: str, x: Array, stride: int = 1, dilation: int = 1) -> Array:
        members, taps, n_in, n_out = self._kernels[name].shape
        if taps > 1:
            length = x.shape[1]
            pad = dilation * (taps // 2)
            padded = np.zeros((len(x), length + 2 * pad, n_in), np.float32)
            padded[:, pad:-pad] = x
            under_taps = np.arange(0, length, stride)[:, None] + dilation * np.arange(taps)
            x = padded.take(under_taps, axis=1).reshape(len(x), -1, taps * n_in)
        else:
            x = x[:, ::stride]
        return x @ self._kernels[name].reshape(members, taps * n_in, n_out)

    def _activate(self, name: str, x: Array) -> Array:
        scale, shift = self._norms[f"{name}.0"]
        x = x * scale
        x += shift
        # An array of zeros takes NumPy's vectorised loop, and the number 0 does not.
        return np.maximum(x, np.zeros_like(x[0]), out=x)

    def _dense(self, name: str, x: Array) -> Array:
        return self._convolve(name, x) + self.weights[f"{name}.bias"][:, None]
