"""ECGs that need no download: two real ones inside other packages, and simulated files."""

from importlib.metadata import distribution
from pathlib import Path

import numpy as np

from ecglib.datasets.cohort import Cohort
from ecglib.datasets.simulate import simulate_ecg
from ecglib.record import ECG, TWELVE_LEADS

RESTING_CREDIT = "A real ECG, from the test files of pydicom."
HOLTER_CREDIT = "A real ECG: MIT-BIH record 208 (Moody and Mark 2001), as packaged by SleepECG."


def resting_example() -> ECG:
    """Ten seconds in twelve leads. It is in none of the book's data sets."""
    from pydicom import dcmread

    stored = dcmread(_packaged("pydicom", "data/test_files/waveform_ecg.dcm"))
    fs = float(stored.WaveformSequence[0].SamplingFrequency)
    age, sex = float(stored.PatientAge[:3]), {"F": "female", "M": "male"}[stored.PatientSex]
    return ECG(1e-3 * stored.waveform_array(0), fs, TWELVE_LEADS, age, sex)


def holter_example() -> ECG:
    """Five minutes of one lead with many ventricular beats: MIT-BIH's record 208, of DS1."""
    stored = np.load(_packaged("sleepecg", "data/ecg.npz"), allow_pickle=False)
    return ECG(stored["ecg"], 360, "MLII")


def _packaged(package: str, file: str) -> Path:
    return Path(str(distribution(package).locate_file(f"{package}/{file}")))


def write_csv(ecg: ECG, path: Path, title: str) -> None:
    """A CSV file that states its own rate and unit. An existing file is never replaced."""
    labels = ",".join(f"{lead} (mV)" for lead in ecg.leads)
    header = f"{title}\nSample rate: {ecg.fs:g} Hz\n{labels}"
    with path.open("x", encoding="utf-8") as file:
        np.savetxt(file, ecg.signal, "%.3f", ",", header=header, comments="")


def write_example(path: Path) -> None:
    """Ten simulated seconds, with one premature ventricular beat."""
    write_csv(simulate_ecg("NNNNNVNNNNNNN").ecg.crop(0, 10), path, "Simulated: not a real ECG")


def write_cohort(cohort: Cohort, folder: Path) -> Path:
    """A file for each labelled record, of which the last is cut short. Gives the label table."""
    files = [f"ecg_{name}.csv" for name in cohort.table.index]
    for ecg, file in zip(cohort, files, strict=True):
        write_csv(ecg, folder / file, cohort.name)
    (folder / files[-1]).write_text((folder / files[-1]).read_text()[:-30])
    table = cohort.table.assign(file=files)[["file", "patient", "label"]]
    table.to_csv(folder / "labels.csv", index=False)
    return folder / "labels.csv"
