"""One file to one ECG, in whichever format it is."""

import math
import os
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from ecglib.io.recording import Channels, Recording
from ecglib.io.units import millivolts_per
from ecglib.record import ECG

MOST_VALUES = 250_000_000  # samples times leads: 2 GB
_SUFFIXES = {".hea", ".csv", ".tsv", ".txt", ".edf", ".dcm", ".dicom", ".xml", ".scp"}
_SUFFIXES |= {".bdf", ".atc", ".xlsx", ".xlsm", ".npy"}
_TABLES = (".csv", ".tsv", ".txt")


def read_ecg(
    path: str | Path,
    fs: float | None = None,
    units: str | None = None,
    leads: Sequence[str] | None = None,
    gain: float | None = None,
) -> ECG:
    """Read a table, a workbook, an array, WFDB, EDF, DICOM, SCP-ECG, or a device's own format.

    Raises a ``ValueError`` that names the cause, and warns of anything that it had to assume.

    Args:
        path: A WFDB record may be named by any of its files, or without a suffix.
        fs: The sampling rate in Hz, for a file that does not state it.
        units: ``"mV"``, ``"uV"`` or ``"V"``, for a file that does not state them.
        leads: A name for each channel, in place of the file's. ``"-"`` leaves one out.
        gain: Counts per mV, for a file of a converter's raw counts.

    Returns:
        The whole recording, in mV.
    """
    recording = open_recording(path, fs, units, leads, gain)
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
    gain: float | None = None,
) -> Recording:
    """As :func:`read_ecg`, for a recording that is to be read a piece at a time.

    Args:
        path: As for :func:`read_ecg`, and so are the rest.
        fs: The sampling rate.
        units: The unit.
        leads: The channels' names.
        gain: Counts per mV.

    Returns:
        The recording, of which no more than is needed has been read.
    """
    if units is not None and not millivolts_per(units):
        raise ValueError(f"units must be mV, uV or V, not {units!r}.")
    if gain is not None and (units or not 0 < gain < math.inf):
        raise ValueError("gain must be a positive number of counts per mV, and excludes units.")
    leads = leads.split(",") if isinstance(leads, str) else leads
    file = main_file(Path(path))
    if not file.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    with naming_the_file(path):
        return Recording(_open(file, fs, leads, gain), fs, units, leads, gain)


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
            if not name.startswith(".") and (_has_known_suffix(path) or _is_dicom(path)):
                yield path


def _has_known_suffix(path: Path) -> bool:
    if (suffix := path.suffix.lower()) == ".mat":  # or its header stands for it
        return main_file(path) == path
    if suffix == ".gz":
        return Path(path.stem).suffix.lower() in _TABLES
    return (
        suffix in _SUFFIXES
        and not path.name.startswith("~$")
        and not path.name.endswith("_layout.hea")
    )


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


def _open(
    file: Path, fs: float | None, leads: Sequence[str] | None, gain: float | None
) -> Channels:
    if not _start_of(file).startswith((b"\x1f\x8b", b"PK\x03\x04")):
        return _open_plain(file, fs, leads, gain)
    from ecglib.io.packed import gunzip, sheet_as_table

    folder = Path(tempfile.mkdtemp(prefix="ecglib-"))
    try:
        is_zip = _start_of(file).startswith(b"PK")
        plain, notes = sheet_as_table(file, folder) if is_zip else (gunzip(file, folder), [])
        channels = _open_plain(plain, fs, leads, gain)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    channels = replace(channels, notes=[*notes, *channels.notes])
    weakref.finalize(channels, shutil.rmtree, folder, ignore_errors=True)
    return channels


def _start_of(file: Path) -> bytes:
    if not file.is_file():
        raise ValueError("it is not a file")
    with file.open("rb") as opened:
        if not (start := opened.read(1024)):
            raise ValueError("it is empty")
    return start


def _open_plain(
    file: Path, fs: float | None, leads: Sequence[str] | None, gain: float | None
) -> Channels:
    # Each parser is imported when it is needed: together they would add a second to every start.
    start, suffix = _start_of(file), file.suffix.lower()
    text = start.replace(b"\0", b"")  # enough to find a word in UTF-16 too
    if suffix == ".hea":
        from ecglib.io.physionet import open_wfdb

        return open_wfdb(file, leads, gain)
    if start.startswith(b"\xffBIOSEMI") or (
        start.startswith(b"0       ") and b"\n" not in start[:256]
    ):
        from ecglib.io.edf import open_edf

        return open_edf(file, leads)
    if start.startswith(b"\x93NUMPY") or suffix == ".mat":
        from ecglib.io.arrays import open_matlab, open_numpy

        return (open_matlab if suffix == ".mat" else open_numpy)(file, leads)
    if start.startswith(b"ALIVE\0") or b"<CardiologyXML" in text or b"# OpenSignals" in text[:20]:
        from ecglib.io import devices

        if b"# OpenSignals" in text[:20]:
            return devices.open_opensignals(file, leads)
        return (devices.open_kardia if start[:5] == b"ALIVE" else devices.open_cardiosoft)(file)
    if suffix in (".edf", ".bdf", ".atc", ".npy", ".xlsx", ".xlsm"):
        raise ValueError(f"it does not start as an {suffix[1:].upper()} file does")
    if suffix in (".xls", ".ods"):
        raise ValueError("its kind of workbook is not read. Save it as .xlsx or CSV")
    if suffix not in _TABLES:
        from ecglib.io.vendors import is_vendor_file, open_vendor_file

        if suffix == ".dat" and b"\0" in start:
            raise ValueError(f"a WFDB record needs its header, {file.stem}.hea, beside it")
        if is_vendor_file(file):
            return open_vendor_file(file)
        if suffix in _SUFFIXES:
            raise ValueError("it holds no ECG in DICOM, SCP-ECG, GE, Philips or HL7 form")
    from ecglib.io.samples import open_table

    return open_table(file, fs, leads)
