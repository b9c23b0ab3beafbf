"""EDF, EDF+ and their 24-bit form BDF, through edfio, which can read part of a day-long file."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from ecglib.io.leads import name_channels
from ecglib.io.person import Facts, facts_in_text
from ecglib.io.recording import Channels, check_size
from ecglib.record import Array

BDF_MARK = b"\xffBIOSEMI"


def open_edf(path: Path, leads: Sequence[str] | None = None) -> Channels:
    """The channels of an EDF file. Its rate is that of the ECG leads, since others may differ."""
    with path.open("rb") as file:
        header = file.read(244)
    if is_bdf := header.startswith(BDF_MARK):
        check_size(path)  # which edfio reads whole
    edf, announced = _open(path, is_bdf), int(header[236:])
    if edf.num_data_records < announced:
        raise ValueError(f"it is cut short: {edf.num_data_records} of {announced} blocks are there")
    if edf.reserved.startswith(("EDF+D", "BDF+D")) and not edf.is_continuous:
        raise ValueError("it is discontinuous (EDF+D). Export each stretch as a file of its own")
    labels = [signal.label for signal in edf.signals]
    chosen = [edf.signals[i] for i in name_channels(labels, leads)]
    if len({signal.sampling_frequency for signal in chosen}) > 1:
        raise ValueError("its leads differ in rate. Choose among them with --leads")
    if any(s.physical_min == s.physical_max or s.digital_min == s.digital_max for s in chosen):
        raise ValueError("its header gives no scale, so the size of the signal is unknown")
    fs = chosen[0].sampling_frequency

    def read(start: int, stop: int, channels: list[int]) -> Array:
        # Anew, so that pieces already read leave the memory.
        signals = (edf if is_bdf else _open(path, False)).signals
        return np.column_stack([signals[i].get_data_slice(start / fs, stop / fs) for i in channels])

    units = [signal.physical_dimension for signal in edf.signals]
    n_samples = edf.num_data_records * chosen[0].samples_per_data_record
    return Channels(labels, units, fs, n_samples, read, _facts(header.decode("latin-1")))


def _open(path: Path, is_bdf: bool) -> Any:
    with warnings.catch_warnings(action="ignore"):  # about the length, which is checked above
        return (edfio.read_bdf if is_bdf else edfio.read_edf)(path, header_encoding="latin-1")


def _facts(header: str) -> Facts:
    """EDF+ orders the patient's field, and starts the recording's with its date."""
    patient, recording, start = header[8:88], header[88:168], header[168:176]
    ordered = zip(["code", "sex", "birth"], patient.split(), strict=False)
    dates = [*recording.split()[1:2], start]
    return [*ordered, *facts_in_text([patient]), *(("date", text) for text in dates)]
