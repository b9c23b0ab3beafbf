import numpy as np
import pytest

from ecglib.datasets.simulate import simulate_ecg
from ecglib.features.beats import find_beats
from ecglib.features.neighbours import (
    beat_context,
    first_lead_only,
    p_waves_and_timing,
    qrs_shapes,
)
from ecglib.features.rhythm import irregularity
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


@pytest.mark.parametrize("leads", [["II"], ["II", "V1"]])
def test_complexes_of_one_origin_have_one_shape(leads):
    ecg = standardise(simulate_ecg("NNVNNANNVNNN", noise=0.005).ecg.pick(*leads))
    shapes = qrs_shapes(ecg, find_beats(ecg))
    alike = shapes @ shapes.T
    assert alike[2, 8] > 0.98 and alike[1, 5] > 0.8 > alike[1, 2]
    assert qrs_shapes(ecg, np.array([], int)).shape == (0, shapes.shape[1])


@pytest.mark.parametrize("leads", [["II"], ["II", "V1"]])
def test_early_atrial_beats_lie_near_each_other_and_far_from_the_rest(leads):
    ecg = standardise(simulate_ecg("NNNNNANNNNNANNNNN", noise=0.005).ecg.pick(*leads))
    beats = find_beats(ecg)
    rows = p_waves_and_timing(ecg, beats)
    distances = np.linalg.norm(rows - rows[5], axis=1)
    assert distances[11] < 2 and np.delete(distances, [5, 11]).min() > 4
    for count in (0, 1, 2):
        few = p_waves_and_timing(ecg, beats[:count])
        assert few.shape == (count, rows.shape[1]) and np.isfinite(few).all()
