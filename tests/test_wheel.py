"""The package as a user gets it: built, and installed in a new environment away from here."""

import json
import subprocess
import sys
import zipfile

import pytest

from ecglib.publishing.chapters import chapter_names
from ecglib.storage import book_home


@pytest.mark.wheel
def test_an_installed_wheel_interprets_reports_and_builds_the_book(tmp_path, monkeypatch):
    def run(program, *arguments):
        command = [tmp_path / "env/bin" / program, *arguments]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    home = book_home()
    for variable in ("PYTHONPATH", "ECGLIB_BOOK"):
        monkeypatch.delenv(variable, raising=False)
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    run("pip", "wheel", "--no-deps", home)
    (wheel,) = tmp_path.glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {f"ecglib/_book/notebooks/{name}.py" for name in chapter_names()} <= set(names)
    assert not [name for name in names if name.endswith((".ipynb", ".pyc", ".lock"))]
    run("pip", "install", "--no-compile", "--constraint", home / "constraints.txt", wheel)

    run("ecglib", "simulate", "a.csv")
    result = json.loads(run("ecglib", "interpret", "a.csv", "--json", "--report", "reports"))
    assert len(result["statements"]) == 12
    assert 'class="trace"' in (tmp_path / result["report"]).read_text()
    run("ecglib", "book", "ecg_data", "--out", "mine")
    assert "This run used simulated" in (tmp_path / "mine/html/notebooks/ecg_data.html").read_text()
    assert not list((tmp_path / "env").glob("lib/*/site-packages/ecglib/**/*.ipynb"))
