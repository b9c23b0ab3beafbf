import numpy as np
import pytest

from ecglib.datasets.simulate import simulate_ptbxl
from ecglib.evaluation import stress


@pytest.mark.parametrize(
    "fault", [stress.muscle_noise, stress.baseline_wander, stress.swapped_arms]
)
def test_a_fault_at_the_electrodes_keeps_the_limb_leads_consistent(fault):
    cohort = simulate_ptbxl(4).select([3, 1])
    faulty = stress.with_fault(cohort, fault)
    one, two, three, avr, *_ = faulty.ecg(1).signal.T
    np.testing.assert_allclose([three, avr], [two - one, -(one + two) / 2], atol=0.003)
    assert np.abs(one - cohort.ecg(1).lead("I")).mean() > 0.05


def test_swapping_twice_restores_and_a_dead_lead_is_only_v2():
    cohort = simulate_ptbxl(2)
    twice = stress.with_fault(stress.with_fault(cohort, stress.swapped_arms), stress.swapped_arms)
    np.testing.assert_array_equal(twice.signals(), cohort.signals())
    alive = stress.with_fault(cohort, stress.dead_lead).signals().any(axis=(0, 1))
    assert np.flatnonzero(~alive).tolist() == [7]
