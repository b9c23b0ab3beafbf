"""WFDB records, through PhysioNet's own library."""

import re
from pathlib import Path

import wfdb

from ecglib.io.recording import MOST_CHANNELS, Channels
from ecglib.record import Array

_BITS = {"8": 8, "80": 8, "310": 10, "311": 10, "212": 12, "16": 16, "61": 16, "160": 16, "24": 24}
_LONGEST_HEADER = 1_000_000  # bytes


def open_wfdb(header: Path) -> Channels:
    """The record of a ``.hea`` file."""
    if header.stat().st_size > _LONGEST_HEADER:
        raise ValueError("it is too large to be a WFDB header")
    stem, content = str(header.resolve().with_suffix("")), header.read_bytes()
    if header.suffix != ".hea" or b"\0" in content:
        raise ValueError("a WFDB header must be plain ASCII text, and end in a lower-case .hea")
    lines = [line.split() for line in content.splitlines() if line.strip()[:1] not in b"#"]
    record = wfdb.rdheader(stem)
    if not 0 < record.n_sig <= MOST_CHANNELS:
        raise ValueError(f"it has {record.n_sig} channels; 1 to {MOST_CHANNELS} can be read")
    n_samples, fs = record.sig_len, record.fs if len(lines[0]) > 2 else None
    if isinstance(record, wfdb.MultiRecord):
        layout = wfdb.rdheader(str(header.resolve().with_name(record.seg_name[0])))
    else:
        layout, on_disk = record, _samples_on_disk(header, record)
        if on_disk is not None and on_disk < (n_samples := n_samples or on_disk):
            raise ValueError(f"it is cut short: {on_disk:,} of {n_samples:,} samples are there")
        # The library would fill in a gain of 200, which is only a convention.
        if any(len(line) < 3 or re.match(rb"0+\.?0*($|[(/])", line[2]) for line in lines[1:]):
            raise ValueError("its header gives no gain, so the size of the signal is unknown")
    # The library drops bytes that are not ASCII, which turns µV into V.
    micro = re.search(rb"[\xb5\xbc]V", content)
    units = ["uV" if micro and unit == "V" else unit for unit in layout.units]

    def read(start: int, stop: int, channels: list[int]) -> Array:
        if not record.sig_len:  # then the library reads only to the end
            return wfdb.rdrecord(stem, channels=channels).p_signal[start:stop]
        return wfdb.rdrecord(stem, start, stop, channels).p_signal

    notes = "\n".join(record.comments or [])
    age = re.search(r"^<?age>?: *(\d+)", notes, re.I | re.M)
    sex = re.search(r"^<?sex>?: *([mf])", notes, re.I | re.M)
    person = age and float(age[1]), sex and {"m": "male", "f": "female"}[sex[1].lower()]
    labels = [name or "" for name in layout.sig_name]
    return Channels(labels, units, fs, n_samples or 0, read, *person)  # type: ignore[arg-type]


def _samples_on_disk(header: Path, record: wfdb.Record) -> int | None:
    """None where compression hides it."""
    if len(record.file_name or []) != record.n_sig:
        raise ValueError(f"its header is cut short: it should describe {record.n_sig} channels")
    counts = []
    for name in set(record.file_name):
        if not (data := header.resolve().with_name(name)).is_file():
            raise ValueError(f"its samples should be beside it in {name}, which is missing")
        mine = [i for i, file in enumerate(record.file_name) if file == name]
        if bits := _BITS.get(record.fmt[mine[0]]):
            size = data.stat().st_size - (record.byte_offset[mine[0]] or 0)
            counts.append(8 * size // (bits * sum(record.samps_per_frame[i] for i in mine)))
    return min(counts, default=None)
