import numpy as np

from ecglib.datasets.simulate import simulate_ecg


def test_the_limb_leads_obey_einthoven_and_goldberger():
    one, two, three, avr, avl, avf = simulate_ecg().ecg.signal.T[:6]
    np.testing.assert_allclose(three, two - one, atol=1e-12)
    np.testing.assert_allclose(avr + avl + avf, 0, atol=1e-12)


def test_the_seed_decides_everything():
    first, again, other = (simulate_ecg(seed=seed).ecg.signal[:2000] for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_ventricular_beat_is_early_and_wide():
    record = simulate_ecg("NNVN")
    widths = record.waves.query("lead == 'II'").eval("qrs_offset - qrs_onset").to_numpy()
    assert widths[2] > 1.3 * widths[1]
    assert np.diff(record.beats)[1] < 0.8 * np.diff(record.beats)[0]
