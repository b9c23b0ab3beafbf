import numpy as np
import pytest

from ecglib.models.beats import vote_by_p_wave, vote_by_shape

CLASSES = ["N", "V", "A"]


def test_a_beat_is_outvoted_by_its_own_shape_and_by_no_other():
    p = np.array([[0, 1, 0]] * 199 + [[0.6, 0.2, 0.2]] + [[1, 0, 0]] * 200 + [[0.1, 0.9, 0]])
    voted = vote_by_shape(p, CLASSES, np.eye(3, dtype="f4").repeat([200, 200, 1], axis=0))
    assert voted[199] == pytest.approx([0.003, 0.996, 0.001], abs=1e-5)
    np.testing.assert_allclose(voted[200:], p[200:], atol=1e-6)


def test_a_rare_beat_is_not_outvoted_by_a_crowd_that_is_only_somewhat_like_it():
    p = np.array([[1.0, 0, 0]] * 3000 + [[0.05, 0.95, 0]])
    shapes = np.array([[1, 0]] * 3000 + [[0.88, 0.475]], "f4")
    assert vote_by_shape(p, CLASSES, shapes)[-1] == pytest.approx(p[-1])


def test_flat_beats_and_no_beats_can_vote():
    p = np.array([[0.0, 1.0, 0.0], [0.0, 0.0, 0.0]])
    assert np.isfinite(vote_by_shape(p, CLASSES, np.zeros((2, 4), "f4"))).all()
    assert vote_by_shape(p[:0], CLASSES, np.zeros((0, 4), "f4")).shape == (0, 3)


def test_a_doubtful_early_beat_is_named_by_its_nearest_and_not_by_the_crowd():
    p = np.array([[1.0, 0, 0]] * 3000 + [[0.1, 0, 0.9]] * 14 + [[0.6, 0, 0.4]])
    features = np.array([[0.0]] * 3000 + [[1.0]] * 15, "f4")
    voted = vote_by_p_wave(p, CLASSES, features)
    assert voted[-1, 2] == pytest.approx((14 * 0.9 + 0.4) / 15)
    np.testing.assert_allclose(voted[:3000], p[:3000], atol=1e-9)


def test_a_lone_early_beat_keeps_its_name():
    p = np.array([[1.0, 0, 0]] * 3000 + [[0.3, 0, 0.7]])
    features = np.array([[0.0]] * 3000 + [[5.0]], "f4")
    assert vote_by_p_wave(p, CLASSES, features)[-1] == pytest.approx(p[-1], abs=1e-3)


def test_the_vote_on_early_beats_keeps_the_chance_of_v_and_the_kind_of_block():
    p = np.array([[0.1, 0.3, 0.2, 0.4], [0.8, 0, 0.2, 0]])
    voted = vote_by_p_wave(p, ["N", "L", "V", "A"], np.zeros((2, 1), "f4"))
    np.testing.assert_allclose(voted, [[0.15, 0.45, 0.2, 0.2], p[1]], atol=1e-9)


def test_beats_with_no_chances_and_no_beats_can_vote_on_early_beats():
    p = np.array([[0.0, 1.0, 0.0], [0.0, 0.0, 0.0], [0.0, 0.0, 1.0]])
    voted = vote_by_p_wave(p, CLASSES, np.zeros((3, 4), "f4"))
    np.testing.assert_allclose(voted, p, atol=1e-9)
    assert vote_by_p_wave(p[:0], CLASSES, np.zeros((0, 4), "f4")).shape == (0, 3)
