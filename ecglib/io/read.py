"""One file to one ECG, in whichever format it is."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ecglib.io.recording import Channels, Recording
from ecglib.io.units import millivolts_per
from ecglib.record import ECG

MOST_VALUES = 250_000_000  # samples times leads: 2 GB
_SUFFIXES = {".hea", ".csv", ".tsv", ".txt", ".edf", ".dcm", ".dicom", ".xml", ".scp"}


def read_ecg(
    path: str | Path,
    fs: float | None = None,
    units: str | None = None,
    leads: Sequence[str] | None = None,
) -> ECG:
    """Read WFDB, a table, EDF, DICOM, SCP-ECG, or the XML of GE MUSE, Philips or HL7.

    Raises a ``ValueError`` that names the cause, and warns of anything that it had to assume.

    Args:
        path: A WFDB record may be named by any of its files, or without a suffix.
        fs: The sampling rate in Hz, for a file that does not state it.
        units: ``"mV"``, ``"uV"`` or ``"V"``, for a file that does not state them.
        leads: A name for each channel, in place of the file's. ``"-"`` leaves one out.
    """
    recording = open_recording(path, fs, units, leads)
    if recording.n_samples * len(recording.leads) > MOST_VALUES:
        raise ValueError(f"{path} has over {MOST_VALUES:,} values: use open_recording for pieces.")
    for note in recording.notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    with naming_the_file(path):
        return recording.ecg()


def open_recording(
    path: str | Path,
    fs: float | None = None,
    units: str | None = None,
    leads: Sequence[str] | None = None,
) -> Recording:
    """As :func:`read_ecg`, for a recording that is to be read a piece at a time."""
    if units is not None and not millivolts_per(units):
        raise ValueError(f"units must be mV, uV or V, not {units!r}.")
    leads = leads.split(",") if isinstance(leads, str) else leads
    file = main_file(Path(path))
    if not file.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    with naming_the_file(path):
        return Recording(_open(file, fs, leads), fs, units, leads)


def main_file(path: Path) -> Path:
    """The header, if the path names a WFDB record. Otherwise the path itself."""
    if path.suffix.lower() in (".dat", ".mat", ".xyz") and path.with_suffix(".hea").is_file():
        return path.with_suffix(".hea")
    header = Path(f"{path}.hea")
    return header if not path.is_file() and header.is_file() else path


def find_recordings(folder: Path) -> Iterator[Path]:
    """DICOM files and those with a known suffix, here and below, without the hidden ones."""
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        for name in sorted(names):
            path = Path(parent, name)
            if not name.startswith(".") and (path.suffix.lower() in _SUFFIXES or _is_dicom(path)):
                yield path


def _is_dicom(path: Path) -> bool:
    """Archives often name these by a number alone."""
    if path.suffix[1:2].isalpha() or path.name == "DICOMDIR" or not path.is_file():
        return False
    with suppress(OSError), path.open("rb") as file:
        return file.read(132)[128:] == b"DICM"
    return False


@contextmanager
def naming_the_file(path: str | Path) -> Iterator[None]:
    """Turn whatever a damaged file makes a parser raise into one line."""
    try:
        yield
    except Exception as error:
        cause = " ".join(str(error).split()).rstrip(".")[:300]
        if type(error) is not ValueError and not isinstance(error, OSError):
            cause = f"it is damaged or cut short ({cause or type(error).__name__})"
        raise ValueError(f"Cannot read {path}: {cause}.") from error


def _open(file: Path, fs: float | None, leads: Sequence[str] | None) -> Channels:
    # Each parser is imported when it is needed: together they would add a second to every start.
    if not file.is_file():
        raise ValueError("it is not a file")
    with file.open("rb") as opened:
        start = opened.read(256)
    if not start:
        raise ValueError("it is empty")
    if file.suffix.lower() == ".hea":
        from ecglib.io.physionet import open_wfdb

        return open_wfdb(file)
    if file.suffix.lower() == ".edf" or (start.startswith(b"0       ") and b"\n" not in start):
        from ecglib.io.edf import open_edf

        if not start.startswith(b"0       "):
            raise ValueError("it does not start as an EDF file does")
        return open_edf(file, leads)
    if file.suffix.lower() not in (".csv", ".tsv", ".txt"):
        from ecglib.io.vendors import is_vendor_file, open_vendor_file

        if file.suffix.lower() in (".dat", ".mat") and b"\0" in start:
            raise ValueError(f"a WFDB record needs its header, {file.stem}.hea, beside it")
        if is_vendor_file(file):
            return open_vendor_file(file)
        if file.suffix.lower() in _SUFFIXES:
            raise ValueError("it holds no ECG in DICOM, SCP-ECG, MUSE, Philips or HL7 form")
    from ecglib.io.samples import open_table

    return open_table(file, fs, leads)
