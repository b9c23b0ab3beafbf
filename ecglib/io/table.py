"""Tables of labels and predictions, however they were saved."""

import codecs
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

import pandas as pd

from ecglib.io.rows import MISSING
from ecglib.storage import atomic_path

_MOST_TITLES = 200  # lines above the header
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def text_encoding(path: Path) -> str:
    """UTF-8, UTF-16 or UTF-32 if the start of the file fits one, and otherwise Windows-1252."""
    with path.open("rb") as file:
        start = file.read(65_536)
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in start[:2]:
        encoding = "utf-16-le" if start[0] else "utf-16-be"
    try:
        codecs.getincrementaldecoder(encoding)().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return encoding


def read_text(path: Path) -> str:
    """Decode UTF-8, UTF-16 or UTF-32. Anything else is read as Windows-1252, with a warning."""
    content, encoding = path.read_bytes(), text_encoding(path)
    try:
        text = content.decode("utf-8" if encoding == "cp1252" else encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
        warnings.warn(f"{path} is not Unicode, so it is read as Windows-1252.", stacklevel=2)
    if "\0" in text:
        raise ValueError(f"{path} is not a text file. Save it as CSV.")
    return text


def read_columns(path: str | Path, columns: Sequence[str]) -> pd.DataFrame:
    """The named columns as text, whatever the delimiter, the header's case or titles above it.

    Empty rows are skipped. An empty cell, or a row longer than the header, is an error.

    Args:
        path: A text table, a workbook or a Parquet file.
        columns: The headings that it must have.

    Returns:
        Those columns.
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
        if table is None:
            table = _parsed(path, read_text(file), is_header)
    if table is None or not is_header(list(table.columns)):
        raise ValueError(f"{path} has no header row with {needs}.")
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
        return (
            f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell
        )

    return table.map(defused).rename(columns=defused).to_csv(index=False, lineterminator="\n")


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write :func:`as_csv`, in the encoding that spreadsheets recognise.

    Args:
        table: Its index is not written.
        path: The file, which is replaced.
    """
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
    headers = []
    for delimiter in ",;\t| ":
        for number, line in enumerate(lines[:_MOST_TITLES]):
            cells = _cells(line.lstrip("#") if line[1:2] != delimiter else line, delimiter)
            if is_header(cells):
                headers.append((delimiter, number, cells))
                break
    if not headers:
        return None
    # A space also stands inside headings, so it counts only if nothing else separates them.
    delimiter, number, header = max(headers, key=lambda h: (len(h[2]) > 1, h[0] != " ", len(h[2])))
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


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in row]
