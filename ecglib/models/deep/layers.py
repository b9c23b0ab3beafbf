"""Layers that give what PyTorch's own give in less time, and weights that are Gaussians."""

import math
from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.func import functional_call
from torch.nn.functional import conv2d, softplus

from ecglib.models.deep import fused


class Convolution(nn.Conv2d):
    """Along the last axis, without the products that a dilated kernel would waste."""

    def forward(self, input: Tensor) -> Tensor:
        stride = self.stride[1]
        dilation = self.dilation[1]
        middle = self.kernel_size[1] // 2
        reach = min(middle, (input.shape[3] - 1) // dilation)  # further taps see only padding
        if stride > 1 and dilation % stride == 0:  # then only every stride-th sample is read
            input, stride, dilation = input[..., ::stride], 1, dilation // stride
        weight = (
            self.weight
            if reach == middle
            else self.weight[..., middle - reach : middle + reach + 1]
        )
        input = input.contiguous(memory_format=torch.channels_last)
        return conv2d(input, weight, None, (1, stride), (0, reach * dilation), (1, dilation))


class Activation(nn.Sequential):
    """Batch normalisation and ReLU, and any dropout that follows, fused where that is possible."""

    def forward(self, input: Tensor, dropout: nn.Dropout | None = None) -> Tensor:
        if fused.applies_to(input) and (self.training or not torch.is_grad_enabled()):
            return fused.activate(input, self[0], dropout.p if dropout and dropout.training else 0)
        return dropout(super().forward(input)) if dropout else super().forward(input)


class Layered(nn.Sequential):
    """Layers in turn, with each dropout handed to the activation before it."""

    def forward(self, input: Tensor) -> Tensor:
        waiting = list(self)
        while waiting:
            layer = waiting.pop(0)
            if isinstance(layer, Activation) and waiting and isinstance(waiting[0], nn.Dropout):
                input = layer(input, waiting.pop(0))
            else:
                input = layer(input)
        return input


class Dense(nn.Sequential):
    """Linear layers of these widths with a ReLU between each two, as a network with one head."""

    def __init__(self, widths: Sequence[int]):
        layers = [(nn.ReLU(), nn.Linear(*pair)) for pair in pairwise(widths)]
        super().__init__(*[layer for pair in layers for layer in pair][1:])

    def forward(self, input: Tensor) -> list[Tensor]:
        return [super().forward(input)]


class ByteDropout(nn.Dropout):
    """Dropout that spends one random byte on each unit, so the rate is rounded to 1/256.

    Drawing Bernoulli masks takes much of a small network's time on a CPU.
    """

    def forward(self, input: Tensor) -> Tensor:
        dropped = min(round(256 * self.p), 255)
        if not self.training or not dropped:
            return input
        words = torch.empty(input.numel() // 8 + 1, dtype=torch.int64, device=input.device)
        noise = words.random_(-(2**63), None).view(torch.uint8)
        # Give the mask the input's memory layout: mixed layouts multiply slowly.
        noise = noise.as_strided(input.shape, torch.empty_like(input).stride())
        keep = noise.clamp_(dropped - 1, dropped).sub_(dropped - 1)  # 0 or 1, in place
        return input * keep.to(input.dtype).mul_(256 / (256 - dropped))


class GaussianWeights(nn.Module):
    """Turns every parameter of any network into a Gaussian, drawn afresh for each pass.

    This is mean-field variational inference (Blundell et al. 2015). The prior is a Gaussian
    centred on zero.
    """

    def __init__(self, network: nn.Module, prior_sd: float = 1.0, initial_sd: float = 0.01):
        super().__init__()
        self.network = network
        self.prior_sd = prior_sd
        n_weights = sum(weight.numel() for weight in network.parameters())
        self.raw_sd = nn.Parameter(torch.full((n_weights,), math.log(math.expm1(initial_sd))))

    def forward(self, inputs: Tensor) -> list[Tensor]:
        means = dict(self.network.named_parameters())
        noise = softplus(self.raw_sd) * torch.randn_like(self.raw_sd)
        parts = noise.split([mean.numel() for mean in means.values()])
        weights = {
            name: mean + part.view(mean.shape)
            for (name, mean), part in zip(means.items(), parts, strict=True)
        }
        return functional_call(self.network, weights, (inputs,))

    def kl_divergence(self) -> Tensor:
        """KL(posterior || prior), summed over all weights."""
        mean = torch.cat([weight.flatten() for weight in self.network.parameters()])
        ratio = softplus(self.raw_sd) / self.prior_sd
        return ((ratio**2 + (mean / self.prior_sd) ** 2 - 1) / 2 - ratio.log()).sum()
