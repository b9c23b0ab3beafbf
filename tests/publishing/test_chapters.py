"""The real chapters. Running all of them is the job of `make book`."""

import shutil
import subprocess
import sys
from pathlib import Path

import jupytext
import nbformat
import papermill
import pytest

from ecglib.datasets.cpsc import load_cpsc2018
from ecglib.publishing.chapters import chapter_names, chapter_path, default_parameters
from ecglib.publishing.edits import unedited_home
from ecglib.publishing.execution import execute
from ecglib.publishing.results import read_notebook, read_results
from ecglib.storage import book_home


@pytest.mark.parametrize("name", chapter_names())
def test_papermill_sees_every_parameter(name, tmp_path):
    jupytext.write(jupytext.read(chapter_path(name)), tmp_path / "chapter.ipynb")
    seen = papermill.inspect_notebook(tmp_path / "chapter.ipynb")
    assert list(seen) == list(default_parameters(name))
    assert {"data", "full", "record", "seed"} <= set(seen) or name == "your_ecg"


@pytest.mark.parametrize("name", [name for name in chapter_names() if name != "your_ecg"])
def test_every_chapter_has_a_full_real_reference_run(name):
    results = read_results(name)
    for run in [results, *results["variants"].values()]:
        assert run["headline"]
        assert run["provenance"]["parameters"]["full"]
        assert not any("simulated" in dataset.lower() for dataset in run["provenance"]["data"])


@pytest.mark.real_data
def test_linh_runs_through_plain_papermill(tmp_path):
    jupytext.write(jupytext.read(chapter_path("linh_hermite_tsk")), tmp_path / "in.ipynb")
    command = [Path(sys.executable).with_name("papermill"), "in.ipynb", "out.ipynb"]
    subprocess.run([*command, "-p", "n_rules", "10"], cwd=tmp_path, check=True)
    notebook = nbformat.read(tmp_path / "out.ipynb", 4)
    assert notebook.metadata.papermill.parameters == {"n_rules": 10}
    assert "This run used real ECGs" in str(notebook)


@pytest.mark.real_data
def test_vranken_runs_on_cpsc2018_with_two_readers(tmp_path):
    table = load_cpsc2018().table
    names = table.index[table["fold"] == 10][:4]
    rows = [
        f"{name},{pair}" for name, pair in zip(names, ["a,a", "a,b", "b,b", "b,b"], strict=True)
    ]
    (tmp_path / "readers.csv").write_text("\n".join(["record,reader_1,reader_2", *rows]))
    parameters = {"dataset": "cpsc2018", "readers": str(tmp_path / "readers.csv")}
    execute("vranken_uncertainty", parameters, tmp_path)
    assert "agree on 75.0%. Kappa is 0.500" in (tmp_path / "vranken_uncertainty.ipynb").read_text()


FIFTH = """
def by_voltage(training, seed: int):
    from sklearn.linear_model import LogisticRegression

    def voltages(ecgs):
        return np.ptp(ecgs.signals(), axis=1)

    model = LogisticRegression().fit(voltages(training), training.table["label"])
    return lambda ecgs: Reading(np.log(model.predict_proba(voltages(ecgs)).clip(1e-9))[None])


CLASSIFIERS = {
    "voltage": by_voltage,
"""


@pytest.mark.real_data
def test_a_fifth_classifier_alone_is_trained_and_on_the_same_patients(tmp_path, monkeypatch):
    for folder in ("book", "notebooks"):
        shutil.copytree(book_home() / folder, tmp_path / folder)
    for file in ("_config.yml", "_toc.yml"):
        shutil.copy(book_home() / file, tmp_path)
    monkeypatch.setenv("ECGLIB_BOOK", str(tmp_path))
    unedited_home()
    source = chapter_path("comparison").read_text("utf-8")
    chapter_path("comparison").write_text(source.replace("CLASSIFIERS = {\n", FIFTH), "utf-8")
    execute("comparison", {}, tmp_path)
    results = read_notebook(tmp_path / "comparison.ipynb")
    people = results["tables"]["people"]["ECGs"]
    assert people["voltage, highest output"].equals(people["network, highest output"])
    assert (
        results["headline"]["deep_accuracy"]
        == read_results("comparison")["headline"]["deep_accuracy"]
    )
    assert {change["value"] for change in results["changes"].values()} == {0}
