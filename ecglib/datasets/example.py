"""Files to try the commands on."""

from pathlib import Path

import numpy as np

from ecglib.datasets.cohort import Cohort
from ecglib.datasets.simulate import simulate_ecg
from ecglib.record import ECG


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
