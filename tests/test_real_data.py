"""Facts of the published data sets, and accuracy on them. Partial copies will do."""

import numpy as np
import pandas as pd
import pytest
import wfdb

from ecglib import delineate, detect_beats
from ecglib.datasets import labels
from ecglib.datasets.annotated import load_ludb, load_mitdb
from ecglib.datasets.catalogue import locate
from ecglib.datasets.elsewhere import load_cinc2017
from ecglib.datasets.ptbxl import load_ptbxl
from ecglib.datasets.reports import load_notes, with_reports
from ecglib.evaluation import outcomes
from ecglib.evaluation.detection import boundary_errors, detection_counts, detection_rates
from ecglib.evaluation.splits import random_subset, split_folds
from ecglib.interpret.batch import interpret_records
from ecglib.publishing.chapters import read_chapter

pytestmark = [pytest.mark.real_data, pytest.mark.filterwarnings("ignore:.*listed records")]


def test_beat_detection_on_mitdb():
    records = load_mitdb()
    # A second lead finds more beats, and also a few more false ones.
    for n_leads, least in [(1, 99.85), (2, 99.8)]:
        found = [detect_beats(r.ecg.pick(*r.ecg.leads[:n_leads])) for r in records]
        rates = detection_rates(detection_counts(records, found))
        assert rates["beats"] == 109_494
        assert min(rates["Se"], rates["+P"]) >= least


def test_wave_boundaries_on_ludb():
    records = [record for record in load_ludb() if record.group == "test"]
    errors = pd.concat(boundary_errors(record, delineate(record.ecg)) for record in records)
    by_boundary = errors[errors["lead"].isin(["V2", "V3", "V4"])].groupby("boundary")["error"]
    assert (by_boundary.count() / by_boundary.size() >= 0.99).all()
    assert (by_boundary.mean().abs() <= 8).all()
    assert (by_boundary.std() <= [11.6, 10, 25]).all()  # offset, onset, T end
    mismatch = [np.std(r.ecg.lead("II") - r.ecg.lead("I") - r.ecg.lead("III")) for r in records]
    assert np.median(mismatch) < 0.01


def test_ptbxl_matches_wfdb_and_splits_by_patient():
    cohort = load_ptbxl()
    signal, _ = wfdb.rdsamp(str(locate("ptb-xl") / "records100/00000/00001_lr"))
    np.testing.assert_allclose(cohort.ecg(1).signal, signal)
    train, _, test = split_folds(cohort)
    assert set(train.table["patient"]).isdisjoint(test.table["patient"])
    assert test.table["validated"].all()


def test_the_shipped_models_on_all_comers():
    """Wide enough for the luck of 500 ECGs. The chapter has the figures for the whole fold."""
    test = random_subset(split_folds(with_reports(load_ptbxl()))[2], 500)
    results, codes = interpret_records(test), test.table["codes"]
    stated = outcomes.statement_table(results, labels.statements(codes))
    assert (stated.loc[["AF", "LBBB", "RBBB", "PVC"], "decided %"] > 85).all()
    assert (stated.loc[["AF", "LBBB", "RBBB", "PVC"], "AUROC"] > 0.97).all()
    assert (stated.loc[["NORM", "I-AVB", "PAC"], "found %"] > 35).all()


def test_no_acute_infarct_of_the_test_fold_is_called_normal():
    test = split_folds(load_ptbxl())[2]
    acute = test.select(load_notes().loc[test.table.index, "infarction_stadium1"] == "Stadium I")
    priorities = [result["priority"] for result in interpret_records(acute)]
    assert len(priorities) >= 10 and "normal" not in priorities


def test_fibrillation_in_hand_held_recordings():
    handheld = load_cinc2017()
    test = handheld.select(handheld.table["fold"] == 10)
    truth = pd.DataFrame({"AF": test.table["label"] == "AF"})
    assert outcomes.statement_table(interpret_records(test), truth).loc["AF", "AUROC"] > 0.97


def test_our_groupings_use_the_published_statements():
    published = pd.read_csv(locate("ptb-xl") / "scp_statements.csv", index_col=0)
    groups = published.groupby("diagnostic_class").groups
    assert {name: set(codes) for name, codes in groups.items()} == labels.SUPERCLASSES
    assert sorted(code for level in labels.TRIAGE.values() for code in level) == sorted(
        published.index
    )


def test_the_benchmark_uses_the_published_groups():
    (cell,) = (c for c in read_chapter("shipped_models").cells if "BENCHMARK_TASKS = " in c.source)
    exec(cell.source, defined := {})
    tasks = defined["BENCHMARK_TASKS"]
    published = pd.read_csv(locate("ptb-xl") / "scp_statements.csv", index_col=0)
    assert set(tasks["all statements"]) == set(published.index)
    for task in ("diagnostic", "form", "rhythm"):
        assert set(tasks[task]) == set(published.index[published[task] == 1])
    subclasses = published.groupby("diagnostic_subclass").groups.values()
    assert set(tasks["subclasses"].values()) == set(map(frozenset, subclasses))
