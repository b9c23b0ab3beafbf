"""The dilated two-branch residual network of Vranken et al. 2021."""

from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor, nn

from ecglib.models.layers import ByteDropout


@dataclass(frozen=True)
class Architecture:
    """The sizes of the network. ``widths`` and ``strides`` have an entry per group of blocks.

    ``max_pool`` shows the heads each feature's peak over time as well as its mean, so that one
    odd beat is not averaged away.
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


class Layers:
    """Makes layers in one of two forms that compute the same function.

    The fast form treats an ECG as an image one pixel high with channels last, the layout for
    which PyTorch has its best CPU kernels. The plain form is ordinary ``Conv1d``.
    """

    def __init__(self, plain: bool, dropout: float):
        self.plain = plain
        self.dropout = partial(nn.Dropout if plain else ByteDropout, dropout)

    def convolution(
        self, n_in: int, n_out: int, kernel: int, stride: int = 1, dilation: int = 1
    ) -> nn.Module:
        pad = dilation * (kernel // 2)
        if self.plain:
            return nn.Conv1d(n_in, n_out, kernel, stride, pad, dilation, bias=False)
        return nn.Conv2d(n_in, n_out, (1, kernel), (1, stride), (0, pad), (1, dilation), bias=False)

    def activation(self, width: int) -> nn.Module:
        norm = nn.BatchNorm1d if self.plain else nn.BatchNorm2d
        return nn.Sequential(norm(width), nn.ReLU(inplace=True))


class Block(nn.Module):
    """One branch looks at the shape of a wave, and a dilated one at the neighbouring beats."""

    def __init__(self, layers: Layers, n_in: int, n_out: int, stride: int, dilation: int):
        super().__init__()
        self.activation = layers.activation(n_in)
        self.branches = nn.ModuleList(
            nn.Sequential(
                layers.convolution(n_in, n_out // 2, 1),
                layers.activation(n_out // 2),
                layers.dropout(),
                layers.convolution(n_out // 2, n_out // 2, 5, stride, spacing),
            )
            for spacing in (1, dilation)
        )
        same_shape = n_in == n_out and stride == 1
        self.shortcut = nn.Identity() if same_shape else layers.convolution(n_in, n_out, 1, stride)

    def forward(self, inputs: Tensor) -> Tensor:
        active = self.activation(inputs)
        return torch.cat([branch(active) for branch in self.branches], 1) + self.shortcut(inputs)


class Head(nn.Module):
    """Pools over time, then classifies."""

    def __init__(self, layers: Layers, sizes: Architecture, width: int, n_outputs: int):
        super().__init__()
        self.max_pool = sizes.max_pool
        self.activation = layers.activation(width)
        self.dense = nn.Sequential(
            nn.Linear(width * (1 + sizes.max_pool), sizes.dense_units),
            nn.ReLU(),
            layers.dropout(),
            nn.Linear(sizes.dense_units, n_outputs),
        )

    def embed(self, features: Tensor) -> Tensor:
        active = self.activation(features).flatten(2).transpose(1, 2)
        if self.max_pool:
            return torch.cat([active.mean(1), active.max(1).values], 1)
        return active.mean(1)

    def forward(self, features: Tensor) -> Tensor:
        return self.dense(self.embed(features))


class ResidualNetwork(nn.Module):
    """Maps (batch, samples, leads) to a list of outputs.

    The list holds the output of the final head and, in training mode, also that of
    a second head halfway down.
    """

    def __init__(self, sizes: Architecture, n_leads: int, n_outputs: int, plain: bool = False):
        super().__init__()
        self.plain = plain
        layers = Layers(plain, sizes.dropout)
        first, width = sizes.stem
        self.stem = nn.Sequential(
            layers.convolution(n_leads, first, 7, sizes.stem_stride),
            layers.activation(first),
            layers.convolution(first, width, 1),
            layers.activation(width),
            layers.convolution(width, width, 5),
        )
        blocks, widths = [], []
        for group_width, group_stride in zip(sizes.widths, sizes.strides, strict=True):
            for stride in [group_stride] + [1] * (sizes.blocks_per_group - 1):
                blocks.append(Block(layers, width, group_width, stride, sizes.dilation))
                widths.append(width := group_width)
        half = len(blocks) // 2
        self.early, self.late = nn.Sequential(*blocks[:half]), nn.Sequential(*blocks[half:])
        self.halfway_head = Head(layers, sizes, widths[half - 1], n_outputs)
        self.head = Head(layers, sizes, width, n_outputs)

    def halfway(self, signals: Tensor) -> Tensor:
        """The feature maps after the first half of the blocks."""
        if self.plain:
            return self.early(self.stem(signals.transpose(1, 2)))
        return self.early(self.stem(signals[:, None].permute(0, 3, 1, 2)))

    def forward(self, signals: Tensor) -> list[Tensor]:
        halfway = self.halfway(signals)
        outputs = [self.head(self.late(halfway))]
        return [*outputs, self.halfway_head(halfway)] if self.training else outputs
