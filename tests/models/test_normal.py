from dataclasses import replace

import numpy as np
import pytest

from ecglib.datasets import simulate_ecg
from ecglib.features import find_beats, sample_cycles, standardise
from ecglib.features.cycles import PARTS
from ecglib.record import INDEPENDENT_LEADS
from ecglib.trained.files import shipped_model_of_normal

FILTERED = standardise(simulate_ecg("N" * 14, noise=0.01).ecg.crop(0, 10))
CYCLES = sample_cycles(FILTERED, find_beats(FILTERED))
SHIPPED = shipped_model_of_normal()
# These tests are of the beats' likeness to each other. The simulator's shape is no real one.
ANY_SHAPE = replace(SHIPPED, limits={**SHIPPED.limits, "shape": np.inf})
V3 = INDEPENDENT_LEADS.index("V3")


def failed(cycles=CYCLES, model=ANY_SHAPE):
    found = model.oddities(cycles)
    return {each.check: each for each in found if each.score > 1}


def with_added(change, beats=slice(None), part=None):
    waves = CYCLES.waves.copy()
    waves[beats, PARTS.get(part, slice(None)), V3] += change
    return CYCLES._replace(waves=waves)


def test_a_steady_ecg_passes_every_check():
    assert failed() == {}


def test_a_score_is_a_multiple_of_its_limit():
    strict = replace(SHIPPED, limits={**SHIPPED.limits, "shape": 1e-6})
    assert list(failed(model=strict)) == ["shape"]


@pytest.mark.parametrize("part", ["P wave", "ST segment", "T wave"])
def test_two_odd_beats_are_found_with_their_wave_lead_and_time(part):
    found = failed(with_added(0.3, slice(3, 5), part))[part]
    assert (found.part, found.lead) == (part, "V3")
    assert CYCLES.centres[3] - 0.3 < found.start < found.end < CYCLES.centres[4] + 0.5


def test_a_change_in_every_second_beat_counts_even_if_it_is_slight():
    assert list(failed(with_added(0.05, slice(None, None, 2), "T wave"))) == ["alternation"]


def test_waves_that_run_through_every_beat_do_not_pass_for_noise():
    times = CYCLES.centres[:, None] + CYCLES.times
    found = failed(with_added(0.08 * np.sin(2 * np.pi * 5.3 * times)))
    assert found["baseline"].lead == "V3" and "P wave" not in found


def test_a_long_gap_at_the_end_is_uneven():
    edges = np.append(CYCLES.edges[:-1], CYCLES.edges[-2] + 2 * CYCLES.interval)
    assert list(failed(CYCLES._replace(edges=edges))) == ["timing"]
