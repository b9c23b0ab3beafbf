import numpy as np
import pytest
import torch

from ecglib.models.deep.augment import other_device
from ecglib.models.deep.encoder import Encoder
from ecglib.models.deep.network import ResidualNetwork
from ecglib.trained.fitting import SIZES


@pytest.fixture(scope="module")
def networks():
    torch.manual_seed(0)
    networks = [ResidualNetwork(SIZES, 8, 3) for _ in range(2)]
    for network in networks:
        network(torch.randn(4, 500, 8) + 1)  # moves the batch statistics off their defaults
    return [network.eval() for network in networks]


def encoder_of(networks):
    states = [{k: v.numpy() for k, v in network.state_dict().items()} for network in networks]
    return Encoder.of(states, [SIZES.stem_stride, *SIZES.strides], SIZES.dilation)


@pytest.mark.parametrize("length", [500, 497])
def test_numpy_gives_what_pytorch_gives(networks, length):
    signal = torch.randn(length, 8)
    expected = np.stack([network(signal[None])[0].detach() for network in networks])
    np.testing.assert_allclose(encoder_of(networks).logits(signal.numpy()), expected, atol=1e-5)


def test_the_windows_reach_the_end_of_a_long_recording(networks):
    encoder, quiet = encoder_of(networks), np.zeros((3000, 8))
    late = quiet.copy()
    late[-20:] = 5
    changed = np.abs(encoder.logits(late) - encoder.logits(quiet)).max(axis=(0, 2)) > 1e-4
    assert changed[-1] and not changed[:-2].any()


def test_another_device_changes_each_record_but_keeps_its_shape():
    torch.manual_seed(0)
    wave = torch.sin(torch.arange(500) * 2 * torch.pi * 5 / 100)
    batch = other_device(wave[None, :, None].repeat(50, 1, 8))
    assert min(np.corrcoef(wave, record[:, 0])[0, 1] for record in batch) > 0.95
    assert 0.04 < batch.std(dim=1).std() < 0.1
