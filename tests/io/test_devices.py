"""Files as devices and programs write them, each built here from a simulated ECG."""

import binascii
import gzip
import json
import os
import struct
import subprocess
import sys
import warnings
import zipfile
from datetime import date

import edfio
import numpy as np
import openpyxl
import pydicom
import pytest
import wfdb
from pydicom.dataset import Dataset, FileMetaDataset
from scipy.io import savemat

from ecglib import read_ecg
from ecglib.datasets.simulate import simulate_ecg
from ecglib.io.read import find_recordings, open_recording
from ecglib.record import TWELVE_LEADS

MICROVOLTS = np.rint(1000 * simulate_ecg("NNNN").ecg.signal[:1500]).astype("<i2")
MV = MICROVOLTS / 1000
II = MV[:, 1]


def check(path, expected, names, fs=500, note=None, tolerance=1e-3, **flags):
    with warnings.catch_warnings(record=True, action="always") as caught:
        ecg = read_ecg(path, **flags)
    notes = " ".join(str(w.message) for w in caught if w.category is UserWarning)
    assert (ecg.fs, ecg.leads) == (fs, tuple(names))
    np.testing.assert_allclose(ecg.signal, np.reshape(expected, ecg.signal.shape), atol=tolerance)
    assert note in notes if note else notes == ""
    return ecg


def table(folder, titles, rows, name="a.csv"):
    (folder / name).write_text("\n".join([titles, *rows]) + "\n", encoding="utf-8")
    return folder / name


@pytest.mark.parametrize(
    ("titles", "number"),
    [
        ("Frequenza di campionamento,511,562 hertz\n\nDerivazione,Derivazione I\nUnità,µV\n", "{}"),
        ('Fréquence,"511,562\xa0hertz"\nDérivation,Dérivation\xa0I\nUnité,µV', '"{}"'),
        ("Частота,511,562 Гц\nОтведение,Отведение I\nЕдиница,мкВ", "{}"),
        ("Näytetaajuus;511,562 hertsiä\nKytkentä;Kytkentä I\nYksikkö;µV", "{}"),
        ("サンプルレート,511.562ヘルツ\nリード,リードI\n単位,µV", None),
    ],
)
def test_a_watch_in_any_language(tmp_path, titles, number):
    cells = [f"{v + 0.125:.3f}" for v in MICROVOLTS[:, 0]]
    rows = [number.format(c.replace(".", ",").replace("-", "−")) if number else c for c in cells]
    path = table(tmp_path, f'A,B\nC,"Watch6,2"\n{titles}', rows)
    check(path, MV[:, 0] + 0.000125, ["I"], 511.562, tolerance=1e-9)


@pytest.mark.parametrize(
    ("label", "first", "step", "note"),
    [
        ("timestamp", 81_234_567, 2000, "read as microseconds"),
        ("time", 1_699_636_646_177_065_964, 2_000_000, "read as nanoseconds"),
        ("unix", 1_700_000_000_000, 2, "read as milliseconds"),
        ("epoch", 1_700_000_000, 0.002, None),
        ("sensor timestamp [ns]", 599_616_000_000_000_000, 2_000_000, None),
        ("rtc", 5000, 2000, "read as microseconds"),
    ],
)
def test_times_in_any_unit(tmp_path, label, first, step, note):
    path = table(tmp_path, f"{label},ecg_mV", (f"{first + i * step},{v}" for i, v in enumerate(II)))
    check(path, II, ["ECG"], note=note)


@pytest.mark.parametrize(
    ("label", "cell", "note"),
    [
        ("pkt", lambda i: i % 256, None),
        ("ECG status", lambda i: i * 7 % 5, None),
        ("a", lambda i: i % 16, "only counts up"),
        ("a", lambda i: i // 10 % 256, "only counts up"),
        ("a", lambda i: 128 + (i > 200), "only a status"),
        ("a", lambda i: "" if i % 25 else 60 + i % 7, "mostly empty"),
    ],
)
def test_housekeeping_is_no_lead(tmp_path, label, cell, note):
    rows = (f"{v},{cell(i)}".rstrip(",") for i, v in enumerate(II))
    path = table(tmp_path, f"fs=500\nUnit: mV\nsensor,{label}", rows)
    check(path, II, ["ch1"], note=note)
    for leads in ("II", "II,-"):
        check(path, II, ["II"], leads=leads)


def test_a_chest_strap_with_two_clocks_and_a_lost_packet(tmp_path):
    rows = [
        f"2024-01-01T10:00:{i // 73 * 0.146:06.3f};{10**17 + i * 2_000_000};{v}"
        for i, v in enumerate(MICROVOLTS[:, 1])
    ]
    header = "Phone timestamp;sensor timestamp [ns];ecg [uV]"
    expected = np.where(np.arange(1500) // 73 == 9, np.nan, II)
    check(table(tmp_path, header, rows[:657] + rows[730:]), expected, ["ECG"], note="73 samples")


def test_shimmer(tmp_path):
    names = ["Timestamp_Unix", "ECG_EMG_Status1", "Accel_X", "ECG_LL-RA_24BIT", "ECG_LA-RA_24BIT"]
    header = "\t".join(f"S_1_{name}_CAL" for name in names) + "\tS_1_ECG_LA-RA_24BIT_UNCAL\t"
    titles = f'"sep=\t"\n{header}\nms\tno_units\tm/(s^2)\tmV\tmV\tno_units\t'
    rows = (
        f"{17e11 + 2 * i}\t128.0\t{a}\t{b}\t{a}\t{a * 99}\t" for i, (a, b) in enumerate(MV[:, :2])
    )
    check(table(tmp_path, titles, rows), MV[:, [1, 0]], ["II", "I"])


@pytest.mark.parametrize(
    ("device", "bits", "span"), [("bitalino", 10, 3), ("biosignalsplux", 16, 3 / 1.019)]
)
def test_opensignals(tmp_path, device, bits, span):
    about = {"sensor": ["EDA", "ECGBIT"], "column": ["nSeq", "DI", "A1", "A2"], "device": device}
    about |= {"sampling rate": 500, "resolution": [4, 1, bits, bits][2 * (bits > 10) :]}
    titles = f"# OpenSignals Text File Format\n# {json.dumps({'00': about})}\n# EndOfHeader"
    rows = (
        f"{i % 16}\t0\t{i % 9}\t{round((v / span + 0.5) * 2**bits)}\t" for i, v in enumerate(II)
    )
    check(table(tmp_path, titles, rows, "a.txt"), II, ["ECG"], tolerance=0.002)


def test_counts_need_their_gain(tmp_path):
    path = table(tmp_path, "fs=500\nII", (f"{1024 + 200 * v:.0f}" for v in II))
    with pytest.raises(ValueError, match="--gain COUNTS_PER_MV"):
        read_ecg(path)
    check(path, II + 5.12, ["II"], tolerance=0.003, gain=200)
    check(table(tmp_path, "fs=500\nII (mV)", map(str, II)), II, ["II"], note="not used", gain=200)


@pytest.mark.parametrize("n_leads", [1, 6])
def test_kardia(tmp_path, n_leads):
    blocks = [(b"info", bytes(264)), (b"fmt ", struct.pack("<BHHBH", 1, 500, 500, 2, 0))]
    blocks += [
        (b"ecg" + b" 23456"[i : i + 1], (2 * MICROVOLTS[:, i]).tobytes()) for i in range(n_leads)
    ]
    parts = [
        struct.pack("<4sI", name, len(body)) + body for name, body in [*blocks, (b"avg ", bytes(9))]
    ]
    content = b"ALIVE\0\0\0\4\0\0\0" + b"".join(p + struct.pack("<I", sum(p)) for p in parts)
    (path := tmp_path / "a.atc").write_bytes(content)
    check(path, MV[:, :n_leads], TWELVE_LEADS[:n_leads])
    for spoilt, cause in [
        (content[:999], "cut short"),
        (content.replace(b"\xf4\1", b"\xf5\1"), "checksum"),
    ]:
        path.write_bytes(spoilt)
        with pytest.raises(ValueError, match=cause):
            read_ecg(path)


@pytest.mark.parametrize("encoding", ["iso-8859-1", "utf-16"])
def test_cardiosoft_gives_the_strip_and_not_the_median(tmp_path, encoding):
    def part(tag, signal):
        waves = "".join(
            f'<WaveformData lead="{lead}">\n\t{",".join(map(str, values // 5))}\n</WaveformData>'
            for lead, values in zip(TWELVE_LEADS, signal.T, strict=True)
        )
        about = '<SampleRate>500</SampleRate><Resolution units="uVperLsb">5</Resolution>'
        return f"<{tag}>{about}{waves}</{tag}>"

    body = part("MedianSamples", MICROVOLTS[:600]) + part("StripData", MICROVOLTS)
    text = f'<?xml version="1.0" encoding="{encoding}"?><CardiologyXML>{body}</CardiologyXML>'
    (tmp_path / "a.xml").write_text(text, encoding=encoding)
    check(tmp_path / "a.xml", MV, TWELVE_LEADS, tolerance=0.005)


def dataset(**fields):
    (made := Dataset()).update(fields)
    return made


def write_dicom(path, groups, **patient):
    def group(start, leads, signal):
        unit = [dataset(CodeValue="uV", CodingSchemeDesignator="UCUM", CodeMeaning="microvolt")]
        channels = [
            dataset(
                ChannelSourceSequence=[dataset(CodeMeaning=f"Lead {lead}")],
                ChannelSensitivity=1,
                ChannelSensitivityUnitsSequence=unit,
            )
            for lead in leads
        ]
        return dataset(
            MultiplexGroupTimeOffset=1000 * start,
            WaveformOriginality="ORIGINAL" if len(signal) > 600 else "DERIVED",
            NumberOfWaveformChannels=len(leads),
            NumberOfWaveformSamples=len(signal),
            SamplingFrequency=500,
            ChannelDefinitionSequence=channels,
            WaveformBitsAllocated=16,
            WaveformSampleInterpretation="SS",
            WaveformData=signal.tobytes(),
        )

    file = dataset(SOPClassUID=pydicom.uid.TwelveLeadECGWaveformStorage, SOPInstanceUID="1.2")
    file.Modality, file.WaveformSequence = "ECG", [group(*g) for g in groups]
    file.update(patient)
    file.file_meta = FileMetaDataset(dataset(TransferSyntaxUID=pydicom.uid.ExplicitVRLittleEndian))
    file.save_as(path, enforce_file_format=True)


def write_hl7(path, groups, patient=""):
    def sequence(code, value):
        inner = f'<code code="{code}"/><value>{value}</value>'
        return f"<component><sequence>{inner}</sequence></component>"

    sets = ""
    for start, leads, signal in groups:
        time = f'<head value="2024010110000{start}.000"/><increment value="0.002" unit="s"/>'
        scale = '<origin value="0" unit="uV"/><scale value="1" unit="uV"/>'
        waves = [
            sequence(
                f"MDC_ECG_LEAD_{lead.upper()}", f"{scale}<digits>{' '.join(map(str, v))}</digits>"
            )
            for lead, v in zip(leads, signal.T, strict=True)
        ]
        body = sequence("TIME_ABSOLUTE", time) + "".join(waves)
        sets += f"<component><sequenceSet>{body}</sequenceSet></component>"
    series = f'<component><series><code code="RHYTHM"/>{sets}</series></component>'
    path.write_text(f'<AnnotatedECG xmlns="urn:hl7-org:v3">{patient}{series}</AnnotatedECG>')


@pytest.mark.parametrize(("name", "write"), [("a.dcm", write_dicom), ("a.xml", write_hl7)])
def test_groups_of_leads_are_joined_only_if_simultaneous(tmp_path, name, write):
    median, limbs = (0, TWELVE_LEADS, MICROVOLTS[:600]), (0, TWELVE_LEADS[:6], MICROVOLTS[:, :6])
    write(tmp_path / name, [median, limbs, (0, TWELVE_LEADS[6:], MICROVOLTS[:, 6:])])
    check(tmp_path / name, MV, TWELVE_LEADS)
    write(tmp_path / name, [median, limbs, (3, TWELVE_LEADS[6:9], MICROVOLTS[:, 6:9])])
    check(tmp_path / name, MV[:, :6], TWELVE_LEADS[:6], note="3 s of V1 V2 V3")


def write_scp(path, ranges=((1, 1500), (1, 1500)), patient=b""):
    def sealed(body):
        return struct.pack("<H", binascii.crc_hqx(body, 0xFFFF)) + body

    def section(number, body):
        mark = b"SCPECG" if number == 0 else bytes(6)
        return sealed(struct.pack("<HIBB", number, 16 + len(body), 20, 20) + mark + body)

    leads = b"\2\x14" + b"".join(struct.pack("<IIB", *r, n) for n, r in enumerate(ranges, 1))
    rhythm = struct.pack("<HHBBHH", 1000, 2000, 0, 0, 3000, 3000) + MICROVOLTS[:, :2].T.tobytes()
    sections = {1: section(1, patient + b"\xff\0\0\0"), 3: section(3, leads), 6: section(6, rhythm)}
    pointers, at = struct.pack("<HII", 0, 56, 7), 63
    for number, content in sections.items():
        pointers, at = pointers + struct.pack("<HII", number, len(content), at), at + len(content)
    body = section(0, pointers) + b"".join(sections.values())
    path.write_bytes(sealed(struct.pack("<I", 6 + len(body)) + body))
    return path


def test_scp_leads_that_follow_each_other_are_not_joined(tmp_path):
    check(write_scp(tmp_path / "a.scp", [(1, 1500), (1501, 3000)]), MV[:, 0], ["I"], note="of II")


@pytest.mark.parametrize(("age", "unit", "years"), [(0, 1, 0), (18, 2, 1.5), (26, 3, 0.5)])
def test_an_infants_age_in_scp(tmp_path, age, unit, years):
    path = write_scp(tmp_path / "a.scp", patient=struct.pack("<BHHB", 4, 3, age, unit))
    assert read_ecg(path).age == years


@pytest.mark.parametrize(
    ("patient", "years"),
    [
        ({"PatientAge": "018M"}, 1.5),
        ({"PatientAge": "000Y"}, 0),
        ({"PatientBirthDate": "20150601", "StudyDate": "20240101"}, 8),
    ],
)
def test_a_childs_age_in_dicom(tmp_path, patient, years):
    write_dicom(tmp_path / "a.dcm", [(0, TWELVE_LEADS, MICROVOLTS)], PatientSex="F", **patient)
    ecg = read_ecg(tmp_path / "a.dcm")
    assert (ecg.age, ecg.sex) == (years, "female")


def test_a_year_of_birth_in_hl7(tmp_path):
    about = '<effectiveTime><low value="20240101"/></effectiveTime><birthTime value="2015"/>'
    write_hl7(tmp_path / "a.xml", [(0, TWELVE_LEADS, MICROVOLTS)], about)
    assert read_ecg(tmp_path / "a.xml").age == 8


def test_a_watch_gives_the_age_from_its_two_dates(tmp_path):
    titles = 'Date of Birth,"Mar 5, 2012"\nRecorded Date,2024-01-01 10:00:00 +0100\n'
    titles += "Sample Rate,500 hertz\n\nLead,Lead I\nUnit,µV\n"
    assert read_ecg(table(tmp_path, titles, (f"{v}.5" for v in MICROVOLTS[:, 0]))).age == 11


def test_edf_gives_the_age_from_its_two_dates(tmp_path):
    edfio.Edf(
        [edfio.EdfSignal(II, 500, label="ECG II", physical_dimension="mV")],
        patient=edfio.Patient(sex="M", birthdate=date(2016, 5, 2)),
        recording=edfio.Recording(startdate=date(2024, 5, 1)),
    ).write(tmp_path / "a.edf")
    ecg = read_ecg(tmp_path / "a.edf")
    assert (ecg.age, ecg.sex) == (7, "male")


def write_ishne(path, counts):
    fields = np.zeros(261, "<i2")
    fields[66:72] = [1, 6, 2015, 1, 1, 2024]  # born, and recorded
    fields[78], fields[79:91], fields[103:115], fields[136] = 2, -9, -9, 500
    fields[79:81], fields[103:105] = [5, 6], 1000
    header = bytearray(fields.tobytes())
    header[:8] = b"ISHNE1.0"
    struct.pack_into("<4i", header, 10, 0, len(counts), 522, 522)
    struct.pack_into("<H", header, 8, binascii.crc_hqx(header[10:], 0xFFFF))
    path.write_bytes(header + counts.tobytes())
    return path


def test_ishne_marks_a_lead_fault_and_has_no_limit_of_size(tmp_path):
    counts = MICROVOLTS[:, :2].copy()
    counts[700:720, 1] = -32768
    path = write_ishne(tmp_path / "a.ecg", counts)
    assert check(path, np.where(counts == -32768, np.nan, MV[:, :2]), ["I", "II"]).age == 8
    os.truncate(path, 522 + 120_000_000)
    day = open_recording(path)
    assert day.duration == 60_000
    np.testing.assert_allclose(day.ecg(100, 600).signal, MV[100:600, :2])


@pytest.mark.parametrize("samples", [(1, 1500), (0, 1499), (0, 1500)])
def test_scp_counts_samples_from_one_or_from_zero(tmp_path, samples):
    content = write_scp(tmp_path / "a.scp", [samples] * 2).read_bytes()
    check(tmp_path / "a.scp", MV[:, :2], ["I", "II"])
    (tmp_path / "a.scp").write_bytes(content[:-1] + b"\x55")
    with pytest.raises(ValueError, match="checksum"):
        read_ecg(tmp_path / "a.scp")


def record(folder, header, samples, name="a"):
    (folder / f"{name}.hea").write_text(header)
    samples.tofile(folder / f"{name}.dat")
    return folder / f"{name}.hea"


def test_wfdb_with_several_samples_a_frame(tmp_path):
    frames = np.column_stack([MICROVOLTS[:, 1].reshape(-1, 4), np.zeros(375, "<i2")])
    lines = "a 2 125 375\na.dat 16x4 1000/mV 16 0 0 0 0 II\na.dat 16 1/mmHg 16 0 0 0 0 ABP\n"
    check(path := record(tmp_path, lines, frames), II, ["II"])
    np.testing.assert_allclose(open_recording(path).ecg(333, 777).lead("II"), II[333:777])


def test_wfdb_differences_are_right_in_any_piece(tmp_path):
    counts = MICROVOLTS[:, :2] // 10
    lines = [f"a.dat 8 100/mV 8 0 {counts[0, i]} 0 0 {lead}" for i, lead in enumerate(["I", "II"])]
    steps = np.diff(counts, axis=0, prepend=counts[:1]).astype("i1")
    path = record(tmp_path, "\n".join(["a 2 500 1500", *lines]), steps)
    check(path, wfdb.rdrecord(str(tmp_path / "a")).p_signal, ["I", "II"], tolerance=1e-9)
    np.testing.assert_allclose(open_recording(path).ecg(260, 777).signal, counts[260:777] / 100)


def test_wfdb_without_a_gain(tmp_path):
    path = record(tmp_path, "a 1 500 1500\na.dat 16 0 16 0 0 0 0 II", MICROVOLTS[:, 1].copy())
    check(path, 5 * II, ["II"], note="200 counts per mV were assumed")
    check(path, II, ["II"], gain=1000)


def test_wfdb_segments_give_only_the_leads_that_they_have(tmp_path):
    signal = "{}.dat 16 1000/mV 16 0 0 0 0 {}\n".format
    layout = "".join(f"~ 0 200/mV 16 0 0 0 0 {lead}\n" for lead in ("V", "I", "II"))
    (tmp_path / "a_layout.hea").write_text(f"a_layout 3 500 0\n{layout}")
    record(
        tmp_path, f"b 2 500 700\n{signal('b', 'I')}{signal('b', 'II')}", MICROVOLTS[:700, :2], "b"
    )
    record(tmp_path, f"c 1 500 700\n{signal('c', 'II')}", MICROVOLTS[800:, 1], "c")
    (tmp_path / "a.hea").write_text("a/4 3 500 1500\na_layout 0\nb 700\n~ 100\nc 700\n")
    expected = np.where(np.arange(1500) // 100 == 7, np.nan, II)
    check(tmp_path / "a.hea", expected, ["II"], note="some segments lack them: I.")


@pytest.mark.parametrize(
    "others", [["C3", "C4"], ["C3", "C4", "O1"], [*(f"C{n}" for n in range(1, 7)), "Cz"]]
)
@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
def test_a_sleep_studys_scalp_is_no_chest(tmp_path, name, others):
    file, signal = (edfio.Edf, edfio.EdfSignal) if name == "a.edf" else (edfio.Bdf, edfio.BdfSignal)
    waves = dict.fromkeys(others, MV[:, 0]) | {"ECG": II}
    file([signal(v, 500, label=k, physical_dimension="mV") for k, v in waves.items()]).write(
        tmp_path / name
    )
    check(tmp_path / name, II, ["ECG"])


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_arrays_either_way_round(tmp_path, turn):
    np.save(tmp_path / "a.npy", turn(MV))
    assert read_ecg(tmp_path / "a.npy", 500, "mV", TWELVE_LEADS).signal == pytest.approx(MV)
    content = {"ECG": {"sex": "Female", "age": 50, "data": turn(MV)}, "t": II, "Fs": 500}
    savemat(tmp_path / "a.mat", content, do_compression=True)
    ecg = read_ecg(tmp_path / "a.mat", units="mV", leads=TWELVE_LEADS)
    assert (ecg.fs, ecg.age, ecg.sex, ecg.signal) == (500, 50, "female", pytest.approx(MV))
    with pytest.raises(ValueError, match=r"12 channels have no names.*--leads"):
        read_ecg(tmp_path / "a.mat")


def test_no_pickle_is_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    np.save(tmp_path / "a.npy", np.array([Trap()]))
    with pytest.raises(ValueError, match="never loaded"):
        read_ecg(tmp_path / "a.npy")
    assert not (tmp_path / "sprung").exists()


def test_a_workbook_and_a_gzipped_table(tmp_path):
    expected = MV[:, :2].copy()
    expected[500, 1] = np.nan
    rows = [["time (s)", "I (mV)", "II (mV)"]]
    rows += [[i / 500, a, None if b != b else b] for i, (a, b) in enumerate(expected.tolist())]
    book = openpyxl.Workbook()
    book.active.append(["A cover sheet", 7])
    sheet = book.create_sheet()
    for row in [["A title"], *rows]:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    text = "\n".join(",".join("" if c is None else str(c) for c in row) for row in rows)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(text.encode("utf-16")))
    found = list(find_recordings(tmp_path))
    assert len(found) == 2
    for path in found:
        check(path, expected, ["I", "II"])


CAPPED = """
import resource, sys, psutil, openpyxl, scipy.io, ecglib.io.arrays, ecglib.io.packed
from ecglib import read_ecg
cap = psutil.Process().memory_info().vms + 80_000_000
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for path in sys.argv[1:]:
    try:
        read_ecg(path)
    except ValueError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_what_expands_too_far_is_refused_under_a_cap_on_memory(tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"0\n" * 5_000_000) * 300)
    savemat(tmp_path / "a.mat", {"ecg": np.zeros(15_000_000)}, do_compression=True)
    for name, part, size in [("a", "worksheets/sheet1", 210), ("b", "sharedStrings", 30)]:
        with zipfile.ZipFile(tmp_path / f"{name}.xlsx", "w", zipfile.ZIP_DEFLATED, True, 1) as book:
            book.writestr("xl/workbook.xml", "")
            book.writestr(f"xl/{part}.xml", bytes(size * 10**6))
    command = [sys.executable, "-c", CAPPED, *sorted(tmp_path.glob("?.*"))]
    lines = subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
    assert [line.split("the limit of ")[1].split()[0] for line in lines] == [
        "500",
        "100",
        "200",
        "20",
    ]


def test_a_padding_value_of_zero_leaves_true_zeros_alone(tmp_path):
    assert (MICROVOLTS[1:-1] == 0).any()
    write_dicom(tmp_path / "a.dcm", [(0, TWELVE_LEADS, MICROVOLTS)])
    file = pydicom.dcmread(tmp_path / "a.dcm")
    file.WaveformSequence[0].add_new("WaveformPaddingValue", "OW", bytes(2))
    file.save_as(tmp_path / "a.dcm")
    check(tmp_path / "a.dcm", MV, TWELVE_LEADS)


def test_a_monitors_pressure_channel_does_not_stop_its_ecg(tmp_path):
    def tag(number, body):
        return bytes([number, len(body)]) + body

    def channel(number, code, unit):
        facts = tag(0x09, struct.pack("<H", code)) + tag(0x04, struct.pack("<I", 1500))
        facts += tag(0x0C, struct.pack("<Bbh", unit, -6, 1))
        return b"\x3f" + tag(number, facts)

    samples = MICROVOLTS[:, [1, 0]].T.tobytes()
    header = tag(0x40, b"MFR Monitoring".ljust(32)) + tag(0x01, b"\1") + tag(0x08, b"\x14")
    header += tag(0x0B, struct.pack("<BbB", 1, -3, 2)) + tag(0x06, b"\1") + tag(0x05, b"\2")
    header += channel(0, code=2, unit=0) + channel(1, code=0xC00A, unit=1)  # II, and a pressure
    (tmp_path / "a.mwf").write_bytes(header + b"\x1e\x84" + struct.pack(">I", 6000) + samples)
    check(tmp_path / "a.mwf", II, ["II"])
    assert list(find_recordings(tmp_path)) == [tmp_path / "a.mwf"]


def test_wfdb_without_its_second_file_gives_the_leads_of_the_first(tmp_path):
    lines = [f"a.dat 16 1000/mV 16 0 0 0 0 {lead}" for lead in TWELVE_LEADS]
    lines += ["a.xyz 16 1000/mV 16 0 0 0 0 vx", "# Age: 7 months"]
    path = record(tmp_path, "\n".join(["a 13 500 1500", *lines]), MICROVOLTS)
    assert check(path, MV, TWELVE_LEADS, note="their file is missing").age == 0.58


def test_matlab_may_call_its_rate_curr_sample_rate(tmp_path):
    savemat(tmp_path / "a.mat", {"feats": MV.T, "curr_sample_rate": 500, "org_sample_rate": 1000})
    with warnings.catch_warnings(action="ignore"):
        assert read_ecg(tmp_path / "a.mat", leads=TWELVE_LEADS).fs == 500
