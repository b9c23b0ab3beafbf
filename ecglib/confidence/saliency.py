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
    """The pooled features that the final head classifies, from (records, samples, leads)."""
    network = _plain_network(classifier)
    batches = torch.tensor(signals).float().split(64)
    features = [network.head.embed(network.late(network.halfway(batch))) for batch in batches]
    return torch.cat(features).numpy()


def doubt_map(ensemble: Sequence[DeepClassifier], signal: Array) -> Array:
    """Grad-CAM for doubt: where in one ECG the evidence against the ensemble's answer lies.

    The target is the log odds against the answer, which rises with one minus its probability. Each
    member's halfway feature maps are weighted by that target's gradient at every moment, not by its
    average over time (HiResCAM, Draelos and Carin 2020). The result is scaled to a peak of 1.
    """
    inputs = torch.tensor(signal[None]).float()
    networks = list(map(_plain_network, ensemble))
    maps = [network.halfway(inputs) for network in networks]
    n_classes = len(ensemble[0].classes_)
    logits = [
        network.head(network.late(features))[0, :n_classes]
        for network, features in zip(networks, maps, strict=True)
    ]
    log_p = torch.stack(logits).log_softmax(1).logsumexp(0)
    is_answer = torch.arange(n_classes) == log_p.argmax()
    log_odds_against = log_p[~is_answer].logsumexp(0) - log_p.max()
    evidence = []
    for features, gradient in zip(maps, torch.autograd.grad(log_odds_against, maps), strict=True):
        # Against each feature's usual level, so that what is always present gets no blame.
        usual = features.median(-1, keepdim=True).values
        evidence.append((gradient * (features - usual)).sum(1).flatten())
    heat = torch.stack(evidence).sum(0).relu().detach().numpy()
    return heat / max(heat.max(), np.finfo(float).tiny)


def _plain_network(classifier: DeepClassifier) -> ResidualNetwork:
    check_is_fitted(classifier)
    network = classifier.networks_[-1]
    if not isinstance(network, ResidualNetwork):
        raise ValueError("This needs a network with fixed weights, not a variational one.")
    return network.eval()
