"""Random changes to a training batch that should not change the diagnosis."""

import torch
from numpy.typing import NDArray
from torch import Tensor

_RATE = 100


def shift_and_scale(batch: Tensor) -> Tensor:
    """Keep a random 90% stretch, and give each record a gain and each lead an offset."""
    n_records, n_samples, n_leads = batch.shape
    length = n_samples * 9 // 10
    start = int(torch.randint(n_samples - length + 1, ()))
    gain = (0.1 * torch.randn(n_records, 1, 1, device=batch.device)).exp()
    offset = 0.05 * torch.randn(n_records, 1, n_leads, device=batch.device)
    return torch.addcmul(offset, batch[:, start : start + length], gain)


def other_device(batch: Tensor, window: int = 500) -> Tensor:
    """A random window at 100 Hz, with new filters, gains and noise for each record."""
    n_records, n_samples, n_leads = batch.shape
    start = int(torch.randint(n_samples - window + 1, ()))
    spectrum = torch.fft.rfft(batch[:, start : start + window].float(), dim=1)
    hz = torch.fft.rfftfreq(window, 1 / _RATE, device=batch.device)[None, :, None]

    def uniform(low: float, high: float, columns: int = 1) -> Tensor:
        return low + (high - low) * torch.rand(n_records, 1, columns, device=batch.device)

    # An analogue high-pass shifts the phase, and so bends the ST segment.
    high_pass = 1j * hz / (1j * hz + 0.01 + 0.5 * uniform(0, 1) ** 4)
    low_pass = (1 + (hz / uniform(25, 80)) ** 4).rsqrt()
    signal = torch.fft.irfft(spectrum * (high_pass * low_pass), window, dim=1)
    gain = uniform(-0.15, 0.15).exp() * uniform(-0.1, 0.1, n_leads).exp()
    noise = 0.05 * uniform(0, 1) ** 2 * uniform(0, 1, n_leads) * torch.randn_like(signal)
    seconds = torch.arange(window, device=batch.device)[None, :, None] / _RATE
    swing = (2 * torch.pi * (seconds * uniform(0.2, 0.8) + uniform(0, 1, n_leads))).sin()
    return (gain * signal + noise + 0.15 * uniform(0, 1) ** 3 * swing).contiguous()


def either_way_up(batch: Tensor, window: int = 500) -> Tensor:
    """As :func:`other_device`, and upside down half of the time, as a hand-held ECG may be."""
    sign, size = torch.randn(2, len(batch), 1, 1, device=batch.device)
    return other_device(batch, window) * sign.sign() * (0.2 * size).exp()


def added_noise(batch: Tensor, size: NDArray) -> Tensor:
    """Uniform noise of this standard deviation, which is quicker to draw than Gaussian noise."""
    spread = torch.as_tensor(size * 12**0.5, device=batch.device)
    return torch.addcmul(batch, torch.rand_like(batch) - 0.5, spread)
