"""Random changes to a training batch that should not change the diagnosis."""

import torch
from torch import Tensor

_RATE, _WINDOW = 100, 500


def shift_and_scale(batch: Tensor) -> Tensor:
    """Keep a random 90% stretch, and give each record a gain and each lead an offset."""
    n_records, n_samples, n_leads = batch.shape
    length = n_samples * 9 // 10
    start = int(torch.randint(n_samples - length + 1, ()))
    gain = (0.1 * torch.randn(n_records, 1, 1, device=batch.device)).exp()
    offset = 0.05 * torch.randn(n_records, 1, n_leads, device=batch.device)
    return torch.addcmul(offset, batch[:, start : start + length], gain)


def other_device(batch: Tensor) -> Tensor:
    """A random five seconds at 100 Hz, with new filters, gains and noise for each record."""
    n_records, n_samples, n_leads = batch.shape
    start = int(torch.randint(n_samples - _WINDOW + 1, ()))
    spectrum = torch.fft.rfft(batch[:, start : start + _WINDOW].float(), dim=1)
    hz = torch.fft.rfftfreq(_WINDOW, 1 / _RATE, device=batch.device)[None, :, None]

    def uniform(low: float, high: float, columns: int = 1) -> Tensor:
        return low + (high - low) * torch.rand(n_records, 1, columns, device=batch.device)

    # An analogue high-pass shifts the phase, and so bends the ST segment.
    high_pass = 1j * hz / (1j * hz + 0.01 + 0.5 * uniform(0, 1) ** 4)
    low_pass = (1 + (hz / uniform(25, 80)) ** 4).rsqrt()
    signal = torch.fft.irfft(spectrum * (high_pass * low_pass), _WINDOW, dim=1)
    gain = uniform(-0.15, 0.15).exp() * uniform(-0.1, 0.1, n_leads).exp()
    noise = 0.05 * uniform(0, 1) ** 2 * uniform(0, 1, n_leads) * torch.randn_like(signal)
    seconds = torch.arange(_WINDOW, device=batch.device)[None, :, None] / _RATE
    swing = (2 * torch.pi * (seconds * uniform(0.2, 0.8) + uniform(0, 1, n_leads))).sin()
    return (gain * signal + noise + 0.15 * uniform(0, 1) ** 3 * swing).contiguous()
