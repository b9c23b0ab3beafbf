import numpy as np
import pytest

from ecglib.datasets.example import resting_example
from ecglib.evaluation import disease
from ecglib.signal.beats import detect_beats

NORMAL = resting_example()


def added_by(seconds, seed=0):
    return disease.delta_wave(NORMAL, np.random.default_rng(seed), seconds) - NORMAL.signal


def test_a_longer_delta_wave_starts_earlier_by_as_much_and_spares_the_p_wave():
    peak = detect_beats(NORMAL)[3]
    before_it = slice(peak - round(0.25 * NORMAL.fs), peak)
    short, long = (added_by(s)[before_it].any(axis=1).argmax() / NORMAL.fs for s in (0.02, 0.06))
    assert short - long == pytest.approx(0.04, abs=0.011)
    assert 0.1 < long < 0.19


@pytest.mark.parametrize("seed", range(4))
def test_the_limb_leads_still_agree_after_a_delta_wave(seed):
    added = dict(zip(NORMAL.leads, added_by(0.05, seed).T, strict=True))
    assert 0.15 < np.abs(list(added.values())).max() <= 0.55
    np.testing.assert_allclose(added["II"], added["I"] + added["III"], atol=0.005)
