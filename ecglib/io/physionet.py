"""WFDB records, through PhysioNet's own library."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import wfdb

from ecglib.io.leads import name_channels
from ecglib.io.person import facts_in_text
from ecglib.io.plain_wfdb import PlainRecord, plain_header
from ecglib.io.recording import MOST_CHANNELS, Channels
from ecglib.io.units import millivolts_per
from ecglib.record import Array

_BITS = {"8": 8, "80": 8, "310": 10, "311": 10, "212": 12, "16": 16, "61": 16, "160": 16, "24": 24}
_LONGEST_HEADER = 1_000_000  # bytes
_USUAL_GAIN = 200  # counts per mV, which WFDB lets a reader assume


def open_wfdb(
    header: Path, leads: Sequence[str] | None = None, gain: float | None = None
) -> Channels:
    """The record of a ``.hea`` file, at the rate of its fastest lead."""
    top = _Segment(header, gain)
    if isinstance(top.record, wfdb.MultiRecord):
        lengths, names = top.record.seg_len, top.record.seg_name
        starts = np.cumsum([0, *lengths[:-1]]).tolist()
        parts = {
            start: _Segment(top.path.with_name(f"{name}.hea"), gain)
            for start, length, name in zip(starts, lengths, names, strict=True)
            if length and name != "~"
        }
        n_frames = sum(lengths)
    else:
        parts, n_frames = {0: top}, top.n_frames
    # A layout may list leads that no segment has, so only the segments count.
    keys = list(dict.fromkeys(key for part in parts.values() for key in part.keys))
    having = [[part for part in parts.values() if key in part.keys] for key in keys]
    labels, notes = [label for label, _ in keys], []
    missing = {keys.index(key) for part in parts.values() for key in part.missing}
    chosen = name_channels(labels, leads)
    if lost := [chosen.pop(i) for i in sorted(missing) if i in chosen]:
        file = next(name for part in parts.values() for name in part.missing.values())
        if leads or not chosen:
            raise ValueError(f"its samples should be beside it in {file}, which is missing")
        notes.append(f"Left out, because their file is missing: {' '.join(lost)}.")
    partial = {i for i in chosen if len(having[i]) < len(parts) and not leads}
    if partial := partial if len(partial) < len(chosen) else set():
        absent = " ".join(chosen.pop(i) for i in sorted(partial))
        notes.append(f"Left out, because some segments lack them: {absent}. --leads keeps them.")
    places = [(part, part.keys.index(keys[i])) for i in chosen for part in having[i]]
    per_frame = max(part.record.samps_per_frame[i] for part, i in places)
    uncalibrated = any(part.uncalibrated[i] for part, i in places)
    if uncalibrated and not gain:
        notes.append(
            f"It gives no gain, so {_USUAL_GAIN} counts per mV were assumed; --gain settles it."
        )
    if any(part.record.samps_per_frame[i] < per_frame for part, i in places):
        notes.append("Its leads differ in rate, so the slower ones were interpolated.")
    units = [
        found[0].units[found[0].keys.index(key)] for key, found in zip(keys, having, strict=True)
    ]

    def read(start: int, stop: int, channels: list[int]) -> Array:
        first, last = start // per_frame, -(-stop // per_frame)
        signal = np.full(((last - first) * per_frame, len(channels)), np.nan)
        for offset, part in parts.items():
            begin, end = max(first, offset), min(last, offset + part.n_frames)
            present = {
                n: part.keys.index(keys[c]) for n, c in enumerate(channels) if keys[c] in part.keys
            }
            if begin < end and present:
                rows = slice((begin - first) * per_frame, (end - first) * per_frame)
                found = part.read(begin - offset, end - offset, list(present.values()))
                for (column, own), values in zip(present.items(), found, strict=True):
                    scale = (millivolts_per(part.units[own]) or 1) / (
                        millivolts_per(units[channels[column]]) or 1
                    )
                    signal[rows, column] = _stretched(values, rows.stop - rows.start) * scale
        return signal[start - first * per_frame : stop - first * per_frame]

    remarks = top.record.comments or []
    facts = [*facts_in_text(remarks), ("date", top.record.base_date)]
    if remarks and re.match(r"\d+ [MF]\b", remarks[0]):  # as in MIT-BIH's databases
        facts += zip(["age", "sex"], remarks[0].split(), strict=False)
    return Channels(
        labels,
        units,
        top.record.fs * per_frame if top.states_rate else None,
        n_frames * per_frame,
        read,
        facts,
        notes,
        partial | missing,
        took_gain=uncalibrated,
    )


class _Segment:
    """One header, checked against its files."""

    def __init__(self, header: Path, gain: float | None):
        if not header.is_file():
            raise ValueError(f"its segment {header.name} should be beside it, and is missing")
        if header.stat().st_size > _LONGEST_HEADER:
            raise ValueError("it is too large to be a WFDB header")
        self.path, content = header.resolve(), header.read_bytes()
        if header.suffix != ".hea" or b"\0" in content:
            raise ValueError("a WFDB header must be plain ASCII text, and end in a lower-case .hea")
        first, *lines = [x.split() for x in content.splitlines() if x.strip()[:1] not in b"#"]
        record = plain_header(content) or wfdb.rdheader(str(self.path.with_suffix("")))
        self.record = record
        if not 0 < record.n_sig <= MOST_CHANNELS:
            raise ValueError(f"it has {record.n_sig} channels; 1 to {MOST_CHANNELS} can be read")
        self.states_rate, self.keys = len(first) > 2, list[tuple[str, int]]()
        self.missing: dict[tuple[str, int], str] = {}  # a channel, and its file
        if isinstance(record, wfdb.MultiRecord):
            return
        on_disk = _frames_on_disk(self.path, record)
        self.n_frames = record.sig_len or on_disk or 0
        if on_disk is not None and on_disk < self.n_frames:
            raise ValueError(f"it is cut short: {on_disk:,} of {self.n_frames:,} samples are there")
        names = [name or "" for name in record.sig_name]
        self.keys = [(name, names[:i].count(name)) for i, name in enumerate(names)]
        for key, file in zip(self.keys, record.file_name, strict=True):
            if not self.path.with_name(file).is_file():
                self.missing[key] = file
        self.uncalibrated = [len(x) < 3 or bool(re.match(rb"0+\.?0*($|[(/])", x[2])) for x in lines]
        self.corrections = np.where(self.uncalibrated, _USUAL_GAIN / (gain or _USUAL_GAIN), 1)
        # The library drops bytes that are not ASCII, which turns µV into V.
        micro = re.search(rb"[\xb5\xbc]V", content)
        self.units = ["uV" if micro and unit == "V" else unit for unit in record.units]

    def read(self, start: int, stop: int, channels: list[int]) -> list[Array]:
        """Every sample of each channel in these frames."""
        record, stem = self.record, str(self.path.with_suffix(""))
        if isinstance(record, PlainRecord):
            return record.samples(self.path.parent, start, stop, channels)
        plain, found = [i for i in channels if record.fmt[i] != "8"], {}
        if plain and record.sig_len:
            signals = wfdb.rdrecord(stem, start, stop, plain, smooth_frames=False).e_p_signal
            found = dict(zip(plain, signals, strict=True))
        elif plain:  # without a length, the library reads only to the end
            signals = wfdb.rdrecord(stem, channels=plain, smooth_frames=False).e_p_signal
            sizes = record.samps_per_frame
            found = {
                i: s[start * sizes[i] : stop * sizes[i]]
                for i, s in zip(plain, signals, strict=True)
            }
        return [
            self.corrections[i] * (found[i] if i in found else self._summed(i, start, stop))
            for i in channels
        ]

    def _summed(self, channel: int, start: int, stop: int) -> Array:
        """Format 8 stores differences, so a piece depends on all that came before it."""
        record, name = self.record, self.record.file_name[channel]
        sizes = [
            n * (file == name)
            for n, file in zip(record.samps_per_frame, record.file_name, strict=True)
        ]
        offset, first = record.byte_offset[channel] or 0, sum(sizes[:channel])
        frames = np.memmap(
            self.path.with_name(name), np.int8, "r", offset, (self.n_frames, sum(sizes))
        )
        steps = frames[:, first : first + sizes[channel]]
        level = (record.init_value[channel] or 0) + steps[:start].sum(dtype=np.int64)
        counts = level + np.cumsum(steps[start:stop], dtype=np.int64)
        return (counts - record.baseline[channel]) / record.adc_gain[channel]


def _stretched(values: Array, length: int) -> Array:
    if len(values) == length:
        return values
    return np.interp(np.arange(length) * len(values) / length, np.arange(len(values)), values)


def _frames_on_disk(header: Path, record: wfdb.Record) -> int | None:
    """None where compression hides it."""
    if len(record.file_name or []) != record.n_sig:
        raise ValueError(f"its header is cut short: it should describe {record.n_sig} channels")
    counts = []
    for name in set(record.file_name):
        if name == "~":
            raise ValueError("it only gives the layout of a longer record. Name that record")
        data = header.with_name(name)
        mine = [i for i, file in enumerate(record.file_name) if file == name]
        bits = _BITS.get(record.fmt[mine[0]])
        if bits and data.is_file():
            size = data.stat().st_size - (record.byte_offset[mine[0]] or 0)
            counts.append(8 * size // (bits * sum(record.samps_per_frame[i] for i in mine)))
    return min(counts, default=None)
