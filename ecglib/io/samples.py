"""Tables of samples: CSV, TSV and text, as programs, spreadsheets and watches write them."""

import io
import itertools
import re
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

from ecglib.io.clock import Clock
from ecglib.io.layout import Layout, find_layout
from ecglib.io.leads import name_channels
from ecglib.io.person import facts_in_text
from ecglib.io.recording import Channels, check_size
from ecglib.io.rows import CLOCK, MISSING, WHITESPACE, split_row
from ecglib.io.table import open_text
from ecglib.io.units import millivolts_per
from ecglib.record import Array

LARGEST_MB = 2000
_HEAD, _BLOCK, _LONGEST_LINE = 400, 4_000_000, 100_000  # lines, characters, characters


def open_table(
    path: Path,
    fs: float | None = None,
    leads: Sequence[str] | None = None,
    layout: Layout | None = None,
) -> Channels:
    """A row per sample and a column per lead. The layout is worked out, unless it is given."""
    check_size(path, LARGEST_MB)
    with open_text(path) as file:
        head = list(itertools.islice(iter(lambda: file.readline(_LONGEST_LINE), ""), _HEAD))
        if any("\0" in line for line in head):
            raise ValueError("it is not in any of the formats that are read")
        if any(len(line) == _LONGEST_LINE for line in head):
            raise ValueError("its lines are too long for a table. Each lead must be a column")
        layout = layout or find_layout(head, len(leads) if leads else None)
        labels = [layout.labels[i] for i in layout.channels]
        spare = [layout.channels.index(i) for i in layout.spare]
        if (n_open := len(labels) - len(spare)) > 1 and not any(labels) and not leads:
            raise ValueError(f"its {n_open} columns have no names. Give them with --leads")
        kept = list(name_channels(labels, leads, spare))
        store, clock = _Store(kept), Clock(layout.seconds_per_unit)
        columns = [layout.channels[i] for i in kept]
        columns += [] if layout.time_column is None else [layout.time_column]
        for block in _blocks(file, head, layout, columns):
            samples = block[:, : len(kept)]
            if layout.time_column is not None and len(block):
                missing = clock.follow(block[:, -1])
                samples = np.insert(samples, np.repeat(np.arange(len(block)), missing), np.nan, 0)
            store.file.write(samples.tobytes())
    rate, notes = layout.fs, list[str]()
    if layout.time_column is not None and not rate and store.file.tell():
        rate, notes = _rate(clock, fs)
    if clock.n_missing:
        notes.append(f"Its times show that {clock.n_missing:,} samples are missing. They are gaps.")
    if all(name.startswith(("ch", "ECG")) for name in name_channels(labels, leads, spare).values()):
        left_out = {i: why for i, why in layout.spare.items() if why and i not in columns}
        notes += [f"Column {i + 1} was left out: it {why}." for i, why in left_out.items()]
    units, n_samples = (
        [layout.units[i] for i in layout.channels],
        store.file.tell() // 8 // len(kept),
    )
    facts = [*facts_in_text(head[: layout.first_row]), *layout.facts]
    channels = Channels(labels, units, rate, n_samples, store.read, facts, notes, spare)
    return _with_gain(channels, kept, layout.count_sizes) if layout.count_sizes else channels


def _with_gain(channels: Channels, kept: list[int], count_sizes: Sequence[float]) -> Channels:
    """Titles often keep the converter's gain above samples that are voltages already."""
    first_rows = np.nan_to_num(channels.read(0, min(channels.n_samples, 2000), kept))
    in_microvolts = any((millivolts_per(channels.units[i]) or 1) < 1 for i in kept)
    if (first_rows % 1 != 0).any() or in_microvolts:
        note = "Its gain was not used, since its samples are voltages and not counts."
        return replace(channels, notes=[*channels.notes, note])
    if len(set(count_sizes)) > 1 and len(count_sizes) != len(kept):
        raise ValueError(f"it states {len(count_sizes)} gains for {len(kept)} leads")
    factors = np.ones(len(channels.labels))
    factors[kept] = np.resize(count_sizes, len(kept))
    return channels.scaled(factors, ["mV"] * len(channels.labels))


def _rate(clock: Clock, fs: float | None) -> tuple[float | None, list[str]]:
    try:
        rate, inferred = clock.rate()
    except ValueError as error:
        if not fs:
            raise ValueError(f"{error}. If the samples are evenly spaced, add --fs") from None
        return None, [f"--fs was used, although {error}."]
    if not inferred:
        return rate, []
    if fs:  # which is surer than a unit that was only inferred
        return None, []
    return rate, [
        f"Its times state no unit. They were read as {inferred}, the only one that gives a "
        f"possible rate: {rate:g} Hz. --fs settles it."
    ]


class _Store:
    """The parsed samples of some channels, which move to disk once they are many."""

    def __init__(self, channels: list[int]):
        self.channels = channels
        self.file = tempfile.SpooledTemporaryFile(8 * _BLOCK)  # noqa: SIM115
        weakref.finalize(self, self.file.close)

    def read(self, start: int, stop: int, channels: list[int]) -> Array:
        width = len(self.channels)
        self.file.seek(8 * width * start)
        values = np.frombuffer(self.file.read(8 * width * (stop - start))).reshape(-1, width)
        return values[:, [self.channels.index(i) for i in channels]]


def _blocks(file: TextIO, head: list[str], layout: Layout, columns: list[int]) -> Iterator[Array]:
    line, text = layout.first_row + 1, "".join(head[layout.first_row :])
    while text := text + file.read(_BLOCK) + file.readline(_LONGEST_LINE):
        values = _parse_quickly(text, layout, columns)
        yield _parse_carefully(text, layout, columns, line) if values is None else values
        line, text = line + text.count("\n"), ""


def _parse_quickly(text: str, layout: Layout, columns: list[int]) -> Array | None:
    """None unless the rows are full, and these columns hold plain numbers."""
    separator = r"\s+" if layout.delimiter == WHITESPACE else layout.delimiter
    options = {"header": None, "na_filter": False, "low_memory": False, "decimal": layout.decimal}
    try:
        types = dict.fromkeys(columns, float)
        # With names, a row may end before the columns that are not needed.
        names = range(len(layout.labels) + 1)
        table = pd.read_csv(io.StringIO(text), sep=separator, names=names, dtype=types, **options)
        values = table[columns].to_numpy()
    except (ValueError, KeyError):
        return None
    fits = isinstance(table.index, pd.RangeIndex) and (table[names[-1]] == "").all()
    return values if fits and np.isfinite(values).all() else None


def _parse_carefully(text: str, layout: Layout, columns: list[int], first_line: int) -> Array:
    width, rows = len(layout.labels), []
    needed = max(i for i in columns if i != layout.time_column)  # a packet may have one time
    for number, line in enumerate(text.split("\n"), first_line):
        if not line.strip(' ,;|\t"') or line.startswith("# "):
            continue
        if len(cells := split_row(line, layout.delimiter)) > width:
            raise ValueError(f"line {number} has {len(cells)} cells, and the others have {width}")
        row, n_cells, cells = [], len(cells), cells + [""] * width
        for i in columns:
            try:
                row.append(_number(cells[i], layout.decimal, i == layout.time_column))
            except ValueError:
                raise ValueError(f"line {number} has {cells[i][:20]!r} for a number") from None
        if n_cells <= needed and _count_cells(line, layout.delimiter) <= needed:
            raise ValueError(f"line {number} is cut short: it has {n_cells} of {width} cells")
        rows.append(row)
    return np.array(rows).reshape(-1, len(columns))


def _count_cells(line: str, delimiter: str) -> int:
    """With the empty ones at the end."""
    if delimiter == WHITESPACE:
        return len(line.split())
    return re.sub(r'"[^"]*"', "", line).count(delimiter) + 1


def _number(cell: str, decimal: str, is_time: bool) -> float:
    if cell.lower() in MISSING:
        return np.nan
    if is_time and CLOCK.fullmatch(cell):
        clock = cell.strip("[]").replace(",", ".")
        if "-" in clock:
            return pd.Timestamp(clock).timestamp()
        return sum(float(part) * 60**i for i, part in enumerate(reversed(clock.split(":"))))
    cell = re.sub(r"(?<=\d)[\xa0\u202f’](?=\d{3})", "", cell)
    thousands = "," if decimal == "." else "."
    if thousands in cell:
        if not re.fullmatch(rf"[+\-−]?[1-9]\d{{0,2}}(\{thousands}\d{{3}})+\{decimal}\d*", cell):
            raise ValueError(cell)
        cell = cell.replace(thousands, "")
    if np.isinf(value := float(cell.replace(decimal, ".").replace("−", "-"))):
        raise ValueError(cell)
    return value
