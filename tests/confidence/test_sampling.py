import numpy as np
import pytest
import torch
from torch import nn

from ecglib.confidence.sampling import Method
from ecglib.models.deep.classifier import Draws, sample
from ecglib.models.deep.layers import ByteDropout, GaussianWeights
from ecglib.models.deep.training import Schedule, log_probabilities, train


class Toy(nn.Sequential):
    def __init__(self, n_outputs, dropout=0.3):
        hidden = [nn.Linear(2, 32), nn.ReLU(), nn.Linear(32, 32), nn.ReLU(), ByteDropout(dropout)]
        super().__init__(*hidden, nn.Linear(32, n_outputs))

    def forward(self, inputs):
        return [super().forward(inputs)]


@pytest.mark.parametrize(
    ("method", "probability", "epistemic", "aleatoric"),
    [
        (Method("dropout"), 0.7, 0.08, 0),
        (Method("dropout", "learned"), 0.7, 0.08, 2),
        (Method("weights", "decomposed"), 0.7, 0.04, 0.7 * 0.3 - 0.04),
        (Method("ensemble", pooled="logits"), 0.75, np.log(9) ** 2 / 2, 0),
        (Method("ensemble"), 0.7, 0.08, 0),
        (Method("ensemble", "learned"), 0.7, 0.08, 2.5),
        (Method("snapshots", "learned", pooled="logits"), 0.75, np.log(9) ** 2 / 2, 2.5),
        (Method("one", "softmax"), 0.7, 0.08, 0.3),
    ],
)
def test_the_uncertainties_on_paper(method, probability, epistemic, aleatoric):
    draws = [
        Draws(np.array([[[p, 1 - p]]]), np.array([[[v, 9.0]]]), np.log([[[p / (1 - p), 1]]]))
        for p, v in [(0.9, 1), (0.5, 4)]
    ]
    result = method.summarise(draws)
    np.testing.assert_allclose(result.probabilities, [[probability, 1 - probability]])
    np.testing.assert_allclose([result.epistemic, result.aleatoric], [[epistemic], [aleatoric]])


@pytest.mark.parametrize("name", ["MCD", "VI", "ENS", "SSE"])
def test_epistemic_uncertainty_rises_away_from_the_training_data(name):
    torch.manual_seed(0)
    y = torch.arange(128) % 2
    X = 0.2 * torch.randn(128, 2) + torch.outer(2.0 * y - 1, torch.tensor([1.0, 0]))
    schedule = Schedule(40, 32, 0.02, cycles=5 if name == "SSE" else 1, kl_weight=0.1)
    networks = (
        [GaussianWeights(Toy(2))]
        if name == "VI"
        else [Toy(2) for _ in range(5 if name == "ENS" else 1)]
    )
    trained = [snapshot for network in networks for snapshot in train(network, X, y, schedule)]

    def epistemic(points):
        outputs = [
            sample(n, points, 25 if len(trained) == 1 else 1, name == "MCD") for n in trained
        ]
        # Of the probabilities: a snapshot's logits also vary just because they go on growing.
        draws = [Draws(o.softmax(-1).numpy()) for o in outputs]
        return Method("dropout", "decomposed").summarise(draws).epistemic

    far = torch.randn(200, 2) * torch.tensor([1, 0.5]) + torch.tensor([0, 6.0])
    assert epistemic(far).mean() > 5 * epistemic(X).mean()


def test_kendall_and_gals_variance_rises_with_label_noise():
    torch.manual_seed(0)
    X = torch.randn(2000, 2)
    noisy = X[:, 1] > 0
    y = ((X[:, 0] > 0) ^ (noisy & (torch.rand(2000) < 0.3))).long()
    (network,) = train(Toy(4, 0), X, y, Schedule(20, 100, 0.01, 1, averaged="probabilities"), True)
    (outputs,) = sample(network, X, 1)
    draws = Draws(
        log_probabilities(outputs, True, averaged="probabilities").exp()[None].numpy(),
        outputs[None, :, 2:].exp().numpy(),
    )
    aleatoric = Method("one", "learned").summarise([draws]).aleatoric
    assert np.median(aleatoric[noisy]) > 3 * np.median(aleatoric[~noisy])
