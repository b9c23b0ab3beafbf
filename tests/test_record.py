import subprocess
import sys

import numpy as np
import pytest

from ecglib import ECG
from ecglib.record import zero_gaps


def test_an_ecg_is_a_frozen_copy():
    samples = np.zeros((10, 2))
    ecg = ECG(samples, 100, ["i", "AVR"])
    samples[0] = 1
    assert ecg.leads == ("I", "aVR")
    assert not ecg.signal.any()
    with pytest.raises(ValueError, match="read-only"):
        ecg.signal[0] = 1
    with pytest.raises(AttributeError):
        ecg.fs = 200


def test_pick_and_crop():
    ecg = ECG(np.arange(30).reshape(10, 3), 10, ["I", "II", "V1"], age=50)
    part = ecg.pick("v1", "I").crop(0.2, 0.4)
    assert part.signal.tolist() == [[8, 6], [11, 9]]
    assert (part.leads, part.age) == (("V1", "I"), 50)
    with pytest.raises(ValueError, match="No lead V2: the leads are I, II, V1"):
        ecg.lead("V2")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"signal": np.zeros((2, 10))}, r"call for \(samples, 2\)"),
        ({"signal": np.full((10, 2), np.inf)}, "infinite"),
        ({"fs": 0}, "positive rate"),
        ({"fs": np.nan}, "positive rate"),
        ({"leads": ["II", "ii"]}, "named twice"),
        ({"sex": "M"}, "'male', 'female'"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        ECG(**{"signal": np.zeros((10, 2)), "fs": 100, "leads": ["I", "II"], **changes})


def test_the_command_line_starts_without_heavy_imports():
    code = "import sys, ecglib.cli; print({'numpy', 'torch', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_gaps_become_zeros_in_a_copy_of_the_same_type():
    signal = np.array([1, np.nan, -2], np.float32)
    assert zero_gaps(signal).tolist() == [1, 0, -2] and zero_gaps(signal).dtype == np.float32
    assert np.isnan(signal[1])
