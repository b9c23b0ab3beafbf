import numpy as np

from ecglib import ECG
from ecglib.datasets.annotated import AnnotatedECG
from ecglib.evaluation.detection import detection_counts, detection_rates, match


def test_a_detection_counts_once_for_the_nearest_beat():
    assert match(np.array([100, 120, 300]), np.array([115, 316]), 15).tolist() == [-1, 0, -1]
    assert match(np.array([100]), np.array([]), 15).tolist() == [-1]


def test_scoring_on_paper():
    ecg = ECG(np.zeros(1000), 100, "II")
    samples, symbols = np.array([100, 200, 300, 500, 700]), np.array(list("NNV!N"))
    record = AnnotatedECG("a", "a", "test", ecg, samples, symbols, unscored=[(450, 600)])
    counts = detection_counts([record], [np.array([100, 110, 215, 316, 520, 700])])
    assert detection_rates(counts).tolist() == [4, 1, 2, 75, 60]
