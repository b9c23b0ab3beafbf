"""Files as researchers have them: several ECGs in one, and facts stated beside the samples."""

import json
import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.io import savemat

from ecglib import read_ecg
from ecglib.cli import main
from ecglib.datasets.example import write_csv
from ecglib.datasets.simulate import simulate_ecg
from ecglib.interpret import interpret
from ecglib.io.read import list_records
from ecglib.workers import is_patched

ECGS = [simulate_ecg("N" * 16, seed=seed).ecg.crop(0, 10) for seed in range(3)]
ECG = ECGS[0]
STACK = np.array([ecg.signal for ecg in ECGS], "f4")
GIVEN = {"fs": 500, "units": "mV", "leads": ECG.leads}


def as_code(path):
    with h5py.File(path, "w") as file:
        file["tracings"], file["exam_id"] = STACK, [71, 5, 300]


def as_groups(path):
    with h5py.File(path, "w") as file:
        for name, signal in zip(["a1", "a2", "a3"], STACK, strict=True):
            file[f"{name}/ecg"] = signal.T


@pytest.mark.parametrize(
    ("name", "write", "ids"),
    [
        ("a.hdf5", as_code, "71 5 300"),
        ("a.h5", as_groups, "a1 a2 a3"),
        ("a.npy", lambda path: np.save(path, STACK), "0 1 2"),
        ("a.npy", lambda path: np.save(path, STACK.transpose(0, 2, 1)), "0 1 2"),
        ("a.npz", lambda path: np.savez_compressed(path, x=STACK, ids=list("xyz")), "x y z"),
        ("a.npz", lambda path: np.savez(path, x=np.asfortranarray(STACK)), "0 1 2"),
        ("a.mat", lambda path: savemat(path, {"ecg": STACK.transpose(1, 2, 0)}), "0 1 2"),
    ],
)
def test_each_of_several_ecgs_is_read_under_its_name(tmp_path, name, write, ids):
    write(path := tmp_path / name)
    assert list_records(path, leads=ECG.leads) == ids.split()
    for record, ecg in zip(ids.split(), ECGS, strict=True):
        found = read_ecg(path, record=record, **GIVEN)
        np.testing.assert_allclose(found.signal, ecg.signal, atol=1e-5)
    with pytest.raises(ValueError, match="holds 3 ECGs"):
        read_ecg(path, **GIVEN)


def test_one_ecg_of_a_huge_file_takes_little_memory(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        tracings = file.create_dataset("tracings", (500_000, 5000, 12), "f4", chunks=(1, 5000, 12))
        tracings[-1] = ECG.signal
    tracemalloc.start()
    found = read_ecg(tmp_path / "a.h5", record=499_999, **GIVEN)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(found.signal, ECG.signal, atol=1e-5)
    assert peak < 200e6  # of 120 GB


def test_an_open_file_is_not_taken_for_a_patch_which_would_stop_the_workers(tmp_path):
    as_code(tmp_path / "a.h5")
    assert list_records(tmp_path / "a.h5", leads=ECG.leads)
    assert not is_patched(("ecglib.io.read", "ecglib.io.hdf5", "ecglib.io.variables"))


def test_too_many_ecgs_are_refused(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("tracings", (2_000_001, 5000, 12), "f4", chunks=(1, 5000, 12))
    with pytest.raises(ValueError, match="limit of 2,000,000 ECGs"):
        list_records(tmp_path / "a.h5", leads=ECG.leads)


def test_a_withings_export_gives_a_result_for_each_row(tmp_path):
    cells = [str(np.rint(1000 * ecg.lead("I")).astype(int).tolist()) for ecg in ECGS]
    columns = {"date": "", "type": 1, "frequency": 500, "duration": 10, "signal": cells}
    pd.DataFrame(columns).to_csv(tmp_path / "signal.csv", index=False)
    pd.DataFrame(columns).assign(signal=["", *cells[1:]]).to_csv(tmp_path / ".gap.csv")
    assert list_records(tmp_path / ".gap.csv") == ["0", "1", "2"]
    found = read_ecg(tmp_path / "signal.csv", record=2)
    np.testing.assert_allclose(found.lead("I"), ECGS[2].lead("I"), atol=1e-3)
    output = CliRunner().invoke(main, ["interpret", str(tmp_path), "--json"]).stdout
    assert [json.loads(line)["id"] for line in output.splitlines()] == ["0", "1", "2"]


@pytest.mark.parametrize("rows", ["", "2024-01-01,300,30,\n", '2024-01-01,300,30,"[]"\n' * 30])
def test_an_export_with_no_signal_says_so(tmp_path, rows):
    (tmp_path / "signal.csv").write_text(f"date,frequency,duration,signal\n{rows}")
    with pytest.raises(ValueError, match="column for the signal is empty"):
        read_ecg(tmp_path / "signal.csv")


def test_a_title_that_names_a_signal_and_a_rate_is_no_empty_export(tmp_path):
    np.savetxt(tmp_path / "lead.csv", ECG.lead("II"), header="fs,500,ECG\nII (mV)", comments="")
    found = read_ecg(tmp_path / "lead.csv")
    np.testing.assert_allclose(found.signal[:, 0], ECG.lead("II"), atol=1e-5)


def as_struct(path):
    facts = {"Fs": 500, "leadNames": np.array(ECG.leads, object), "Units": "uV"}
    savemat(path, {"rec": {"header": facts, "data": 1000 * ECG.signal.T}})


def as_attributes(path):
    with h5py.File(path, "w") as file:
        file["ecg"] = 1000 * ECG.signal
        file["ecg"].attrs.update(sampling_rate=500, leads=",".join(ECG.leads), unit="µV")


def as_parquet(path):
    table = pd.DataFrame(ECG.signal, columns=[f"{lead} (mV)" for lead in ECG.leads])
    table.set_index(pd.to_timedelta(2 * table.index, "ms")).to_parquet(path)


def as_counts(title):
    def write(path):
        table = pd.DataFrame(np.rint(400 * ECG.signal).astype(int), columns=ECG.leads)
        path.write_text(f"Sample rate: 500 Hz\n{title}\n{table.to_csv(index=False)}", "utf-8")

    return write


def as_cabrera(heading):
    def write(path):
        table = pd.DataFrame(ECG.signal, columns=ECG.leads).assign(aVR=-ECG.lead("aVR"))
        text = table.rename(columns={"aVR": heading}).to_csv(index=False)
        path.write_text(f"fs=500\nUnit: mV\n{text}", "utf-8")

    return write


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.mat", as_struct),
        ("a.h5", as_attributes),
        ("a.npz", lambda path: np.savez(path, signal=ECG.signal, **GIVEN)),
        ("a.parquet", as_parquet),
        ("a.csv", as_counts("Gain: 400 counts/mV")),
        ("a.csv", as_counts("ADC gain (LSB/mV),400")),
        ("a.csv", as_counts("Resolution: 2.5 µV/LSB")),
        ("a.csv", as_cabrera("ECG -aVR")),
        ("a.csv", as_cabrera("Lead \N{MINUS SIGN}aVR")),
        ("a.csv", as_cabrera("ECG_-aVR")),
    ],
)
def test_what_a_file_states_needs_no_option(tmp_path, name, write):
    write(tmp_path / name)
    found = read_ecg(tmp_path / name)
    assert found.fs == pytest.approx(500)
    np.testing.assert_allclose(found.pick(*ECG.leads).signal, ECG.signal, atol=0.002)


def test_a_space_after_each_comma_loses_no_lead(tmp_path):
    rows = "\n".join(f"{a:.0f}, {b:.0f}" for a, b in 1000 * ECG.signal[:, :2])
    (tmp_path / "a.csv").write_text(f"Sample rate: 500 Hz\nUnit: uV\nI, II\n{rows}")
    np.testing.assert_allclose(read_ecg(tmp_path / "a.csv").signal, ECG.signal[:, :2], atol=1e-3)


def test_a_hyphen_between_words_is_no_minus_sign(tmp_path):
    table = pd.DataFrame(ECG.signal, columns=[f"ECG-{lead}" for lead in ECG.leads])
    table.to_csv(tmp_path / "a.csv", index=False)
    found = read_ecg(tmp_path / "a.csv", 500, "mV")
    np.testing.assert_allclose(found.lead("aVR"), ECG.lead("aVR"), atol=1e-6)


@pytest.mark.parametrize("noise", [0, 0.15])
def test_padded_and_bare_give_the_same_answer(noise):
    signal = ECG.signal[:3500] + noise * np.random.default_rng(0).normal(size=(3500, 12))
    padded = interpret(replace(ECG, signal=np.pad(signal, ((810, 810), (0, 0)))))
    bare = interpret(replace(ECG, signal=signal))
    assert any("noisy" in warning for warning in bare.warnings) == bool(noise)
    later = bare.unusual and dict(bare.unusual)
    for end in ("start", "end") if later else ():
        later[end] = pytest.approx(later[end] + 1.62)
    assert padded.as_json() == bare.as_json() | {"duration": 8.62, "unusual": later}
    np.testing.assert_allclose(padded.beats["time"], bare.beats["time"] + 1.62)


def test_a_folder_says_what_it_skipped(tmp_path):
    write_csv(ECG, tmp_path / "a.csv", "Simulated")
    (tmp_path / "scan.pdf").write_bytes(b"%PDF-1.4")
    (tmp_path / "holter").write_bytes(b"ISHNE1.0")
    result = CliRunner().invoke(main, ["interpret", str(tmp_path), "--json"])
    tried = [json.loads(line)["file"] for line in result.stdout.splitlines()]
    assert tried == [str(tmp_path / "a.csv"), str(tmp_path / "holter")]
    assert f"Skipped {tmp_path / 'scan.pdf'}" in result.stderr
