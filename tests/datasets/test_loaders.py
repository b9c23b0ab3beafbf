"""Loaders on small trees written in the published formats."""

import pickle
import shutil

import joblib
import numpy as np
import pandas as pd
import pytest
import wfdb
from scipy.io import savemat

from ecglib.datasets.annotated import load_ludb, load_mitdb
from ecglib.datasets.catalogue import MissingDataError, PartialDataWarning
from ecglib.datasets.cpsc import load_cpsc2018
from ecglib.datasets.ptbxl import load_ptbxl
from ecglib.record import TWELVE_LEADS
from ecglib.storage import data_home

pytestmark = pytest.mark.filterwarnings("ignore::ecglib.datasets.catalogue.PartialDataWarning")
COUNTS = np.random.default_rng(0).integers(-900, 900, (1000, 12))


def write_record(folder, name, fs, leads, form, gain, counts=COUNTS):
    folder.mkdir(parents=True, exist_ok=True)
    n = len(leads)
    layout = {"fmt": [form] * n, "adc_gain": [gain] * n, "baseline": [0] * n}
    wfdb.wrsamp(name, fs, ["mV"] * n, leads, d_signal=counts[:, :n], write_dir=folder, **layout)


def write_notes(folder, name, extension, notes):
    wfdb.wrann(name, extension, np.array(list(notes)), list(notes.values()), write_dir=folder)


def write_mitdb(folder, names):
    for name in names:
        write_record(folder, name, 360, ["V5", "MLII"], "212", 200.0)
        notes = {10: "+", 100: "N", 300: "[", 350: "!", 400: "]", 600: "V", 700: "~"}
        write_notes(folder, name, "atr", notes)


@pytest.mark.parametrize(
    "place", ["mitdb", "physionet.org/files/mitdb/1.0.0", "mitdb/mit-bih-arrhythmia-database-1.0.0"]
)
def test_mitdb_is_found_however_it_was_downloaded(place):
    write_mitdb(data_home() / place, ["114", "202"])
    with pytest.warns(PartialDataWarning, match="46 of 48"):
        first, second = load_mitdb()
    assert (first.group, first.main_lead, second.group, second.patient) == (
        "DS1",
        "MLII",
        "DS2",
        "201",
    )
    assert first.beats.tolist() == [100, 600]
    assert first.unscored == [(300, 400)]
    np.testing.assert_allclose(first.ecg.signal, COUNTS[:, :2] / 200)


@pytest.mark.parametrize("suffix", ["dat", "atr", "hea"])
def test_a_file_cut_short_counts_as_absent(suffix):
    write_mitdb(data_home() / "mitdb", ["100", "101"])
    file = data_home() / f"mitdb/101.{suffix}"
    file.write_bytes(file.read_bytes()[:10])
    assert [record.name for record in load_mitdb()] == ["100"]


def test_no_copy_and_two_copies_are_both_explained():
    with pytest.raises(MissingDataError, match="ecglib fetch mitdb"):
        load_mitdb()
    write_mitdb(data_home() / "one", ["100"])
    shutil.copytree(data_home() / "one", data_home() / "two")
    with pytest.raises(ValueError, match="several copies"):
        load_mitdb()
    assert len(load_mitdb(data_home() / "two")) == 1


def test_ludb_ignores_its_gains_and_pairs_the_marks():
    folder, leads = data_home() / "ludb/data", [lead.lower() for lead in TWELVE_LEADS]
    write_record(folder, "1", 500, leads, "16", 1716.0)
    write_notes(folder, "1", "atr", dict(zip(range(200, 380, 20), "(p)(N)(t)", strict=True)))
    for lead in leads:
        shutil.copy(folder / "1.atr", folder / f"1.{lead}")
    (record,) = load_ludb()
    np.testing.assert_allclose(record.ecg.signal, COUNTS / 1000)
    assert record.waves.iloc[3].tolist() == [0, "aVR", 260, 300, 360, 200, 240]
    assert record.beats.tolist() == [280]


@pytest.fixture
def ptbxl():
    folder, ids = data_home() / "ptb-xl", [1, 2, 3, 137]
    for i in (1, 2, 137):
        leads = [lead.upper() for lead in TWELVE_LEADS]
        write_record(folder / "records100", f"{i}_lr", 100, leads, "16", 1000.0, COUNTS + i)
    columns = {"ecg_id": ids, "patient_id": 7.0, "age": [300, None, 50, 50], "sex": [0, 1, 0, 0]}
    columns |= {"site": 0, "scp_codes": "{'NORM': 100.0, 'SR': 0.0}", "strat_fold": 3}
    columns |= {"second_opinion": False, "validated_by_human": True}
    columns["filename_lr"] = [f"records100/{i}_lr" for i in ids]
    pd.DataFrame(columns).to_csv(folder / "ptbxl_database.csv", index=False)
    return folder


def test_ptbxl_drops_withdrawn_records_and_counts_absent_ones(ptbxl):
    with pytest.warns(PartialDataWarning, match="1 of 3"):
        cohort = load_ptbxl()
    assert [(ecg.age, ecg.sex) for ecg in cohort] == [(90, "male"), (None, "female")]
    assert cohort.table.loc[1, "codes"] == {"NORM": 100, "SR": 0}
    np.testing.assert_allclose(
        cohort.select([2]).signals(["V1"])[0, :, 0], (COUNTS[:, 6] + 2) / 1000, 1e-6
    )


def test_ptbxl_is_read_once_until_a_file_changes(ptbxl):
    first = load_ptbxl()
    written = first.store.stat().st_mtime_ns
    assert load_ptbxl().store.stat().st_mtime_ns == written
    assert joblib.hash(load_ptbxl()) == joblib.hash(first)
    (ptbxl / "records100/1_lr.dat").write_bytes(bytes(24_000))
    assert not pickle.loads(pickle.dumps(load_ptbxl())).ecg(1).signal.any()


def test_ptbxl_refuses_another_scale_or_a_mangled_table(ptbxl):
    header = ptbxl / "records100/1_lr.hea"
    header.write_text(header.read_text().replace("1000.0(0)", "200.0(0)"))
    with pytest.raises(ValueError, match=r"1_lr\.hea is not as published"):
        load_ptbxl()
    table = ptbxl / "ptbxl_database.csv"
    table.write_text(table.read_text().replace(",", ";"))
    with pytest.raises(ValueError, match="not PTB-XL's table"):
        load_ptbxl()


def test_cpsc_reads_both_header_styles_and_pads_or_cuts_to_ten_seconds():
    cases = {
        "g1/A0001": ("#Age: NaN\n#Dx: Normal", 1),
        "g2/A1001": ("# Age: 60\n# Dx: 59118001,164889003", 6),
    }
    for name, (notes, repeats) in cases.items():
        stem = data_home() / "cpsc2018/training/cpsc_2018" / name
        stem.parent.mkdir(parents=True)
        savemat(
            stem.with_suffix(".mat"), {"val": np.tile(COUNTS.T, repeats).astype("i2")}, format="4"
        )
        lines = [f"{stem.name}.mat 16+24 1000/mV 16 0 0 0 0 {lead}" for lead in TWELVE_LEADS]
        stem.with_suffix(".hea").write_text(
            "\n".join([f"{stem.name} 12 500 {1000 * repeats}", *lines, notes])
        )
    cohort = load_cpsc2018(500)
    short, long = cohort
    assert cohort.table["labels"].tolist() == [["NORM"], ["RBBB", "AF"]]
    assert cohort.table["label"].fillna("unknown").tolist() == ["NORM", "unknown"]
    reference = data_home() / "cpsc2018/training/cpsc_2018/REFERENCE.csv"
    reference.write_text("Recording,First_label,Second_label,Third_label\nA0001,1,,\nA1001,2,5,\n")
    assert load_cpsc2018(500).table["label"].tolist() == ["NORM", "AF"]
    assert (short.age, long.age, long.duration) == (None, 60, 10)
    np.testing.assert_allclose(short.signal[:1000], COUNTS / 1000)
    assert not short.signal[1000:].any()
