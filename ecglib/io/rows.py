"""How the rows of a table are written: what separates the cells, and which cells are numbers."""

import csv
import re
from collections.abc import Callable

import numpy as np

from ecglib.io.columns import INDEX, TIME
from ecglib.io.recording import MOST_CHANNELS
from ecglib.record import Array

WHITESPACE = " "
MISSING = {"", "-", "nan", "na", "n/a", "#n/a", "null", "none"}
NUMBER = re.compile(r"[+\-−]?(\d[\d.,]*|[.,]\d+)(e[+\-−]?\d+)?", re.I)
CLOCK = re.compile(r"\[?(\d{4}-\d\d-\d\d[T ])?(\d+:)?\d+:\d\d([.,]\d+)?(Z|[+-]\d\d:?\d\d)?\]?")
_PLAIN_NUMBER = re.compile(r"[+-]?\d*\.?\d+(e[+-]?\d+)?", re.I)
_ONE_OR_TWO_NUMBERS = re.compile(r"[+\-−]?\d+(,\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[+\-−]?[1-9]\d{0,2}[.,]\d{3}")
_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)  # of equally good ones, the first
_NO_DELIMITER = ";"  # for a single column, since no number holds one
# A row of one column that has a second cell for once.
_LONGER_ROWS = {",": re.compile(r"\S*\.\d+,[\d,.]+"), "\t": re.compile(r"\S+\t+\d.*")}
_ENOUGH_LINES = 30
_ENOUGH_ROWS = 40


def split_row(line: str, delimiter: str) -> list[str]:
    """The cells without their quotes and spaces, and without the empty ones at the end."""
    line = line.strip("\r\n")[: csv.field_size_limit()]
    row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    if delimiter == WHITESPACE and "\t" in line:
        row = " ".join(row).split()
    cells = [cell.strip().strip("'") for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_delimiter(lines: list[str], fit: Callable[[list[list[str]]], float]) -> str:
    """The one whose rows fit the kind of table best."""

    def fit_of(delimiter: str) -> float:
        return fit([split_row(line, delimiter) for line in lines])

    return max(_DELIMITERS, key=fit_of)


def find_header(
    lines: list[str], is_header: Callable[[list[str]], bool]
) -> tuple[int, str, list[str]] | None:
    """The header's line number, its delimiter and its cells, in a table of named columns."""
    lines = [re.sub(r"^#+(?=[^,;|\t])", "", line) for line in lines]

    def first_header(rows: list[list[str]]) -> list[str]:
        return next(filter(is_header, rows), [])

    def fit(rows: list[list[str]]) -> float:
        # A space also stands inside headings, and splitting there leaves the real delimiter behind.
        cells = first_header(rows)
        return len(cells) / (1 + len(cells) * len(re.findall(r"[,;|\t]", "".join(cells))))

    delimiter = find_delimiter(lines, fit)
    rows = [split_row(line, delimiter) for line in lines]
    header = first_header(rows)
    return (rows.index(header), delimiter, header) if header else None


def delimiter_of_samples(lines: list[str], is_one_lead: bool) -> str:
    """The one that turns the most cells into numbers, unless there is only one column."""
    sample = lines[:: len(lines) // _ENOUGH_LINES + 1]
    best = find_delimiter(sample, _rows_of_numbers)
    n_single_numbers = sum(_is_number(line.strip(' ,;\t\n"')) for line in sample)
    if 2 * _rows_of_numbers([split_row(line, best) for line in sample]) <= n_single_numbers:
        return _delimiter_of_one_column(lines, sample, n_single_numbers)
    if best == "," and _is_a_decimal_comma(lines, is_one_lead):
        return _NO_DELIMITER
    return best


def find_numbers(rows: list[list[str]]) -> tuple[int, list[int]]:
    """The first row of samples, and the columns that hold numbers."""
    width = max(map(len, rows))
    if width > MOST_CHANNELS:
        raise ValueError(f"it has {width:,} columns. Each lead must be a column, not a row")
    filled = [row + [""] * (width - len(row)) for row in rows]
    numeric = _numeric_columns(filled)
    for number, row in enumerate(filled):
        cells = [row[i] for i in numeric if row[i].lower() not in MISSING]
        if len(cells) > 2 and cells == [str(i) for i in range(len(cells))]:
            continue  # a header that numbers the columns
        # A title may hold a number, and a first row may hold a mistake, or many gaps.
        n_numbers = sum(map(_is_number, cells))
        is_mostly_numbers = 2 * n_numbers > len(numeric)
        has_only_gaps = 0 < n_numbers == len(cells) and len(rows[number]) > 1
        is_under_header = number > 0 and len(rows[number - 1]) > max(numeric, default=0) > 0
        has_a_mistake = is_under_header and _is_number(row[0]) and 2 * n_numbers == len(numeric)
        if is_mostly_numbers or has_only_gaps or has_a_mistake:
            return number, numeric
    raise ValueError("it is not a table of numbers, nor any other format that is read")


def find_decimal_mark(rows: list[list[str]]) -> str:
    """A point or a comma. Where it could as well separate thousands, that is an error."""
    numbers = [cell for row in rows for cell in row if NUMBER.fullmatch(cell)]
    for number in numbers:
        if "." in number and "," in number:
            return max(".,", key=number.rfind)
    marked = [number for number in numbers if "." in number or "," in number]
    if not marked:
        return "."
    marks = {"." if "." in number else "," for number in marked}
    # Such as 998, 999, 1,000: three decimals would be on most numbers, not on a few.
    may_be_thousands = all(map(_MAYBE_THOUSANDS.fullmatch, marked)) and 2 * len(marked) < len(
        numbers
    )
    if len(marks) > 1 or may_be_thousands:
        raise ValueError(
            f"the mark in {marked[0]} could separate thousands or decimals. "
            "Save it with one decimal mark and no thousands separator"
        )
    return marks.pop()


def column_values(rows: list[list[str]], column: int, decimal: str) -> Array:
    """With NaN for whatever is not a plain number."""
    values = np.full(len(rows), np.nan)
    for number, row in enumerate(rows):
        if len(row) > column:
            cell = row[column].replace(decimal, ".").replace("−", "-")
            if _PLAIN_NUMBER.fullmatch(cell):
                values[number] = float(cell)
    return values


def _is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or CLOCK.fullmatch(cell))


def _rows_of_numbers(rows: list[list[str]]) -> float:
    """Each row of several cells counts by the share of them that are numbers."""
    return sum(sum(map(_is_whole_cell, row)) / sum(map(bool, row)) for row in rows if len(row) > 1)


def _is_whole_cell(cell: str) -> bool:
    """Splitting ``40, 45`` at its space leaves the real separator in the cell."""
    return _is_number(cell) and not cell.endswith(",")


def _delimiter_of_one_column(lines: list[str], sample: list[str], n_single_numbers: int) -> str:
    later_lines = lines[len(lines) // 2 :]
    for delimiter, longer_row in _LONGER_ROWS.items():
        has_longer_rows = any(longer_row.fullmatch(line.strip()) for line in later_lines)
        is_rare = 2 * sum(delimiter in line for line in sample) < len(sample)
        if has_longer_rows and is_rare:  # its other columns are mostly empty
            return delimiter
    n_trailing_commas = sum(line.rstrip().endswith(",") for line in sample)
    return "," if 2 * n_trailing_commas > n_single_numbers else _NO_DELIMITER


def _is_a_decimal_comma(lines: list[str], is_one_lead: bool) -> bool:
    """``-115,25`` is two columns, or one with a decimal comma. Only the header can say."""
    fits = [bool(_ONE_OR_TWO_NUMBERS.fullmatch(line.strip())) for line in lines]
    if 2 * sum(fits) <= len(lines):
        return False
    titles = [line for line in lines[: fits.index(True)] if line.strip()]
    header = split_row(titles[-1], ",") if titles else []
    if any(INDEX.fullmatch(cell) or TIME.fullmatch(cell) for cell in header):
        return False
    return is_one_lead or len(header) == 1


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    """Judged by the last rows, which are clear of any titles."""
    later = [row for row in rows[len(rows) // 2 :] if any(map(_is_number, row))]
    numeric = []
    for position, column in enumerate(zip(*later[-_ENOUGH_ROWS:], strict=True)):
        n_filled = sum(cell.lower() not in MISSING for cell in column)
        if 2 * sum(map(_is_number, column)) > n_filled:
            numeric.append(position)
    return numeric
