import numpy as np

from ecglib.datasets.simulate import simulate_ecg
from ecglib.features.beats import find_beats
from ecglib.features.neighbours import beat_context, first_lead_only, irregularity
from ecglib.features.waveform import standardise


def test_the_first_lead_can_be_taken_from_rows_of_two():
    ecg = standardise(simulate_ecg("NNNVNNANNNNN").ecg)
    beats = find_beats(ecg)
    both, alone = beat_context(ecg, beats), beat_context(ecg.pick("II"), beats)
    assert not np.allclose(both, alone)
    np.testing.assert_array_equal(first_lead_only(both), alone)


def test_bigeminy_has_a_pattern_and_fibrillation_has_none():
    alternating, random = np.tile([50, 110], 15), np.random.default_rng(0).integers(50, 110, 30)
    two_apart = [irregularity(np.cumsum(gaps))[4] for gaps in (alternating, random)]
    assert two_apart[0] < two_apart[1] - 1
