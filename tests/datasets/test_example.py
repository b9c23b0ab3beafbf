import numpy as np
from pydicom.data import get_testdata_file

from ecglib import read_ecg
from ecglib.datasets.example import resting_example


def test_the_resting_example_is_what_the_reader_finds_in_its_file():
    read = read_ecg(get_testdata_file("waveform_ecg.dcm", download=False))
    ecg = resting_example()
    assert (ecg.fs, ecg.leads, ecg.age, ecg.sex) == (read.fs, read.leads, read.age, read.sex)
    np.testing.assert_array_equal(ecg.signal, read.signal)
