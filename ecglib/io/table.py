"""Small tables of labels, as spreadsheets save them."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ecglib.storage import atomic_path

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
        path: A CSV, TSV or text file.
        columns: The headings that it must have.

    Returns:
        Those columns.
    """
    text, wanted = read_text(Path(path)), list(map(_key, columns))
    for delimiter in ",;\t|":
        reader = csv.reader(
            io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True
        )
        try:
            rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error as error:
            raise ValueError(f"{path}, line {reader.line_num}: {error}.") from error
        for position, (_, cells) in enumerate(rows):
            if set(wanted) <= set(header := list(map(_key, cells))):
                body = [(line, row) for line, row in rows[position + 1 :] if any(row)]
                return _pick(path, header, body, columns)
    raise ValueError(f"{path} has no header row with the columns {', '.join(columns)}.")


def as_csv(table: pd.DataFrame) -> str:
    """CSV in which no text can be taken by a spreadsheet for a formula."""

    def as_text(cell: object) -> object:
        return (
            f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell
        )

    return table.map(as_text).rename(columns=as_text).to_csv(index=False, lineterminator="\n")


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write :func:`as_csv`, in the encoding that spreadsheets recognise.

    Args:
        table: Its index is not written.
        path: The file, which is replaced.
    """
    with atomic_path(path) as scratch:
        scratch.write_text(as_csv(table), encoding="utf-8-sig")


def _pick(
    path: str | Path, header: list[str], body: list[tuple[int, list[str]]], columns: Sequence[str]
) -> pd.DataFrame:
    if repeated := [name for name in columns if header.count(_key(name)) > 1]:
        raise ValueError(f"{path} has two columns named {repeated[0]}.")
    if not body:
        raise ValueError(f"{path} has a header, but no rows.")
    table: dict[str, list[str]] = {name: [] for name in columns}
    for line, row in body:
        if any(row[len(header) :]):
            raise ValueError(f"{path}, line {line}: more cells than the header has.")
        cells = dict(zip(header, row, strict=False))
        for name in columns:
            if not cells.get(_key(name)):
                raise ValueError(f"{path}, line {line}: {name} is empty.")
            table[name].append(cells[_key(name)])
    return pd.DataFrame(table)


def _key(name: str) -> str:
    return re.sub(r"[\s_\-]", "", name).casefold()
