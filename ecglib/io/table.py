"""Tables of labels and predictions, however they were saved."""

import csv
import io
import re
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TextIO

import pandas as pd
from charset_normalizer import from_bytes

from ecglib.io.rows import MISSING, NUMBER, find_header
from ecglib.storage import atomic_path

MOST_ROWS = 1_000_000
MOST_CELLS = 20_000_000
_MOST_BYTES = 25 * MOST_CELLS
_MOST_TITLES = 200  # lines above the header
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_START = 65_536  # bytes of a long file, by which its encoding is judged


class NoHeaderError(ValueError):
    """A table lacks the columns that are needed."""


def check_size(n_rows: int, n_columns: int, name: object) -> None:
    """Refuse a table that would fill the memory."""
    if n_rows > MOST_ROWS or n_rows * n_columns > MOST_CELLS:
        raise ValueError(
            f"{name} has {n_rows:,} rows of {n_columns:,} columns. The limits are {MOST_ROWS:,} "
            f"rows and {MOST_CELLS:,} cells."
        )


def open_text(path: Path, newline: str | None = None) -> TextIO:
    """A text file of any length, in one of the encodings that are read."""
    with path.open("rb") as file:
        start = file.read(_START)
    while len(start) > _START // 2 and start[-1] > 127:  # the cut may lie inside a character
        start = start[:-4]
    return path.open(encoding=_encoding(start) or "cp1252", errors="replace", newline=newline)


def _encoding(content: bytes) -> str | None:
    """None if it is no text."""
    candidates = _ENCODINGS if b"\0" in content else ["utf_8", "cp1252"]  # a wide one has zeros
    matches = from_bytes(content, cp_isolation=candidates, preemptive_behaviour=False)
    # Nearly any bytes pass for Windows-1252, so it comes last.
    best = min(matches, key=lambda match: match.encoding == "cp1252", default=None)
    return best.encoding.replace("utf_8", "utf_8_sig") if best else None


def read_columns(path: str | Path, columns: Sequence[str]) -> pd.DataFrame:
    """The named columns as text, whatever the delimiter, the header's case or titles above it.

    Empty rows are skipped. An empty cell, or a row longer than the header, is an error.
    """
    wanted = set(map(column_key, columns))

    def is_header(cells: list[str]) -> bool:
        return wanted <= set(map(column_key, cells))

    table = read_table(path, is_header, f"the columns {', '.join(columns)}")
    keys = list(map(column_key, table.columns))
    picked = {}
    for name in columns:
        if keys.count(column_key(name)) > 1:
            raise ValueError(f"{path} has two columns named {name}.")
        cells = as_text(table.iloc[:, keys.index(column_key(name))])
        if (cells == "").any():
            raise ValueError(f"{path}, line {(cells == '').idxmax()}: {name} is empty.")
        picked[name] = cells.tolist()
    return pd.DataFrame(picked)


def read_table(
    path: str | Path, is_header: Callable[[list[str]], bool], needs: str
) -> pd.DataFrame:
    """A text table, a workbook or a Parquet file, perhaps gzipped, indexed by its line numbers.

    Cells are text, unless the format has types of its own. ``needs`` words what ``is_header`` asks.
    """
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    with tempfile.TemporaryDirectory(prefix="ecglib-") as folder:
        try:
            file = _unpacked(file, Path(folder))
            table = _read_parquet(file) if _starts_with(file, b"PAR1") else None
        except (ValueError, OSError, EOFError, KeyError, zipfile.BadZipFile, zlib.error) as error:
            raise ValueError(
                f"{path} is not a text file, nor a table that can be read: {error}."
            ) from error
        if table is not None:
            check_size(len(table), table.shape[1], path)
        elif file.stat().st_size > _MOST_BYTES:
            raise ValueError(f"{path} is larger than the limit of {_MOST_BYTES // 10**6} MB.")
        else:
            content = file.read_bytes()
            encoding = _encoding(content)
            if not encoding:
                raise ValueError(f"{path} is not a text file. Save it as CSV.")
            table = _parsed(path, content.decode(encoding), is_header)
    if table is None or not is_header(list(table.columns)):
        raise NoHeaderError(f"{path} has no header row with {needs}.")
    if not len(table):
        raise ValueError(f"{path} has a header, but no rows.")
    return table


def as_text(cells: pd.Series) -> pd.Series:
    """With nothing for a missing value, and no decimals on a whole number."""
    if pd.api.types.is_float_dtype(cells) and (cells.dropna() % 1 == 0).all():
        cells = cells.astype("Int64")
    return cells.astype(object).where(cells.notna(), "").map(str).str.strip()


def as_numbers(cells: pd.Series) -> pd.Series:
    """With a decimal point or comma, and NaN for an empty cell. The error names any other cell."""
    if pd.api.types.is_numeric_dtype(cells):
        return cells.astype(float)
    with suppress(ValueError, TypeError):
        return cells.astype(object).astype(float)
    text = as_text(cells).str.lstrip("'").str.replace("−", "-").str.replace(",", ".")
    is_missing = text.str.lower().isin(MISSING)
    numbers = pd.to_numeric(text.mask(is_missing), errors="coerce").astype(float)
    is_odd = numbers.isna() & ~is_missing
    if is_odd.any():
        cell = str(cells[is_odd].iloc[0])
        advice = " Give fractions, not percentages" if cell.endswith("%") else ""
        raise ValueError(
            f"line {is_odd.idxmax()}: {cells.name} is {cell!r}, which is no number.{advice}"
        )
    return numbers


def column_key(name: str) -> str:
    """What two spellings of one heading share."""
    return re.sub(r"[\s_\-]", "", name).casefold()


def as_csv(table: pd.DataFrame) -> str:
    """CSV in which no text can be taken by a spreadsheet for a formula."""

    def defused(cell: object) -> object:
        is_formula = isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell)
        return f"'{cell}" if is_formula and not NUMBER.fullmatch(str(cell)) else cell

    return table.map(defused).rename(columns=defused).to_csv(index=False, lineterminator="\n")


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write :func:`as_csv`, in the encoding that spreadsheets recognise."""
    with atomic_path(path) as scratch:
        scratch.write_text(as_csv(table), encoding="utf-8-sig")


def _starts_with(file: Path, mark: bytes) -> bool:
    with file.open("rb") as opened:
        return opened.read(len(mark)) == mark


def _unpacked(file: Path, folder: Path) -> Path:
    from ecglib.io.packed import gunzip, sheet_as_table

    if _starts_with(file, b"\x1f\x8b"):
        file = gunzip(file, folder)
    if _starts_with(file, b"PK\x03\x04"):
        file, notes = sheet_as_table(file, folder)
        for note in notes:
            warnings.warn(note, stacklevel=2)
    return file


def _read_parquet(file: Path) -> pd.DataFrame:
    table = pd.read_parquet(file)
    table = table.reset_index(drop=not any(table.index.names)).rename(columns=str)
    return table.set_axis(table.index + 1)


def _parsed(
    path: str | Path, text: str, is_header: Callable[[list[str]], bool]
) -> pd.DataFrame | None:
    lines = io.StringIO(text, newline=None).readlines()
    found = find_header(lines[:_MOST_TITLES], is_header)
    if not found:
        return None
    number, delimiter, header = found
    check_size(len(lines) - number - 1, len(header), path)
    line = lines[number].rstrip("\n ")
    header += [""] * (len(line) - len(line.rstrip(delimiter)))  # last columns that have no name
    reader = csv.reader(lines[number + 1 :], delimiter=delimiter, skipinitialspace=True)
    rows = {}
    try:
        for row in reader:
            line_number = number + 1 + reader.line_num
            cells = [cell.strip() for cell in row]
            if any(cells[len(header) :]):
                raise ValueError(f"{path}, line {line_number}: more cells than the header has.")
            if any(cells) and cells != header:  # as where two files were joined
                rows[line_number] = (cells + [""] * len(header))[: len(header)]
    except csv.Error as error:
        raise ValueError(f"{path}, line {number + 1 + reader.line_num}: {error}.") from error
    return pd.DataFrame(list(rows.values()), list(rows), header, dtype=object)
