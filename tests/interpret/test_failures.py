"""When we fail or are stopped, no work is lost and no file is blamed."""

import os
import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner

from ecglib.cli import main
from ecglib.datasets.example import write_example
from ecglib.interpret import batch
from ecglib.interpret.cohort import as_row, cohort_table


@pytest.fixture
def files(tmp_path):
    for name in "ab":
        write_example(tmp_path / f"{name}.csv")
    return [str(tmp_path / f"{name}.csv") for name in "ab"]


def test_a_table_that_cannot_be_written_is_refused_before_any_work(files):
    result = CliRunner().invoke(main, ["interpret", *files, "--csv", f"{files[0]}/table.csv"])
    assert result.exit_code == 2 and "cannot be written" in result.output
    assert "beats a minute" not in result.output


def test_an_interruption_keeps_the_rows_so_far_and_the_earlier_table(files, tmp_path, monkeypatch):
    def interrupted(*arguments):
        yield {"file": "first", "error": "a reason"}
        raise KeyboardInterrupt

    monkeypatch.setattr(batch, "interpret_files", interrupted)
    (table := tmp_path / "table.csv").write_text("file,priority\nearlier,normal\n")
    assert CliRunner().invoke(main, ["interpret", *files, "--csv", str(table)]).exit_code
    assert pd.read_csv(tmp_path / "table.partial.csv")["file"].tolist() == ["first"]
    assert "earlier" in table.read_text()


def test_our_own_failure_is_not_blamed_on_the_file(files, monkeypatch):
    def broken(*arguments):
        raise EOFError("Ran out of input")

    monkeypatch.setattr(batch, "interpret", broken)
    errors = [result["error"] for result in batch.interpret_files(files)]
    assert len(errors) == 2 and all(error.startswith("ecglib itself failed") for error in errors)


def test_a_damaged_cache_of_machine_code_is_made_again(tmp_path):
    script = (
        "from ecglib.compiling import compiled\n@compiled()\ndef f(x): return x + 1\nprint(f(1))"
    )
    (tmp_path / "loop.py").write_text(script)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "numba")}
    command = [sys.executable, tmp_path / "loop.py"]
    subprocess.run(command, env=environment, check=True)
    stored = list((tmp_path / "numba").rglob("*.nb?"))
    for file in stored:
        os.truncate(file, 20)
    assert stored and subprocess.check_output(command, env=environment, text=True) == "2\n"


def test_the_rows_to_review_are_sorted_by_their_gravest_reason():
    results = [{"file": f"g{n}", "priority": "review", "gravity": n} for n in (7, 1, 4)]
    assert cohort_table(list(map(as_row, results)))["file"].tolist() == ["g1", "g4", "g7"]
