"""One file to one ECG, in whichever format it is."""

import functools
import gzip
import math
import os
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from ecglib.io.recording import Channels, Recording, Stack, UnusableFileError, blaming_the_file
from ecglib.io.units import millivolts_per
from ecglib.record import ECG

MOST_VALUES = 250_000_000  # samples times leads: 2 GB
_SUFFIXES = {".hea", ".csv", ".tsv", ".txt", ".edf", ".dcm", ".dicom", ".xml", ".scp"}
_SUFFIXES |= {".bdf", ".atc", ".xlsx", ".xlsm", ".npy", ".npz", ".h5", ".hdf5", ".hdf"}
_SUFFIXES |= {".parquet", ".pq", ".ecg", ".ishne", ".mwf", ".mfer", ".mfr", ".xle"}
_HDF5 = b"\x89HDF\r\n"
_BINARY = (".edf", ".bdf", ".atc", ".npy", ".npz", ".xlsx", ".xlsm", ".h5", ".hdf5", ".parquet")
_TABLES = (".csv", ".tsv", ".txt")


def read_ecg(
    path: str | Path,
    fs: float | None = None,
    units: str | None = None,
    leads: Sequence[str] | None = None,
    gain: float | None = None,
    record: str | int | None = None,
) -> ECG:
    """Read a table, a workbook, an array, WFDB, EDF, DICOM, SCP-ECG, or a device's own format.

    Raises a ``ValueError`` that names the cause, and warns of anything that it had to assume.

    Args:
        path: A WFDB record may be named by any of its files, or without a suffix.
        fs: The sampling rate in Hz, for a file that does not state it.
        units: ``"mV"``, ``"uV"`` or ``"V"``, for a file that does not state them.
        leads: A name for each channel, in place of the file's. ``"-"`` leaves one out.
        gain: Counts per mV, for a file of a converter's raw counts.
        record: In a file of several ECGs: the id of one as text, or its position from 0.

    Returns:
        The whole recording, in mV.
    """
    recording = open_recording(path, fs, units, leads, gain, record)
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
    record: str | int | None = None,
) -> Recording:
    """As :func:`read_ecg`, for a recording that is to be read a piece at a time."""
    if units is not None and not millivolts_per(units):
        raise ValueError(f"units must be mV, uV or V, not {units!r}.")
    if gain is not None and (units or not 0 < gain < math.inf):
        raise ValueError("gain must be a positive number of counts per mV, and excludes units.")
    found = _contents(path, fs, leads, gain)
    with naming_the_file(path):
        if isinstance(found, Stack):
            found = found.open(_position(found, record))
        elif record not in (None, 0):
            raise ValueError(f"it holds one ECG, and no record {record!r}")
        return Recording(found, fs, units, _as_names(leads), gain)


def list_records(
    path: str | Path,
    fs: float | None = None,
    leads: Sequence[str] | None = None,
    gain: float | None = None,
) -> list[str]:
    """The id, or else the position, of each ECG in a file of several. Empty for a file of one."""
    with naming_the_file(path):
        could_hold_several = _could_hold_several(main_file(Path(path)))
    found = _contents(path, fs, leads, gain) if could_hold_several else None
    return list(found.names) if isinstance(found, Stack) else []


def main_file(path: Path) -> Path:
    """The header, if the path names a WFDB record. Otherwise the path itself."""
    if path.suffix.lower() in (".dat", ".mat", ".xyz") and path.with_suffix(".hea").is_file():
        return path.with_suffix(".hea")
    header = Path(f"{path}.hea")
    return header if not path.is_file() and header.is_file() else path


def find_recordings(folder: Path, skipped: Callable[[Path], None] | None = None) -> Iterator[Path]:
    """Files with a known suffix or a vendor's mark, here and below, without the hidden ones.

    ``skipped`` is told of each other file, unless that is part of a WFDB record.
    """
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        records = {Path(name).stem for name in names if name.lower().endswith(".hea")}
        for name in sorted(names):
            path = Path(parent, name)
            if name.startswith((".", "~$")):
                continue
            if _has_known_suffix(path) or (path.stem not in records and _has_known_start(path)):
                yield path
            elif skipped and path.stem not in records:
                skipped(path)


def _has_known_suffix(path: Path) -> bool:
    if (suffix := path.suffix.lower()) == ".mat":  # or its header stands for it
        return main_file(path) == path
    if suffix == ".gz":
        return Path(path.stem).suffix.lower() in _TABLES
    return suffix in _SUFFIXES and not path.name.endswith("_layout.hea")


def _has_known_start(path: Path) -> bool:
    """Archives often name their files by a number alone, and devices have suffixes of their own."""
    if path.name == "DICOMDIR" or not path.is_file():
        return False
    with suppress(OSError), path.open("rb") as file:
        start = file.read(132)
        marks = (b"ISHNE1.0", b"@ MFR", b"ALIVE\0", b"\x93NUMPY", b"PAR1", b"\xffBIOSEMI", _HDF5)
        if start[128:] == b"DICM" or start[16:22] == b"SCPECG" or start.startswith(marks):
            return True
        if path.suffix.lower() in (".json", ".arc") or _is_edf(start):
            from ecglib.io.vendors import is_vendor_file

            return is_vendor_file(path)
    return False


@contextmanager
def naming_the_file(path: str | Path) -> Iterator[None]:
    """As ``blaming_the_file``, with its name in the message."""
    try:
        with blaming_the_file():
            yield
    except UnusableFileError as error:
        raise ValueError(f"Cannot read {path}: {error}.") from error


def _as_names(leads: Sequence[str] | None) -> tuple[str, ...] | None:
    if leads is None:
        return None
    return tuple(leads.split(",") if isinstance(leads, str) else leads)


def _position(stack: Stack, record: str | int | None) -> int:
    if isinstance(record, str) and record in stack.names:
        return stack.names.index(record)
    if record is not None and not isinstance(record, str) and 0 <= record < len(stack.names):
        return record
    wanted = "choose one with record=" if record is None else f"none is {record!r}"
    raise ValueError(
        f"it holds {len(stack.names):,} ECGs, from {stack.names[0]!r} on, and {wanted}"
    )


def _contents(
    path: str | Path, fs: float | None, leads: Sequence[str] | None, gain: float | None
) -> Channels | Stack:
    file = main_file(Path(path))
    if not file.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    with naming_the_file(path):
        state = file.stat()
        call = (file.absolute(), state.st_size, state.st_mtime_ns, fs, _as_names(leads), gain)
        found = _last_stack().get(call) or _open(file, fs, _as_names(leads), gain)
        _last_stack().clear()
        if isinstance(found, Stack):
            if len(found.names) > Stack.MOST:
                raise ValueError(f"it holds more than the limit of {Stack.MOST:,} ECGs")
            _last_stack()[call] = found
        return found


@functools.cache
def _last_stack() -> dict[tuple[object, ...], Stack]:
    """The file that was last opened, so that its many ECGs do not each open it anew.

    As a global it would count as code, and workers would take its contents for a patch.
    """
    return {}


def _could_hold_several(file: Path) -> bool:
    """A quick look, which spares most files from being opened twice."""
    if not file.is_file():
        return False
    start = _start_of(file)
    if start.startswith(b"\x1f\x8b"):
        with gzip.open(file) as content:
            start = content.read(len(start))
    if start.startswith((b"\x93NUMPY", b"MATLAB", _HDF5)) or start[512:].startswith(_HDF5):
        return True
    if start.startswith(b"PK"):
        return b".npy" in start
    from ecglib.io.row_each import has_samples_in_a_cell

    return has_samples_in_a_cell(start)


def _open(
    file: Path, fs: float | None, leads: Sequence[str] | None, gain: float | None
) -> Channels | Stack:
    start = _start_of(file)
    if not start.startswith((b"\x1f\x8b", b"PK\x03\x04", b"PAR1")):
        return _open_plain(file, fs, leads, gain)
    from ecglib.io import arrays, packed

    if start.startswith(b"PK") and arrays.is_npz(file):
        return arrays.open_npz(file, leads)
    folder = Path(tempfile.mkdtemp(prefix="ecglib-"))
    notes: list[str] = []
    try:
        if start.startswith(b"PK"):
            plain, notes = packed.sheet_as_table(file, folder)
        else:
            plain = (packed.parquet_as_table if start[:4] == b"PAR1" else packed.gunzip)(
                file, folder
            )
        found = _open_plain(plain, fs, leads, gain)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    if isinstance(found, Channels):
        found = replace(found, notes=[*notes, *found.notes])
    weakref.finalize(found, shutil.rmtree, folder, ignore_errors=True)
    return found


def _is_edf(start: bytes) -> bool:
    return start.startswith(b"0       ") and b"\n" not in start[:256]


def _start_of(file: Path) -> bytes:
    if not file.is_file():
        raise ValueError("it is not a file")
    with file.open("rb") as opened:
        if not (start := opened.read(4096)):
            raise ValueError("it is empty")
    return start


def _open_plain(
    file: Path, fs: float | None, leads: Sequence[str] | None, gain: float | None
) -> Channels | Stack:
    # Each parser is imported when it is needed: together they would add a second to every start.
    start, suffix = _start_of(file), file.suffix.lower()
    text = start[:1024].replace(b"\0", b"")  # enough to find a word in UTF-16 too
    if suffix == ".hea":
        from ecglib.io.physionet import open_wfdb

        return open_wfdb(file, leads, gain)
    if start.startswith(b"\xffBIOSEMI") or _is_edf(start):
        from ecglib.io.edf import open_edf

        return open_edf(file, leads)
    if start.startswith(_HDF5) or start[512:].startswith(_HDF5):
        from ecglib.io.hdf5 import open_hdf5

        return open_hdf5(file, leads)
    if start.startswith(b"\x93NUMPY") or suffix == ".mat":
        from ecglib.io.arrays import open_matlab, open_numpy

        return (open_matlab if suffix == ".mat" else open_numpy)(file, leads)
    if start.startswith(b"ALIVE\0") or b"<CardiologyXML" in text or b"# OpenSignals" in text[:20]:
        from ecglib.io import devices

        if b"# OpenSignals" in text[:20]:
            return devices.open_opensignals(file, leads)
        return (devices.open_kardia if start[:5] == b"ALIVE" else devices.open_cardiosoft)(file)
    if suffix in _BINARY:
        raise ValueError(f"it does not start as an {suffix[1:].upper()} file does")
    if suffix in (".xls", ".ods"):
        raise ValueError("its kind of workbook is not read. Save it as .xlsx or CSV")
    if suffix not in _TABLES:
        from ecglib.io.vendors import is_vendor_file, open_vendor_file

        if suffix == ".dat" and b"\0" in start:
            raise ValueError(f"a WFDB record needs its header, {file.stem}.hea, beside it")
        if is_vendor_file(file):
            return open_vendor_file(file)
        if suffix in _SUFFIXES and (suffix != ".ecg" or b"\0" in start):
            raise ValueError("it holds no ECG in DICOM, SCP-ECG, ISHNE, MFER, or a vendor's XML")
    from ecglib.io.row_each import open_rows
    from ecglib.io.samples import open_table

    return open_rows(file) or open_table(file, fs, leads)
