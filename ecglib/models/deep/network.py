"""The dilated two-branch residual network of Vranken et al. 2021, in sizes of your choice."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor, nn

from ecglib.models.deep.layers import Activation, ByteDropout, Convolution, Layered


@dataclass(frozen=True)
class Architecture:
    """The sizes of the network. ``widths`` and ``strides`` have an entry per group of blocks.

    ``max_pool`` shows the heads each feature's peak over time as well as its mean, so that one
    odd beat is not averaged away. For the authors' own network, see :class:`PaperArchitecture`.
    """

    stem: tuple[int, int]
    widths: tuple[int, ...]
    strides: tuple[int, ...]
    blocks_per_group: int
    dilation: int
    dense_units: int
    dropout: float
    stem_stride: int = 2
    max_pool: bool = False

    def blocks(self) -> list[tuple[int, int]]:
        """The width and the stride of each block."""
        return [
            (width, stride if block == 0 else 1)
            for width, stride in zip(self.widths, self.strides, strict=True)
            for block in range(self.blocks_per_group)
        ]


@dataclass(frozen=True)
class PaperArchitecture(Architecture):
    """The network as the authors' code builds it.

    ``strides`` are those of the blocks within every group. The stem has dropout. Each branch has
    its own normalisation, and narrows to half of its input's width. The heads flatten the signal,
    so its length is fixed at ``n_samples``; any other is interpolated to that.
    """

    n_samples: int = 5000

    def blocks(self) -> list[tuple[int, int]]:
        """The width and the stride of each block."""
        return [(width, stride) for width in self.widths for stride in self.strides]


class Layers:
    """Makes layers in one of two forms that compute the same function.

    The fast form treats an ECG as an image one pixel high with channels last, the layout for
    which PyTorch has its best CPU kernels. The plain form is ordinary ``Conv1d``.
    """

    def __init__(self, plain: bool, dropout: float):
        self.plain = plain
        self.dropout = partial(nn.Dropout if plain else ByteDropout, dropout)
        self.chain: Callable[..., nn.Sequential] = nn.Sequential if plain else Layered

    def convolution(
        self, n_in: int, n_out: int, kernel: int, stride: int = 1, dilation: int = 1
    ) -> nn.Module:
        pad = dilation * (kernel // 2)
        if self.plain:
            return nn.Conv1d(n_in, n_out, kernel, stride, pad, dilation, bias=False)
        return Convolution(
            n_in, n_out, (1, kernel), (1, stride), (0, pad), (1, dilation), bias=False
        )

    def activation(self, width: int) -> nn.Module:
        if self.plain:
            return nn.Sequential(nn.BatchNorm1d(width), nn.ReLU(inplace=True))
        return Activation(nn.BatchNorm2d(width), nn.ReLU(inplace=True))


class Block(nn.Module):
    """One branch looks at the shape of a wave, and a dilated one at the neighbouring beats."""

    def __init__(
        self,
        layers: Layers,
        n_in: int,
        n_out: int,
        stride: int,
        dilation: int,
        as_published: bool = False,
    ):
        super().__init__()
        inner = (n_in if as_published else n_out) // 2
        self.activation = nn.Identity() if as_published else layers.activation(n_in)
        self.branches = nn.ModuleList(
            layers.chain(
                *([layers.activation(n_in)] if as_published else []),
                layers.convolution(n_in, inner, 1),
                layers.activation(inner),
                layers.dropout(),
                layers.convolution(inner, n_out // 2, 5, stride, spacing),
            )
            for spacing in (1, dilation)
        )
        same_shape = n_in == n_out and stride == 1
        self.shortcut = nn.Identity() if same_shape else layers.convolution(n_in, n_out, 1, stride)

    def forward(self, inputs: Tensor) -> Tensor:
        active = self.activation(inputs)
        joined = torch.cat([branch(active) for branch in self.branches], 1)
        return joined.add_(self.shortcut(inputs))


class Head(nn.Module):
    """Pools over time or, given the signal's ``length``, flattens it. Then classifies."""

    def __init__(
        self, layers: Layers, sizes: Architecture, width: int, n_outputs: int, length: int = 0
    ):
        super().__init__()
        self.max_pool = sizes.max_pool
        self.flat = bool(length)
        self.activation = layers.activation(width)
        self.dense = nn.Sequential(
            nn.Linear(width * (length or 1 + sizes.max_pool), sizes.dense_units),
            nn.ReLU(),
            layers.dropout(),
            nn.Linear(sizes.dense_units, n_outputs),
        )

    def embed(self, features: Tensor) -> Tensor:
        active = self.activation(features).flatten(2).transpose(1, 2)
        if self.flat:
            return active.flatten(1)
        if not self.max_pool:
            return active.mean(1)
        peaks = active.max(1).values if active.requires_grad else active.amax(1)
        return torch.cat([active.mean(1), peaks], 1)

    def forward(self, features: Tensor) -> Tensor:
        # In full precision when it is asked, or rounding would tie the answers for many ECGs.
        pooled = self.embed(features)
        device = features.device.type
        with torch.autocast(device, enabled=self.training and torch.is_autocast_enabled(device)):
            return self.dense(pooled if self.training else pooled.float())


class ResidualNetwork(nn.Module):
    """Maps (batch, samples, leads) to a list of outputs.

    The list holds the output of the final head and, in training mode, also that of a second head
    halfway down. That one has ``n_halfway`` outputs, if given. ``block`` replaces :class:`Block`.
    """

    def __init__(
        self,
        sizes: Architecture,
        n_leads: int,
        n_outputs: int,
        plain: bool = False,
        n_halfway: int = 0,
        block: Callable[..., nn.Module] | None = None,
    ):
        super().__init__()
        self.plain = plain
        self.n_samples = sizes.n_samples if isinstance(sizes, PaperArchitecture) else 0
        layers = Layers(plain, sizes.dropout)
        as_published = bool(self.n_samples)
        first, width = sizes.stem
        self.stem = layers.chain(
            layers.convolution(n_leads, first, 7, sizes.stem_stride),
            layers.activation(first),
            layers.convolution(first, width, 1),
            layers.activation(width),
            *([layers.dropout()] if as_published else []),
            layers.convolution(width, width, 5),
        )
        block = block or partial(Block, as_published=as_published)
        blocks = []
        shapes = []
        length = math.ceil(self.n_samples / sizes.stem_stride)
        for n_out, stride in sizes.blocks():
            blocks.append(block(layers, width, n_out, stride, sizes.dilation))
            width = n_out
            length = math.ceil(length / stride)
            shapes.append((width, length))
        half = len(blocks) // 2
        self.early = nn.Sequential(*blocks[:half])
        self.late = nn.Sequential(*blocks[half:])
        halfway_width, halfway_length = shapes[half - 1]
        self.halfway_head = Head(
            layers, sizes, halfway_width, n_halfway or n_outputs, halfway_length
        )
        self.head = Head(layers, sizes, width, n_outputs, length)
        if as_published:
            self.halfway_head.activation = nn.Identity()

    def start(self, signals: Tensor) -> Tensor:
        """The output of the stem."""
        if self.n_samples not in (0, signals.shape[1]):
            spectrum = torch.fft.rfft(signals.float(), dim=1, norm="forward")
            signals = torch.fft.irfft(spectrum, self.n_samples, dim=1, norm="forward").contiguous()
        if self.plain:
            return self.stem(signals.transpose(1, 2))
        return self.stem(signals[:, None].permute(0, 3, 1, 2))

    def halfway(self, signals: Tensor) -> Tensor:
        """The feature maps after the first half of the blocks."""
        return self.early(self.start(signals))

    def forward(self, signals: Tensor) -> list[Tensor]:
        halfway = self.halfway(signals)
        outputs = [self.head(self.late(halfway))]
        return [*outputs, self.halfway_head(halfway)] if self.training else outputs
