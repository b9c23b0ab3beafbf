import numpy as np
import pytest
import wfdb

from ecglib import read_ecg
from ecglib.io.plain_wfdb import plain_header
from ecglib.io.read import open_recording

HEADER = """a 2 250 600
a.dat 16 1000.0(-7)/mV 16 0 0 0 0 I
a.dat 16 2(32000)/uV 16 0 0 0 0 II
# Age: 61
"""


def written(folder, header):
    counts = np.random.default_rng(0).integers(-2000, 2000, (600, 2)).astype("<i2")
    counts[9, 1] = -32768
    counts.tofile(folder / "a.dat")
    (folder / "a.hea").write_text(header)
    return folder / "a.hea"


@pytest.mark.parametrize(
    ("old", "new", "is_plain"),
    [
        ("", "", True),
        ("\n", "\r\n", True),
        ("600", "600 10:00:00", False),
        ("16 1000.0(-7)", "16x1 1000.0(-7)", False),
        ("1000.0(-7)/mV 16 0", "1000/mV 16 12", False),
    ],
)
def test_either_way_gives_the_librarys_samples(tmp_path, old, new, is_plain):
    header = written(tmp_path, HEADER.replace(old, new))
    assert (plain_header(header.read_bytes()) is not None) == is_plain
    expected = wfdb.rdrecord(str(tmp_path / "a")).p_signal * [1, 1e-3]
    ecg = read_ecg(header)
    np.testing.assert_allclose(ecg.pick("I", "II").signal, expected)
    assert (ecg.fs, ecg.age) == (250, 61) and np.isnan(ecg.lead("II")[9])


def test_a_piece_of_a_long_record_starts_at_the_right_sample(tmp_path, monkeypatch):
    monkeypatch.setattr("ecglib.io.recording._READ_WHOLE", 100)
    header = written(tmp_path, HEADER)
    expected = wfdb.rdrecord(str(tmp_path / "a")).p_signal[200:300, 0]
    np.testing.assert_allclose(open_recording(header).ecg(200, 300).lead("I"), expected)
