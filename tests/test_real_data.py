"""Facts of the published data sets, and accuracy on them. Partial copies will do."""

import numpy as np
import pandas as pd
import pytest
import wfdb

from ecglib import delineate, detect_beats
from ecglib.datasets import labels
from ecglib.datasets.annotated import load_ludb, load_mitdb
from ecglib.datasets.catalogue import locate
from ecglib.datasets.ptbxl import load_ptbxl
from ecglib.evaluation.detection import boundary_errors, detection_counts, detection_rates
from ecglib.evaluation.splits import split_folds, subsample
from ecglib.interpret import interpret

pytestmark = [pytest.mark.real_data, pytest.mark.filterwarnings("ignore:.*listed records")]


def test_beat_detection_on_mitdb():
    records = load_mitdb()
    for n_leads, least in [(1, 99.7), (2, 99.8)]:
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


def test_the_shipped_models_on_new_patients():
    cohort = load_ptbxl()
    _, _, test = split_folds(cohort.labelled(labels.diagnosis(cohort.table["codes"])))
    test = subsample(test, 300)
    said = pd.DataFrame(interpret(ecg).findings[3] for ecg in test).set_index(test.table.index)
    accepted = said[~said["refer"]]
    assert len(accepted) > 0.4 * len(test)
    assert (accepted["label"] != test.table["label"][accepted.index]).mean() < 0.04


def test_our_groupings_use_the_published_statements():
    published = pd.read_csv(locate("ptb-xl") / "scp_statements.csv", index_col=0)
    groups = published.groupby("diagnostic_class").groups
    assert {name: set(codes) for name, codes in groups.items()} == labels.SUPERCLASSES
    assert sorted(code for level in labels.TRIAGE.values() for code in level) == sorted(
        published.index
    )
