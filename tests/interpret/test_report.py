import json
import re

import pytest
import wfdb
from click.testing import CliRunner

from ecglib.cli import main
from ecglib.datasets.example import write_csv
from ecglib.datasets.simulate import simulate_ecg


def test_a_report_holds_no_identity_and_no_markup_from_the_file(tmp_path):
    ecg = simulate_ecg().ecg
    comments = ["Name: Placeholder", "ID: 0012345678", "Born: 1931-02-03"]
    names = [*ecg.leads[:11], "<b>Placeholder"]
    options = {"fmt": ["16"] * 12, "comments": comments, "write_dir": str(tmp_path)}
    wfdb.wrsamp("a", 500, ["mV"] * 12, names, ecg.signal.copy(), **options)
    file = (tmp_path / "a.hea").rename(tmp_path / "<img src=x> {a} \"'.hea")
    (tmp_path / "out").mkdir()
    (earlier := tmp_path / "out" / f"{file.stem}.html").write_text("mine")

    arguments = ["interpret", str(file), "--json", "--report", str(tmp_path / "out")]
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 0, result.output
    page = (tmp_path / json.loads(result.stdout)["report"]).read_text()
    assert "<h1>&lt;img src=x&gt;" in page and "<li>QRS " in page and "25 mm/s, 10 mm/mV" in page
    for text in ("<img src=x", "0012345678", "1931-02", "b>Placeholder", ": Placeh", str(tmp_path)):
        assert text not in page
    assert earlier.read_text() == "mine"


def reported(ecg, folder):
    write_csv(ecg, folder / "a.csv", "Simulated")
    CliRunner().invoke(main, ["interpret", str(folder / "a.csv"), "--report", str(folder)])
    return (folder / "a.html").read_text()


def test_a_short_recording_is_drawn_to_its_end(tmp_path):
    page = reported(simulate_ecg("N" * 50, 250).ecg.pick("II").crop(0, 34), tmp_path)
    assert "This strip is 30.0 to 34.0 s" in page


def test_a_holter_shows_a_beat_from_long_after_its_start(tmp_path):
    simulated = simulate_ecg("N" * 450 + "V" + "N" * 30, 250, 80, noise=0.01)
    page = reported(simulated.ecg.pick("II"), tmp_path)
    shown = re.search(r"<h3>1 beats?: [^<]*ventric.*?One of them: ([\d.]+) to", page)
    assert float(shown[1]) + 0.2 == pytest.approx(simulated.samples[450] / 250, abs=0.15)


@pytest.mark.parametrize("fault", ["the folder is a file", "the disk is full"])
def test_the_findings_survive_a_report_that_cannot_be_written(tmp_path, monkeypatch, fault):
    def refuse(path):
        raise OSError("No space left on device")

    write_csv(simulate_ecg().ecg, tmp_path / "a.csv", "Simulated")
    if fault == "the folder is a file":
        (tmp_path / "out").write_text("mine")
    else:
        monkeypatch.setattr("ecglib.charts.pages.atomic_path", refuse)
    arguments = ["interpret", str(tmp_path / "a.csv"), "--report", str(tmp_path / "out")]
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 1
    assert "QRS " in result.stdout and "No report for" in result.stderr
    assert not list(tmp_path.rglob("*.html"))
