import csv
import shutil

import pandas as pd
import pytest

from ecglib.datasets.example import write_csv
from ecglib.datasets.simulate import simulate_ecg
from ecglib.io.table import write_table
from ecglib.trained.folder import load_folder


def test_every_file_is_used_or_has_its_problem_named(tmp_path):
    (tmp_path / "ward").mkdir()
    names = ["a", "b", "ward/c", "ward/d", "rare", "disputed", "unlisted", "ward/x", "cut"]
    for seed, name in enumerate(names):
        write_csv(simulate_ecg(fs=100, seed=seed).ecg, tmp_path / f"{name}.csv", "Simulated")
    write_csv(simulate_ecg(fs=100).ecg.pick("II"), tmp_path / "holter.csv", "Simulated")
    shutil.copy(tmp_path / "disputed.csv", tmp_path / "copy.csv")
    shutil.copy(tmp_path / "ward/x.csv", tmp_path / "x.tsv")
    (tmp_path / "cut.csv").write_text((tmp_path / "cut.csv").read_text()[:-30])
    rows = [
        *("a.csv;p1;Sick", "B;p2;sick", r"ward\c.csv;P1;sick", "d;p3;sick", "a;p1;sick"),
        *("rare;p4;odd", "disputed;p5;sick", "copy;p6;sick", "gone;p7;sick", "x;p8;sick"),
        *("holter;p9;sick", "cut;p10;sick"),
    ]
    (tmp_path / "labels.csv").write_text("\n".join(["File;Patient;Label", *rows]), "utf-16")

    cohort, problems = load_folder(tmp_path, tmp_path / "labels.csv", min_patients=3)
    assert cohort.table["patient"].tolist() == ["p1", "p2", "p1", "p3"]
    assert set(cohort.table["label"]) == {"Sick"}
    assert cohort.map(lambda ecg: len(ecg.leads)) == [12] * 4
    expected = {
        "a": "listed twice",
        "rare": "needs 3 patients, and odd has 1",
        "disputed": "another patient",
        "copy": "another patient",
        "gone": "not in the folder",
        "x": "several files",
        "holter": "needs leads",
        "cut": "cut short",
        "unlisted.csv": "not in the table",
    }
    assert problems["file"].tolist() == list(expected)
    assert all(map(str.__contains__, problems["problem"], expected.values()))


def test_a_missing_folder(tmp_path):
    with pytest.raises(FileNotFoundError, match="no folder"):
        load_folder(tmp_path / "absent", tmp_path / "labels.csv")


def test_exported_text_cannot_become_a_formula(tmp_path):
    write_table(pd.DataFrame({"file": ["=1+1", "@a", "b"], "x": [-1, 2, 3]}), tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(encoding="utf-8-sig") as file:
        assert list(csv.reader(file))[1:] == [["'=1+1", "-1"], ["'@a", "2"], ["b", "3"]]
