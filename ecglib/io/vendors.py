"""DICOM, SCP-ECG, and the XML of GE MUSE, Philips and HL7, through ecgdatakit."""

import warnings
from pathlib import Path

import numpy as np
from ecgdatakit import ChecksumWarning, FileParser

from ecglib.io.recording import Channels

LARGEST_MB = 100  # these formats are read whole


def is_vendor_file(path: Path) -> bool:
    """Whether ecgdatakit recognises it."""
    return FileParser.detect_format(path) is not None


def open_vendor_file(path: Path) -> Channels:
    """The rhythm strips. Of the patient, only the age and the sex are kept."""
    if path.stat().st_size > LARGEST_MB * 1e6:
        raise ValueError(f"it is larger than the limit of {LARGEST_MB} MB for its format")
    # The parsers' warnings can quote identifiers, so none is passed on.
    with warnings.catch_warnings(record=True, action="always") as caught:
        record = FileParser.parse(path, units="mV")
    if any(issubclass(warning.category, ChecksumWarning) for warning in caught):
        raise ValueError("it is damaged: its checksum does not match")
    if not (leads := record.leads):
        raise ValueError("it holds no waveform")
    if any(lead.is_raw for lead in leads):
        raise ValueError("it gives no scale, so the size of the signal is unknown")
    if len({(lead.sampling_rate, len(lead.samples)) for lead in leads}) > 1:
        raise ValueError("its leads differ in rate or length, so they were not recorded together")
    signal = np.column_stack([lead.samples for lead in leads])
    return Channels(
        [lead.label for lead in leads],
        [lead.units for lead in leads],
        leads[0].sampling_rate or None,
        len(signal),
        lambda start, stop, channels: signal[start:stop, channels],
        record.patient.age,
        {"M": "male", "F": "female"}.get(record.patient.sex),
    )
