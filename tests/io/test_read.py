"""The binary and XML formats, on files written here from a simulated ECG."""

import base64
import zlib

import edfio
import numpy as np
import pytest
import wfdb

from ecglib import read_ecg
from ecglib.datasets.simulate import simulate_ecg
from ecglib.io.leads import name_channels
from ecglib.io.read import find_recordings, open_recording
from ecglib.record import CHEST_LEADS, INDEPENDENT_LEADS, TWELVE_LEADS

ECG = simulate_ecg("NNNN", noise=0).ecg.crop(0, 3)


def write_wfdb(folder, leads=TWELVE_LEADS, units=None):
    signal, units = ECG.signal[:, : len(leads)], units or ["mV"] * len(leads)
    options = {"fmt": ["16"] * len(leads), "comments": ["Age: 61", "Sex: Female"]}
    wfdb.wrsamp("a", 500, units, list(leads), signal, write_dir=str(folder), **options)
    return folder / "a.hea"


def write_edf(folder):
    signals = [
        edfio.EdfSignal(np.arange(30.0), 10, label="EEG C3", physical_dimension="uV"),
        edfio.EdfSignal(1000 * ECG.lead("II"), 500, label="ECG II", physical_dimension="uV"),
    ]
    edfio.Edf(signals).write(folder / "a.edf")
    return folder / "a.edf"


def write_muse(folder, checksum=zlib.crc32):
    def lead(name):
        counts = np.rint(1000 * ECG.lead(name) / 4.88).astype("<i2").tobytes()
        return (
            f"<LeadData><LeadID>{name}</LeadID><LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits>"
            "<LeadAmplitudeUnitsPerBit>4.88</LeadAmplitudeUnitsPerBit>"
            f"<LeadDataCRC32>{checksum(counts)}</LeadDataCRC32>"
            f"<WaveFormData>{base64.b64encode(counts).decode()}</WaveFormData></LeadData>"
        )

    (folder / "a.xml").write_text(
        "<?xml version='1.0'?><RestingECG><PatientDemographics><PatientID>X1</PatientID>"
        "</PatientDemographics><Waveform><WaveformType>Rhythm</WaveformType><SampleBase>500"
        f"</SampleBase>{''.join(map(lead, INDEPENDENT_LEADS))}</Waveform></RestingECG>"
    )
    return folder / "a.xml"


@pytest.mark.parametrize("name", ["a", "a.hea", "a.dat"])
def test_a_wfdb_record_by_any_of_its_names(tmp_path, name):
    write_wfdb(tmp_path)
    ecg = read_ecg(tmp_path / name)
    assert (ecg.fs, ecg.leads, ecg.age, ecg.sex) == (500, TWELVE_LEADS, 61, "female")
    np.testing.assert_allclose(ecg.signal, ECG.signal, atol=1e-3)


def test_other_signals_are_left_out(tmp_path):
    path = write_wfdb(tmp_path, ["II", "V", "PLETH"], ["mV", "mV", "NU"])
    assert read_ecg(path).leads == ("II", "V")


def test_a_micro_sign_in_a_header_is_not_lost(tmp_path):
    path = write_wfdb(tmp_path)
    path.write_text(path.read_text().replace("/mV", "/µV"), encoding="utf-8")
    np.testing.assert_allclose(1000 * read_ecg(path).signal, ECG.signal, atol=1e-3)


def test_edf_beside_a_slower_channel(tmp_path):
    ecg = read_ecg(write_edf(tmp_path))
    assert (ecg.fs, ecg.leads) == (500, ("II",))
    np.testing.assert_allclose(ecg.lead("II"), ECG.lead("II"), atol=1e-3)


def test_eight_stored_leads_become_twelve_at_the_stated_scale(tmp_path):
    ecg = read_ecg(write_muse(tmp_path))
    assert ecg.leads == TWELVE_LEADS
    np.testing.assert_allclose(ecg.signal, ECG.signal, atol=0.005)


def test_a_wrong_checksum_is_refused(tmp_path):
    with pytest.raises(ValueError, match="checksum"):
        read_ecg(write_muse(tmp_path, checksum=len))


@pytest.mark.parametrize("write", [write_wfdb, write_edf, write_muse])
def test_a_piece_equals_that_part_of_the_whole(tmp_path, write):
    recording = open_recording(write(tmp_path))
    np.testing.assert_array_equal(recording.ecg(333, 777).signal, recording.ecg().signal[333:777])


@pytest.mark.parametrize("share", [0.1, 0.5, 0.7])
@pytest.mark.parametrize("name", ["a.hea", "a.dat", "a.edf", "a.xml"])
def test_a_truncated_file_gives_one_line(tmp_path, name, share):
    write_wfdb(tmp_path), write_edf(tmp_path), write_muse(tmp_path)
    content = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match=r"^Cannot read [^\n]*cut short[^\n]*$"):
        read_ecg(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.png", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not in any of the formats"),
        ("a.xml", b"<html></html>", "holds no ECG"),
        ("a.edf", b"hello", "does not start as an EDF"),
        ("a.dat", b"\0\1" * 50, "needs its header, a.hea"),
        ("a.hea", b"a 1 500 100\nb.dat 16 200 16 0 0 0 0 II\n", "b.dat, which is missing"),
    ],
)
def test_a_foreign_file_is_named_as_such(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read_ecg(tmp_path / name)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("a 1 100 70000000\na.dat 16 200 16 0 0 0 0 II", "limit of 7 days"),
        ("a 1\na.dat 16 200 16 0 0 0 0 II", "no sampling rate"),
    ],
)
def test_a_header_beyond_the_limits_or_without_a_rate(tmp_path, header, message):
    (tmp_path / "a.hea").write_text(header)
    with (tmp_path / "a.dat").open("wb") as file:
        file.truncate(140_000_000)  # sparse
    with pytest.raises(ValueError, match=message):
        read_ecg(tmp_path / "a")


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        (["DI", "lead_ii", "MDC_ECG_LEAD_AVR", "C1", "ECG-V2"], ["I", "II", "aVR", "V1", "V2"]),
        (["Lead 1", "Lead 2", *CHEST_LEADS], ["I", "II", *CHEST_LEADS]),
        (["Lead 1", "Lead 2"], ["ch1", "ch2"]),
        (["C3", "EOG left", "EKG"], ["ECG"]),
        (["ECG", "ECG"], ["ECG1", "ECG2"]),
        (["\u2160", "ECG \u2161", "\u2162誘導"], ["I", "II", "III"]),
    ],
)
def test_aliases(labels, names):
    assert list(name_channels(labels).values()) == names


def test_a_folder_lists_each_record_once(tmp_path):
    (tmp_path / "below").mkdir()
    write_wfdb(tmp_path), write_edf(tmp_path / "below")
    (tmp_path / "._a.hea").touch()
    (tmp_path / "1.2.840").write_bytes(bytes(128) + b"DICM")
    (tmp_path / "RECORDS").write_text("a")
    assert [path.name for path in find_recordings(tmp_path)] == ["1.2.840", "a.hea", "a.edf"]
