"""A table with a row for each ECG and all its samples in one cell, as Withings exports it."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TextIO

import numpy as np

from ecglib.io.recording import Channels, Stack, check_size
from ecglib.io.rows import find_header
from ecglib.io.samples import LARGEST_MB
from ecglib.io.table import column_key, open_text

_LONGEST_LINE = 20_000_000
_MOST_TITLES = 20
_SAMPLES = re.compile(r"(?<![\d.])\[? ?(?:-?\d++(?:\.\d++)?[,; ] ?){100}")
_SIGNAL = re.compile(r"signal|e[ck]g(data|signal)?|samples|values|voltages?|waveform")
_RATE = re.compile(r"(fs|fr[eé]quen\w*|sampl(e|ing)(rate|frequency))(\(?hz\)?)?")
_ID = re.compile(r"(exam|ecg|record|signal)?id")
_WITHINGS = {"signal", "frequency", "duration"}


def has_samples_in_a_cell(start: bytes) -> bool:
    """Whether a file's first bytes have a line with a hundred numbers, which no leads would be."""
    return bool(_SAMPLES.search(start.replace(b"\0", b"").decode("latin-1")))


def open_rows(path: Path) -> Channels | Stack | None:
    """None if the file is no such table."""
    with open_text(path, newline="") as file:
        found = _header(file)
        if not found:
            return None
        header, delimiter = found
        check_size(path, LARGEST_MB)
        csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_LINE))
        starts: list[int] = []
        names: list[str] = []
        has_samples = False
        is_empty = set(header) >= _WITHINGS  # in another table, the samples may be elsewhere
        for start, cells in _rows(file, header, delimiter):
            signal = _cell(cells, _SIGNAL)
            has_samples = has_samples or bool(_SAMPLES.match(signal))
            is_empty = is_empty and not signal.strip("[] ")
            if not (has_samples or is_empty) and len(starts) > _MOST_TITLES:
                break
            starts.append(start)
            names.append(_cell(cells, _ID) or str(len(names)))

    def open_one(position: int) -> Channels:
        with open_text(path, newline="") as file:
            file.seek(starts[position])
            return _channels(next(_rows(file, header, delimiter))[1])

    if not has_samples and is_empty:
        raise ValueError("its column for the signal is empty, so the export holds no ECG")
    if not has_samples:
        return None
    return Stack(names, open_one) if len(starts) > 1 else open_one(0)


def _header(file: TextIO) -> tuple[list[str], str] | None:
    """Its keys and the delimiter. The file is left at the line after it."""

    def is_header(cells: list[str]) -> bool:
        keys = list(map(column_key, cells))
        return any(map(_SIGNAL.fullmatch, keys)) and any(map(_RATE.fullmatch, keys))

    lines, ends = [], []
    for _ in range(_MOST_TITLES):
        lines.append(file.readline(2000))
        ends.append(file.tell())
    found = find_header(lines, is_header)
    if not found:
        return None
    number, delimiter, cells = found
    file.seek(ends[number])
    return list(map(column_key, cells)), delimiter


def _rows(file: TextIO, header: list[str], delimiter: str) -> Iterator[tuple[int, dict[str, str]]]:
    start = file.tell()
    lines = iter(lambda: file.readline(_LONGEST_LINE), "")
    for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
        if any(map(str.strip, row)):
            yield start, dict(zip(header, row, strict=False))
        start = file.tell()


def _cell(cells: dict[str, str], name: re.Pattern[str]) -> str:
    return next((text.strip() for key, text in cells.items() if name.fullmatch(key)), "")


def _channels(cells: dict[str, str]) -> Channels:
    try:
        samples = np.array(re.findall(r"[^\s,;\[\]]+", _cell(cells, _SIGNAL)), float)
        rate = float(_cell(cells, _RATE).replace(",", "."))
    except ValueError:
        raise ValueError("its signal or its frequency is not all numbers") from None
    # A Withings watch or scale records lead I, in microvolts, and its export says neither.
    lead, unit = ("I", "uV") if cells.keys() >= _WITHINGS else ("", "")
    unit = cells.get("unit") or cells.get("units") or unit
    channels = Channels.of(samples[:, None], [cells.get("lead") or lead], [unit], rate)
    return replace(channels, facts=[(key, text[:60]) for key, text in cells.items()])
