import json

import wfdb
from click.testing import CliRunner

from ecglib.cli import main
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
    assert "<h1>&lt;img src=x&gt;" in page and "QRS onset" in page and "Not run" in page
    for text in ("<img src=x", "0012345678", "1931-02", "b>Placeholder", ": Placeh", str(tmp_path)):
        assert text not in page
    assert earlier.read_text() == "mine"
