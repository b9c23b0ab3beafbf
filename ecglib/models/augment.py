"""Random changes to a training batch that should not change the diagnosis."""

import torch
from torch import Tensor


def shift_and_scale(batch: Tensor) -> Tensor:
    """Keep a random 90% stretch, and give each record a gain and each lead an offset."""
    n_records, n_samples, n_leads = batch.shape
    length = n_samples * 9 // 10
    start = int(torch.randint(n_samples - length + 1, ()))
    gain = (0.1 * torch.randn(n_records, 1, 1, device=batch.device)).exp()
    offset = 0.05 * torch.randn(n_records, 1, n_leads, device=batch.device)
    return torch.addcmul(offset, batch[:, start : start + length], gain)
