"""Tables of samples. The property tests are derandomised, so every run draws the same cases."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ecglib import read_ecg
from ecglib.datasets.simulate import simulate_ecg
from ecglib.io import samples
from ecglib.record import INDEPENDENT_LEADS, TWELVE_LEADS

SIGNAL = simulate_ecg("NN", fs=250).ecg.signal[:450].round(3)
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=120,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
pytestmark = pytest.mark.filterwarnings("error")


def write(folder, text, encoding="utf-8"):
    (folder / "ecg.csv").write_bytes(text.encode(encoding))
    return folder / "ecg.csv"


def column(header, values=SIGNAL[:, 1], style="{:.3f}"):
    return header + "\n" + "".join(style.format(v, i=i) + "\n" for i, v in enumerate(values))


@seeded
@given(
    leads=st.sampled_from([TWELVE_LEADS, INDEPENDENT_LEADS, ("II", "V1"), ("I",)]).flatmap(
        st.permutations
    ),
    spelling=st.sampled_from([str, str.lower, str.upper, "Lead {}".format, "ECG_{}".format]),
    unit=st.sampled_from([("mV", 1), ("µV", 1e3), ("uV", 1e3), ("V", 1e-3)]),
    unit_place=st.sampled_from(["{} ({})", "{} [{}]", "{}_{}", "row", "title", "argument"]),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
    first=st.sampled_from([None, "time_s", "Time (ms)", "t", "index", ""]),
    fs=st.sampled_from([100, 250, 360, 500, 512]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    titles=st.sampled_from(
        [
            [],
            ["Export für Zoë"],
            ["# made by a program", "", "Ward 7"],
            ["Age,54", "Bed;3", "Room\t2"],
        ]
    ),
    empty_rows=st.lists(st.integers(0, len(SIGNAL)), max_size=3),
    quoted=st.booleans(),
    remarks=st.sampled_from([None, "", "seen"]),
)
def test_every_way_of_writing_a_table_reads_the_same(
    tmp_path, leads, spelling, unit, unit_place, marks, first, fs, encoding, newline, titles,
    empty_rows, quoted, remarks,
):  # fmt: skip
    (delimiter, decimal), (unit_name, scale) = marks, unit
    expected = SIGNAL[:, [TWELVE_LEADS.index(lead) for lead in leads]]
    header = [spelling(lead) for lead in leads]
    if "{}" in unit_place:
        header = [unit_place.format(label, unit_name) for label in header]
    rows = [[f"{value * scale:.6f}" for value in row] for row in expected]
    if first is not None:
        step = {"Time (ms)": 1000 / fs, "index": 1, "": 1}.get(first, 1 / fs)
        rows = [[f"{i * step:.3f}".removesuffix(".000"), *row] for i, row in enumerate(rows)]
        header.insert(0, first)
    rows = [[cell.replace(".", decimal) for cell in row] for row in rows]
    if remarks is not None:
        header, rows = [*header, "Remarks"], [[*row, remarks] for row in rows]
    for position in empty_rows:
        rows.insert(position, [""] * len(header))
    if unit_place == "row":
        rows.insert(0, [""] * (first is not None) + [unit_name] * len(leads))
    lines = [delimiter.join(f'"{c}"' if quoted else c for c in row) for row in [header, *rows]]
    titles = [*titles, f"Units: {unit_name}"] if unit_place == "title" else titles
    path = write(tmp_path, newline.join([*titles, *lines]) + newline, encoding)

    rate = fs if first in (None, "index", "") else None
    ecg = read_ecg(path, rate, unit_name if unit_place == "argument" else None)
    assert ecg.fs == fs
    np.testing.assert_allclose(ecg.pick(*leads).signal, expected, atol=1e-9)


@seeded
@given(st.one_of(st.binary(max_size=300), st.text('01.,;-\n "IeV', max_size=80).map(str.encode)))
def test_any_bytes_give_an_ecg_or_one_line(tmp_path, content):
    (tmp_path / "ecg.csv").write_bytes(content)
    try:
        ecg = read_ecg(tmp_path / "ecg.csv", 500, "mV")
    except ValueError as error:
        assert str(error).startswith(f"Cannot read {tmp_path}") and "\n" not in str(error)
    else:
        assert 0 < len(ecg.signal) <= len(content)


@pytest.mark.parametrize(
    ("titles", "decimal"),
    [
        (
            'Name,A\nDate of Birth,"Jan 1, 1970"\nSample Rate,512 hertz\n\nLead,Lead I\nUnit,µV\n',
            ".",
        ),
        ("Name,A\nMessrate,512 Hertz\n\n\nAbleitung,Ableitung I\nEinheit,µV\n", ","),
    ],
)
def test_a_watch_export(tmp_path, titles, decimal):
    text = titles + column("", 1000 * SIGNAL[:, 0] + 0.25).replace(".", decimal)
    ecg = read_ecg(write(tmp_path, text))
    assert (ecg.fs, ecg.leads) == (512, ("I",))
    np.testing.assert_allclose(ecg.lead("I"), SIGNAL[:, 0] + 0.00025)


def test_physionet_text_with_clock_times(tmp_path):
    rows = [f"'0:{i / 360:06.3f}',{a},{b}" for i, (a, b) in enumerate(SIGNAL[:, :2])]
    text = "\n".join(["'Elapsed time','MLII','V5'", "'hh:mm:ss.mmm','mV','mV'", *rows])
    ecg = read_ecg(write(tmp_path, text))
    assert (ecg.fs, ecg.leads) == (360, ("MLII", "V5"))


@pytest.mark.parametrize(("scale", "unit"), [(1, "mV"), (1e-3, "V"), (1000.5, "uV")])
def test_an_unstated_unit_is_inferred_aloud(tmp_path, scale, unit):
    path = write(tmp_path, column("II", SIGNAL[:, 1] * scale, "{:.7f}"))
    with pytest.warns(UserWarning, match=f"read as {unit},"):
        np.testing.assert_allclose(read_ecg(path, 250).lead("II"), SIGNAL[:, 1], rtol=1e-3)


def test_what_the_file_states_outranks_the_flags(tmp_path):
    path = write(tmp_path, column("fs = 250\nII (mV)"))
    with pytest.warns(UserWarning, match="was not used") as caught:
        ecg = read_ecg(path, 500, "uV")
    assert (len(caught), ecg.fs, ecg.signal.max()) == (2, 250, SIGNAL[:, 1].max())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (column("II (mV)"), "no sampling rate.*--fs"),
        (column("time,II (mV)", style="{i},{:.3f}"), "no sampling rate.*--fs"),
        (column("fs=250\nII", 1000 * SIGNAL[:, 1], "{:.0f}"), "counts.*--units uV"),
        (column("fs=250\nII", 50.5 * SIGNAL[:, 1]), "fits none.*--units"),
        (column("fs=250", style="{0:.3f},{0:.3f}"), "2 columns have no names.*--leads"),
        (column("fs=250\nII,Lead II", style="{0:.3f},{0:.3f}"), "two channels are named II"),
        (column("fs=50\nII (mV)"), "50 Hz, outside"),
        (column("time_s,II", style="{i}e-2,{:.3f}") + "9,0.1\n", "uneven near sample 450"),
        (column("I,II", style="{0:.3f},{0:.3f}") + "0.1", "line 452 is cut short"),
        (column("I,II", style="{0:.3f},{0:.3f}") + "1,2,3", "line 452 has 3 cells"),
        (column("II") + "oops\n", "line 452 has 'oops'"),
        ("I,II,V1\n#DIV/0!,1,2\n" + "1,2,3\n" * 9, "line 2 has '#DIV/0!'"),
        ("t,ecg\n0,#DIV/0!\n" + "1,2\n" * 9, "line 2 has '#DIV/0!'"),
        (column("fs=250\npkt", style="{i}"), "none of its channels is an ECG lead"),
        (column("II") + "inf\n", "line 452 has 'inf'"),
        ("I;II\n12;30\n1.250;40\n700;-35\n", "1.250 could separate thousands"),
        (",".join(["0.1"] * 5000), "must be a column"),
        ("Dear reader,\nthis is a letter.\n", "not a table of numbers"),
        ("", "empty"),
    ],
    ids=lambda value: value[:20],
)
def test_what_cannot_be_known_is_not_guessed(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read_ecg(write(tmp_path, text))


def test_a_row_of_dashes_is_not_the_header_and_an_empty_lead_is_a_gap(tmp_path):
    text = column("time,II,V1\ns,-,-", style="{i}e-2,{:.3f},")
    ecg = read_ecg(write(tmp_path, text), units="mV")
    assert (ecg.fs, ecg.leads) == (100, ("II", "V1"))
    assert np.isnan(ecg.lead("V1")).all()


def test_leads_can_be_named_or_left_out(tmp_path):
    rows = [range(3), *SIGNAL[:, :3]]  # the header that pandas makes up
    path = write(tmp_path, "\n".join(" ".join(map(str, row)) for row in rows))
    ecg = read_ecg(path, 250, "mV", ["v1", "-", "II"])
    assert ecg.leads == ("V1", "II")
    np.testing.assert_allclose(ecg.signal, SIGNAL[:, [0, 2]])


def test_empty_cells_are_gaps_and_blocks_join_up(tmp_path, monkeypatch):
    monkeypatch.setattr(samples, "_BLOCK", 100)
    rows = [f"{a},{b}" for a, b in SIGNAL[:, :2]]
    rows[430:433] = ["0.5,", "NaN,NaN", ",−0.5"]
    ecg = read_ecg(write(tmp_path, "\n".join(["I,II", *rows])), 250, "mV")
    expected = SIGNAL[:, :2].copy()
    expected[430:433] = [[0.5, np.nan], [np.nan, np.nan], [np.nan, -0.5]]
    np.testing.assert_allclose(ecg.signal, expected)


def test_an_oversized_table_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2_100_000_000)  # sparse
    with pytest.raises(ValueError, match="limit of 2,000 MB"):
        read_ecg(tmp_path / "huge.csv")


@pytest.mark.parametrize(
    "header",
    [
        "II\uff08mV\uff09,V1\uff08mV\uff09",
        "\u2161 (\u33b7),\uff36\uff11\u3000(\u33b7)",
        "\u2161导联(mV)\uff0cV1誘導(mV)",
    ],
)
def test_a_header_from_an_east_asian_keyboard(tmp_path, header):
    rows = [f"{a},{b}" for a, b in SIGNAL[:, [1, 6]]]
    ecg = read_ecg(write(tmp_path, "\n".join(["fs\uff1a250\u3390", header, *rows])))
    assert (ecg.fs, ecg.leads) == (250, ("II", "V1"))
    np.testing.assert_allclose(ecg.signal, SIGNAL[:, [1, 6]])
