"""Tables of samples: CSV, TSV and text, as programs, spreadsheets and watches write them."""

import io
import itertools
import re
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

from ecglib.io.layout import CLOCK, MISSING, WHITESPACE, Layout, find_layout, split_row
from ecglib.io.leads import name_channels
from ecglib.io.recording import Channels
from ecglib.io.table import text_encoding
from ecglib.record import Array

LARGEST_MB = 2000
_HEAD, _BLOCK, _LONGEST_LINE = 400, 4_000_000, 100_000  # lines, characters, characters
_JITTER = 0.011  # seconds: enough for times that were rounded to two decimals


def open_table(path: Path, fs: float | None = None, leads: Sequence[str] | None = None) -> Channels:
    """A row per sample and a column per lead."""
    if path.stat().st_size > LARGEST_MB * 1e6:
        raise ValueError(f"it is larger than the limit of {LARGEST_MB:,} MB for a table")
    with path.open(encoding=text_encoding(path), errors="replace") as file:
        head = list(itertools.islice(iter(lambda: file.readline(_LONGEST_LINE), ""), _HEAD))
        if any("\0" in line for line in head):
            raise ValueError("it is not in any of the formats that are read")
        if any(len(line) == _LONGEST_LINE for line in head):
            raise ValueError("its lines are too long for a table. Each lead must be a column")
        layout = find_layout(head, len(leads) if leads else None)
        labels = [layout.labels[i] for i in layout.channels]
        if len(labels) > 1 and not any(labels) and not leads:
            raise ValueError(f"its {len(labels)} columns have no names. Give them with --leads")
        kept = list(name_channels(labels, leads))
        store, n_samples, clock = _Store(kept), 0, []
        columns = [layout.channels[i] for i in kept]
        columns += [] if layout.time_column is None else [layout.time_column]
        for block in _blocks(file, head, layout, columns):
            store.file.write(block[:, : len(kept)].tobytes())
            if layout.time_column is not None and len(block):
                rows = np.unique(np.linspace(0, len(block) - 1, 2000, dtype=int))
                clock.append(np.column_stack([n_samples + rows, block[rows, -1]]))
            n_samples += len(block)
    rate, notes = layout.fs, []
    if clock and not rate:
        try:
            rate = _rate_from_times(np.vstack(clock), layout.seconds_per_unit)
        except ValueError as error:
            if not fs:
                raise ValueError(f"{error}. If the samples are evenly spaced, add --fs") from None
            notes = [f"--fs was used, although {error}."]
    units = [layout.units[i] for i in layout.channels]
    return Channels(labels, units, rate, n_samples, store.read, notes=notes)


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
        table = pd.read_csv(io.StringIO(text), sep=separator, dtype=types, **options)
        values = table[columns].to_numpy()
    except (ValueError, KeyError):
        return None
    return values if table.shape[1] <= len(layout.labels) and np.isfinite(values).all() else None


def _parse_carefully(text: str, layout: Layout, columns: list[int], first_line: int) -> Array:
    width, rows = len(layout.labels), []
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
        if n_cells <= max(columns) and _count_cells(line, layout.delimiter) <= max(columns):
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
    thousands = "," if decimal == "." else "."
    if thousands in cell:
        if not re.fullmatch(rf"[+\-−]?[1-9]\d{{0,2}}(\{thousands}\d{{3}})+\{decimal}\d*", cell):
            raise ValueError(cell)
        cell = cell.replace(thousands, "")
    if np.isinf(value := float(cell.replace(decimal, ".").replace("−", "-"))):
        raise ValueError(cell)
    return value


def _rate_from_times(clock: Array, seconds_per_unit: float | None) -> float | None:
    """From pairs of a row number and its time. None if the times may only be counting rows."""
    rows, times = clock[np.isfinite(clock[:, 1])].T
    if len(rows) < 2 or not (step := (times[-1] - times[0]) / (rows[-1] - rows[0])) > 0:
        raise ValueError("its times do not increase")
    if seconds_per_unit is None:
        if step == 1:
            return None
        # Between 100 and 1000 Hz, steps in seconds and steps in milliseconds cannot be confused.
        seconds_per_unit = 1.0 if step < 0.1 else 1e-3
    seconds, step = (times - times[0]) * seconds_per_unit, step * seconds_per_unit
    steps = np.abs(np.diff(seconds) - np.diff(rows) * step)
    if np.abs(seconds - (rows - rows[0]) * step).max() > max(_JITTER, step):
        raise ValueError(f"its times are uneven near sample {rows[steps.argmax()] + 1:,.0f}")
    # Rounded times leave the rate slightly off, and a whole number is far more likely.
    rate, slack = 1 / step, 2 * max(steps.max(), 1e-6) / seconds[-1]
    return round(rate) if abs(round(rate) / rate - 1) <= slack else round(rate, 3)
