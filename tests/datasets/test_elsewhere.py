"""The loaders for other hospitals and devices, on small trees in the published layouts."""

import numpy as np
import pytest
import wfdb
from scipy.io import savemat

from ecglib.datasets import labels
from ecglib.datasets.annotated import load_svdb
from ecglib.datasets.elsewhere import load_brugada, load_chapman, load_cinc2017, load_nstdb
from ecglib.record import TWELVE_LEADS
from ecglib.storage import data_home

pytestmark = pytest.mark.filterwarnings("ignore::ecglib.datasets.catalogue.PartialDataWarning")
COUNTS = np.random.default_rng(0).integers(-900, 900, (5000, 12)).astype("i2")


def write_matlab(stem, header, counts):
    stem.parent.mkdir(parents=True, exist_ok=True)
    stem.with_suffix(".hea").write_bytes(header.encode())
    savemat(stem.with_suffix(".mat"), {"val": counts.T}, format="4")


def write_plain(folder, name, fs, gain):
    folder.mkdir(parents=True, exist_ok=True)
    COUNTS[:, :2].tofile(folder / f"{name}.dat")
    channels = [f"{name}.dat 16 {gain} 12 0 0 0 0 ECG{n}" for n in (1, 2)]
    (folder / f"{name}.hea").write_text("\n".join([f"{name} 2 {fs} 5000", *channels]))


def test_chapman_is_normal_only_where_a_sinus_rhythm_stands_alone():
    folder = data_home() / "chapman"
    diagnoses = ["426177001", "426783006,59118001", "164890007", "426783006,1", "426783006"]
    for n, codes in enumerate(diagnoses):
        counts = COUNTS[:100] if n == 4 else COUNTS  # the last was cut short
        write_matlab(
            folder / f"WFDBRecords/01/010/JS0000{n}", f"broken\r\n#Dx: {codes}\r\n", counts
        )
    (folder / "ConditionNames_SNOMED-CT.csv").write_text("Full Name,Snomed_CT\nU wave ,1\n")
    cohort = load_chapman()
    true = labels.statements(cohort.table["codes"])
    assert [list(row.index[row]) for _, row in true.iterrows()] == [["NORM"], ["RBBB"], ["AF"], []]
    assert "u wave" in cohort.table["codes"].iloc[3]
    np.testing.assert_allclose(next(iter(cohort)).signal, COUNTS / 1000)


def test_a_hand_held_record_keeps_its_fold_whatever_else_is_there():
    folder = data_home() / "cinc2017" / "training"
    for name in ("A00008", "A00041"):
        write_matlab(folder / "A00" / name, f"{name} 1 300 5000", COUNTS[:, :1])
    (folder / "REFERENCE.csv").write_text("A00001,N\nA00008,A\nA00041,~\n")
    cohort = load_cinc2017()
    assert cohort.table[["label", "fold"]].to_numpy().tolist() == [["AF", 3], ["noisy", 1]]
    assert (next(iter(cohort)).fs, next(iter(cohort)).leads) == (300, ("I",))


def test_a_gain_of_zero_does_not_stop_svdb():
    for name, gain in {"800": 0, "801": 100}.items():
        write_plain(data_home() / "svdb", name, 128, gain)
        wfdb.wrann(name, "atr", np.array([50, 150]), ["N", "S"], write_dir=data_home() / "svdb")
    first, second = load_svdb()
    assert (first.group, second.group, list(first.symbols)) == ("test", "training", ["N", "S"])
    np.testing.assert_allclose(first.ecg.signal, COUNTS[:, :2] / 200)
    np.testing.assert_allclose(second.ecg.signal, COUNTS[:, :2] / 100)


def test_each_noise_has_its_name():
    for name, gain in {"bw": 100, "em": 200, "ma": 400}.items():
        write_plain(data_home() / "nstdb", name, 360, gain)
    np.testing.assert_allclose(load_nstdb()["muscle"].signal, COUNTS[:, :2] / 400)


def test_the_two_hospitals_stay_apart_and_ningbos_flutter_may_be_fibrillation():
    folder = data_home() / "chapman"
    diagnoses = {"JS10646": "164890007", "JS10647": "164890007", "JS45551": "426783006,713427006"}
    for name, codes in diagnoses.items():
        write_matlab(folder / "WFDBRecords/11/110" / name, f"{name}\n#Dx: {codes}\n", COUNTS)
    (folder / "ConditionNames_SNOMED-CT.csv").write_text("Full Name,Snomed_CT\nU wave ,1\n")
    assert load_chapman().table["codes"].map(set).to_dict() == {"JS10646": {"AFLT"}}
    assert load_chapman(hospital="Ningbo").table["codes"].map(set).to_dict() == {
        "JS10647": {"AFLT", "AFIB"},
        "JS45551": {"SR", "CRBBB"},
    }


def test_the_whole_2017_challenge_as_wget_leaves_it_is_one_copy():
    folder = data_home() / "physionet.org/files/challenge-2017/1.0.0"
    for place in ("training/A00", "validation", "sample2017/validation"):
        write_matlab(folder / place / "A00001", "A00001 1 300 5000", COUNTS[:, :1])
    write_matlab(folder / "training/A08/A08000", "A08000 1 300 5000", COUNTS[:, :1])
    (folder / "training/REFERENCE.csv").write_text("A00001,N\nA08000,N\n")
    (folder / "REFERENCE-v3.csv").write_text("A00001,N\nA08000,O\n")
    assert load_cinc2017().table["label"].tolist() == ["normal", "other"]


def test_brugada_gives_ten_seconds_of_each_record_that_is_there():
    folder = data_home() / "brugada"
    (folder / "files/2").mkdir(parents=True)
    (folder / "metadata.csv").write_text("patient_id,brugada\n1,0\n2,1\n")
    (folder / "metadata_dictionary.csv").write_text("")
    signal = COUNTS[:1200] / 1000
    names = [lead.upper() for lead in TWELVE_LEADS]
    wfdb.wrsamp("2", 100, ["mV"] * 12, names, signal, fmt=["16"] * 12, write_dir=folder / "files/2")
    people = load_brugada()
    assert people.table["label"].to_dict() == {2: "Brugada"}
    np.testing.assert_allclose(people.ecg(2).signal, signal[:1000], atol=0.001)
