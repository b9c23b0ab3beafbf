from dataclasses import replace

import numpy as np
import pytest
import torch
from torch import nn

from ecglib.models.deep import fused, training
from ecglib.models.deep.classifier import PRESETS, DeepClassifier, Preset, sample
from ecglib.models.deep.layers import ByteDropout, GaussianWeights
from ecglib.models.deep.network import Architecture, ResidualNetwork
from ecglib.models.deep.training import Schedule, focal_loss, log_probabilities
from ecglib.storage import cache_home

TINY = Preset(
    Architecture((8, 8), (8, 8), (2, 1), 1, 2, 16, 0.2), Schedule(12, 16, 0.01, 1, kl_weight=0.01)
)


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def waves(n=64):
    slow = np.arange(n) % 2 == 0
    signals = np.sin(np.outer(np.where(slow, 0.2, 1.0), np.arange(64)))[:, :, None]
    return signals + np.random.default_rng(0).normal(0, 0.3, (n, 64, 2)), np.where(
        slow, "slow", "fast"
    )


SMALL_PAPER = replace(PRESETS["paper"].sizes, stem=(4, 8), widths=(8, 16), n_samples=600)


@pytest.mark.parametrize("sizes", [PRESETS["compact"].sizes, SMALL_PAPER])
def test_the_fast_form_computes_what_plain_pytorch_does(sizes):
    fast, plain = (ResidualNetwork(replace(sizes, dropout=0), 8, 3, p) for p in (False, True))
    shapes = plain.state_dict()
    plain.load_state_dict({k: v.reshape(shapes[k].shape) for k, v in fast.state_dict().items()})
    signals = torch.randn(5, 300, 8) + 0.5
    for network in (fast, plain):
        sum((head**2).sum() for head in network(signals)).backward()
    for ours, theirs in zip(fast.parameters(), plain.parameters(), strict=True):
        assert (ours.grad.flatten() - theirs.grad.flatten()).norm() < 0.01 * theirs.grad.norm()
    expected = sample(plain, signals, 1)  # with the statistics that the pass above left
    torch.testing.assert_close(sample(fast, signals, 1), expected)
    torch.testing.assert_close(sample(fast, signals, 1, False, True), expected, atol=0.02, rtol=0)


@pytest.mark.parametrize("kind", [torch.float32, torch.bfloat16])
def test_fused_dropout_has_the_right_rate_gradient_and_independence(kind):
    norm, x = nn.BatchNorm2d(24), torch.randn(50, 24, 1, 101).to(kind).requires_grad_()
    nn.init.constant_(norm.bias, 8)  # so that the ReLU passes everything
    first, second = (fused.activate(x, norm, 0.3) for _ in range(2))
    assert (first == 0).float().mean() == pytest.approx(0.3, abs=0.005)
    for other in (second, first.roll(1, 1), first.roll(1, 3)):
        assert ((first == 0) & (other == 0)).float().mean() == pytest.approx(0.09, abs=0.005)
    expected, weights = norm(x.float()) * (first != 0) / 0.7, torch.randn_like(x)
    torch.testing.assert_close(first.float(), expected, atol=0, rtol=0.01)
    ours, theirs = (torch.autograd.grad((y * weights).sum(), x)[0] for y in (first, expected))
    torch.testing.assert_close(ours, theirs, atol=0.02, rtol=0.02)


def test_the_paper_preset_is_the_authors_network():
    network = ResidualNetwork(PRESETS["paper"].sizes, 8, 9)
    assert [head.dense[0].in_features for head in (network.halfway_head, network.head)] == [
        20_096,
        5_120,
    ]
    blocks = [*network.early, *network.late]
    last = [block.branches[1][-1] for block in blocks]
    assert [2 * layer.out_channels for layer in last] == np.repeat([64, 128, 256, 512], 4).tolist()
    assert [layer.stride[1] for layer in last] == [2, 1, 2, 1] * 4
    assert {layer.dilation[1] for layer in last} == {100}
    assert last[4].in_channels == 32  # half of the block's input, not of its output
    for length in (5000, 1000):
        assert [head.shape for head in network(torch.zeros(2, length, 8))] == [(2, 9), (2, 9)]


def test_the_device_can_be_chosen(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert training.best_device().type == "cuda"
    monkeypatch.setenv("ECGLIB_DEVICE", "cpu")
    assert training.best_device().type == "cpu"
    monkeypatch.setenv("ECGLIB_DEVICE", "graphics")
    with pytest.raises(ValueError, match="try cpu, cuda or mps"):
        training.best_device()


def test_byte_dropout_has_the_right_rate_mean_and_independence():
    ones = torch.ones(50, 40, 1, 100).to(memory_format=torch.channels_last)
    first, second = ByteDropout(0.3)(ones), ByteDropout(0.3)(ones)
    assert (first == 0).float().mean() == pytest.approx(0.3, abs=0.005)
    assert first.mean() == pytest.approx(1, abs=0.01)
    assert ((first == 0) & (second == 0)).float().mean() == pytest.approx(0.09, abs=0.005)
    assert ByteDropout(0.3).eval()(ones) is ones


def test_the_kl_term_is_pytorchs():
    layer = nn.Linear(3, 2)
    means = torch.cat([layer.weight.flatten(), layer.bias])
    normal = torch.distributions.Normal
    expected = torch.distributions.kl_divergence(normal(means, 0.1), normal(0, 2.0)).sum()
    torch.testing.assert_close(GaussianWeights(layer, 2.0, 0.1).kl_divergence(), expected)


def test_the_focal_loss_on_paper():
    log_p = torch.tensor([[0.8, 0.2], [0.5, 0.5]]).log()
    expected = -(0.2 * np.log(0.8) + 0.5 * np.log(0.5)) / 2
    assert focal_loss(log_p, torch.tensor([0, 1]), focus=1).item() == pytest.approx(expected)


def test_the_authors_noise_is_the_mean_of_a_hundred_draws_of_the_logit():
    outputs = torch.tensor([[3.0, 0, np.log(5), -20]]).float().repeat(5000, 1)
    margin = log_probabilities(outputs, learned_variance=True).diff()
    assert (margin.mean(), margin.std()) == pytest.approx((-3, 5 / 10), abs=0.03)


def test_kendall_and_gal_average_the_probabilities():
    outputs = torch.tensor([[3.0, 0, -20, -20], [3.0, 0, 4, 4]]).repeat(200, 1)
    p = log_probabilities(outputs, True, averaged="probabilities").exp()[:, 0]
    assert p[::2].mean() == pytest.approx(1 / (1 + np.exp(-3)), abs=1e-3)
    assert p[1::2].mean() == pytest.approx(0.61, abs=0.02)  # about Φ(3 / √(2e⁴))


def test_the_rate_restarts_with_each_cycle():
    rates = [Schedule(1, 1, 1.0, cycles=2).rate(step, 100) for step in (25, 49, 50, 75)]
    np.testing.assert_allclose(rates, [0.5, 0, 1, 0.5], atol=0.002)


def test_monte_carlo_dropout_leaves_batch_statistics_alone():
    network = ResidualNetwork(TINY.sizes, 2, 2)
    before = {name: value.clone() for name, value in network.state_dict().items()}
    draws = sample(network, torch.randn(5, 64, 2), 4, dropout=True)
    assert draws.std(dim=0).min() > 0
    torch.testing.assert_close(network.state_dict(), before)


@pytest.mark.parametrize(
    ("settings", "n_draws"),
    [({}, 1), ({"learned_variance": True}, 1), ({"variational": True}, 25), ({"snapshots": 3}, 3)],
)
def test_every_kind_learns_and_gives_distinct_draws(settings, n_draws):
    X, y = waves()
    model = DeepClassifier(TINY, **settings).fit(X, y)
    assert model.score(X, y) > 0.95
    assert len(np.unique(model.draw(X).probabilities, axis=0)) == n_draws


def test_training_is_seeded_and_cached(monkeypatch, tmp_path):
    X, y = waves(32)
    first, other = (
        DeepClassifier(TINY, epochs=1, random_state=s).fit(X, y).predict_proba(X) for s in (0, 1)
    )
    assert not np.allclose(first, other)
    stored = {file: file.stat().st_mtime_ns for file in cache_home().rglob("*.result")}
    np.testing.assert_array_equal(DeepClassifier(TINY, epochs=1).fit(X, y).predict_proba(X), first)
    assert len(stored) == 2
    assert stored == {file: file.stat().st_mtime_ns for file in cache_home().rglob("*.result")}
    monkeypatch.setenv("ECGLIB_CACHE", str(tmp_path / "empty"))
    np.testing.assert_array_equal(DeepClassifier(TINY, epochs=1).fit(X, y).predict_proba(X), first)


def test_balanced_sampling_keeps_the_true_class_mix():
    X, y = np.zeros((200, 64, 2)), np.arange(200) < 20
    preset = replace(TINY, schedule=Schedule(10, 50, 0.03, 1, focus=0, balance=1))
    assert DeepClassifier(preset).fit(X, y).predict_proba(X[:1])[0, 1] == pytest.approx(
        0.1, abs=0.04
    )


@pytest.mark.parametrize("orthogonal", [False, True])
def test_multiple_labels_are_learned_independently(orthogonal):
    X, y = waves()
    targets = np.column_stack([y == "slow", y == "slow", y == "fast"])
    preset = replace(TINY, schedule=replace(TINY.schedule, orthogonal=orthogonal))
    assert DeepClassifier(preset).fit(X, targets).score(X, targets) > 0.95


def test_bad_input_is_named():
    X, y = waves(16)
    with pytest.raises(ValueError, match="choose from paper, compact"):
        DeepClassifier("large").fit(X, y)
    with pytest.raises(ValueError, match="NaN"):
        DeepClassifier(TINY).fit(X * np.nan, y)
    with pytest.raises(ValueError, match="Trained on 2 leads"):
        DeepClassifier(TINY, epochs=1).fit(X, y).predict(X[:, :, :1])
