"""What a deep network saw: its embedding of an ECG, and the moments behind its doubt."""

from collections.abc import Sequence

import numpy as np
import torch
from sklearn.utils.validation import check_is_fitted

from ecglib.models.deep.classifier import DeepClassifier
from ecglib.models.deep.network import ResidualNetwork
from ecglib.record import Array


@torch.no_grad()
def embedding(classifier: DeepClassifier, signals: Array) -> Array:
    """The pooled features that the final head classifies, as (records, features)."""
    network, batches = _plain_network(classifier), torch.tensor(signals).float().split(64)
    return torch.cat(
        [network.head.embed(network.late(network.halfway(b))) for b in batches]
    ).numpy()


def doubt_map(ensemble: Sequence[DeepClassifier], signal: Array) -> Array:
    """Grad-CAM for doubt: where in one ECG the evidence against the ensemble's answer lies.

    The target is the log odds against the answer, which rises with one minus its probability. Each
    member's halfway feature maps are weighted by that target's gradient at every moment, not by
    its average over time (HiResCAM, Draelos and Carin 2020). The result is scaled to a peak of 1.
    """
    inputs, networks = torch.tensor(signal[None]).float(), list(map(_plain_network, ensemble))
    maps = [network.halfway(inputs) for network in networks]
    logits = [n.head(n.late(m))[0] for n, m in zip(networks, maps, strict=True)]
    log_p = torch.stack(logits)[:, : len(ensemble[0].classes_)].log_softmax(1).logsumexp(0)
    is_answer = torch.arange(len(log_p)) == log_p.argmax()
    gradients = torch.autograd.grad(log_p[~is_answer].logsumexp(0) - log_p.max(), maps)
    # Against each feature's usual level, so that what is always present gets no blame.
    evidence = [
        g * (m - m.median(-1, keepdim=True).values) for g, m in zip(gradients, maps, strict=True)
    ]
    heat = torch.stack([e.sum(1).flatten() for e in evidence]).sum(0).relu().detach().numpy()
    return heat / max(heat.max(), np.finfo(float).tiny)


def _plain_network(classifier: DeepClassifier) -> ResidualNetwork:
    check_is_fitted(classifier)
    if not isinstance(network := classifier.networks_[-1], ResidualNetwork):
        raise ValueError("This needs a network with fixed weights, not a variational one.")
    return network.eval()
