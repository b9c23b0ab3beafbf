"""Working out how a table of samples is written, from its first lines."""

import csv
import re
from dataclasses import dataclass

from ecglib.io.leads import is_standard_lead
from ecglib.io.recording import MOST_CHANNELS
from ecglib.io.units import millivolts_per

WHITESPACE = " "
MISSING = {"", "-", "nan", "na", "n/a", "#n/a", "null", "none"}
_NUMBER = re.compile(r"[+\-−]?(\d[\d.,]*|[.,]\d+)(e[+\-−]?\d+)?", re.I)
CLOCK = re.compile(r"\[?(\d{4}-\d\d-\d\d[T ])?(\d+:)?\d+:\d\d([.,]\d+)?(Z|[+-]\d\d:?\d\d)?\]?")
_RATE = re.compile(
    r"(?:^\W*(?:fs|rate)\b|sampl\w*[ _]?(?:rate|freq\w*)|abtast\w+)\D*?(\d+(?:[.,]\d+)?)\s*(khz)?"
    r"|^\D+?(\d+(?:[.,]\d+)?)\s+hertz\W*$",  # Apple Watch, in any language
    re.I,
)
_LEAD = re.compile(r"\W*(?:lead|ableitung|d[eé]rivation|derivaci[oó]n)\"?\s*[,;:\t]", re.I)
_UNIT = re.compile(r"\W*(?:unit\w*|einheit\w*|unidad\w*)\"?\s*[,;:=\t](.*)", re.I)
_LABEL = re.compile(r"(.*?)(?:\s*[(\[]\s*(?:in )?(.*?)[)\]]|[\s_/,]+(?:in[ _])?([^\s_/,]+))?")
_TIME_UNITS = {"s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3}
_TIME_UNITS |= {"milliseconds": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9}
_TIME = re.compile(r"(elapsed|time|zeit|temps|tiempo|date).*|t|s|ms|(milli)?sec(ond)?s?", re.I)
_INDEX = re.compile(r"index|idx|sample(s|\W*(#|no|nr|number|index))?|n[or]?|row|#|unnamed.*", re.I)


@dataclass(frozen=True)
class Layout:
    """``labels`` and ``units`` have an entry per column, which is ``""`` where none is stated."""

    first_row: int
    delimiter: str
    decimal: str
    labels: list[str]
    units: list[str]
    fs: float | None
    channels: list[int]  # the columns that are not times, row numbers or remarks
    time_column: int | None
    seconds_per_unit: float | None


def split_row(line: str, delimiter: str) -> list[str]:
    """The cells without their quotes and spaces, and without the empty ones at the end."""
    row = next(csv.reader([line.strip("\r\n")], delimiter=delimiter, skipinitialspace=True), [])
    if delimiter == WHITESPACE:
        row = " ".join(row).split() if "\t" in line else row
    cells = [cell.strip().strip("'") for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_layout(lines: list[str], n_leads: int | None = None) -> Layout:
    """The layout that reads the most lines as numbers. ``n_leads`` is what the user has named."""
    one_lead = n_leads == 1 or any(_LEAD.match(line) for line in lines[:50])
    delimiter = _delimiter(lines, one_lead)
    rows = [split_row(line, delimiter) for line in lines]
    first, numeric = _find_numbers(rows)
    body = [row for row in rows[first:] if row]
    labels, units, fs = _read_titles(lines[:first], delimiter, numeric[-1] + 1)
    spare = [""] * (max(map(len, body[:3])) - len(labels))
    labels, units = labels + spare, units + spare
    times = [i for i in numeric if _TIME.fullmatch(labels[i])]
    counts = [i for i in numeric[:2] if _INDEX.fullmatch(labels[i] or "#") and _counts_up(body, i)]
    channels = [
        i
        for i, label in enumerate(labels)
        if (i in numeric or is_standard_lead(label)) and i not in times + counts
    ]
    time = next(iter(times or [i for i in counts if not labels[i]][-1:]), None)
    unit = "" if time is None else (units[time] or labels[time]).lower()
    decimal = _decimal_mark([cell for row in body for cell in row if _NUMBER.fullmatch(cell)])
    return Layout(
        first, delimiter, decimal, labels, units, fs, channels, time, _TIME_UNITS.get(unit)
    )


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or CLOCK.fullmatch(cell))


def _find_numbers(rows: list[list[str]]) -> tuple[int, list[int]]:
    """The first row of samples, and the columns that hold numbers."""
    if (width := max(map(len, rows))) > MOST_CHANNELS:
        raise ValueError(f"it has {width:,} columns. Each lead must be a column, not a row")
    filled = [row + [""] * (width - len(row)) for row in rows]
    later = [row for row in filled[len(rows) // 2 :] if any(map(_is_number, row))][::-1][:40]
    numeric = [
        i
        for i, column in enumerate(zip(*later, strict=True))
        if 2 * sum(map(_is_number, column)) > sum(cell.lower() not in MISSING for cell in column)
    ]
    for number, row in enumerate(filled):
        cells = [row[i] for i in numeric if row[i].lower() not in MISSING]
        n_numbers = sum(map(_is_number, cells))
        # A title may hold a number, and a first row may hold a mistake, or many gaps.
        has_only_gaps = 0 < n_numbers == len(cells) and len(rows[number]) > 1
        numbers_the_columns = len(cells) > 2 and cells == list(map(str, range(len(cells))))
        if (2 * n_numbers > len(numeric) or has_only_gaps) and not numbers_the_columns:
            return number, numeric
    raise ValueError("it is not a table of numbers, nor any other format that is read")


def _delimiter(lines: list[str], one_lead: bool) -> str:
    sample = lines[:: len(lines) // 30 + 1]

    def score(delimiter: str) -> float:
        rows = [split_row(line, delimiter) for line in sample]
        return sum(sum(map(_is_number, row)) / sum(map(bool, row)) for row in rows if len(row) > 1)

    scores = {delimiter: score(delimiter) for delimiter in ("\t", ";", "|", ",", WHITESPACE)}
    single = sum(_is_number(line.strip(' ,;\t\n"')) for line in sample)
    best = max(scores, key=lambda delimiter: scores[delimiter])
    if 2 * scores[best] <= single:
        return "," if sum(line.rstrip().endswith(",") for line in sample) > single / 2 else ";"
    # "-115,25" is two columns, or one with a decimal comma. Only the header can say.
    pairs = [re.fullmatch(r"[+\-−]?\d+(,\d+)?", line.strip()) for line in lines]
    if best == "," and 2 * sum(map(bool, pairs)) > len(lines):
        titles = [line for line in lines[: list(map(bool, pairs)).index(True)] if line.strip()]
        header = split_row(titles[-1], ",") if titles else []
        if not any(_INDEX.fullmatch(c) or _TIME.fullmatch(c) for c in header) and (
            one_lead or len(header) == 1
        ):
            return ";"
    return best


def _read_titles(
    lines: list[str], delimiter: str, width: int
) -> tuple[list[str], list[str], float | None]:
    labels, units, fs, common_unit = [""] * width, [""] * width, None, ""
    for line in lines:
        cells = split_row(line.lstrip("#% ") if line[:2] != "#," else line, delimiter)
        if delimiter == WHITESPACE:  # "II (mV)" is one label
            cells = re.findall(r"(?:(?i:lead) )?\S+(?: [(\[]\S+)?", " ".join(cells))
        if rate := _RATE.search(line):
            fs = float((rate[1] or rate[3]).replace(",", ".")) * (1000 if rate[2] else 1)
        elif (unit := _UNIT.match(line)) and millivolts_per(text := unit[1].strip(" ,;\t\r\n")):
            common_unit = text
        elif width == 1 and (lead := _LEAD.match(line)):
            labels = [line[lead.end() :].strip(' ,;\t\r\n"')]
        elif any(labels) and any(cells) and all(map(_could_be_unit, cells)):
            stated = [cell.strip("()[]-") for cell in cells] + [""] * len(labels)
            units = [new or old for new, old in zip(stated, units, strict=False)]
        elif _could_be_header(cells, width, labels):
            cells = [""] * (width - len(cells)) + cells  # R writes no name over its row numbers
            labels, units = map(list, zip(*map(_label_and_unit, cells), strict=True))
    return labels, [unit or common_unit for unit in units], fs


def _could_be_unit(cell: str) -> bool:
    unit = cell.strip("()[]").lower()
    return unit in MISSING or unit in _TIME_UNITS or "mm:ss" in unit or bool(millivolts_per(unit))


def _could_be_header(cells: list[str], width: int, earlier: list[str]) -> bool:
    """A row with a lead's name outranks any without. Otherwise, the last of the right width."""
    if any(is_standard_lead(_label_and_unit(cell)[0]) for cell in cells):
        return len(cells) >= width - 1
    fits = len(cells) == 1 if width == 1 else len(cells) >= max(width - 1, 2)
    return fits and not any(map(is_standard_lead, earlier))


def _label_and_unit(cell: str) -> tuple[str, str]:
    parts = _LABEL.fullmatch(cell)
    unit = (parts[2] or parts[3] or "") if parts else ""
    is_lead_v = bool(parts and parts[3] == "V" and parts[1].lower() in ("lead", "ecg lead"))
    if millivolts_per(cell) and cell != "V":  # alone, V is a monitor's chest lead
        return "", cell
    if parts and not is_lead_v and (parts[2] or millivolts_per(unit) or unit in _TIME_UNITS):
        return parts[1], unit
    return cell, ""


def _counts_up(rows: list[list[str]], column: int) -> bool:
    cells = [row[column] for row in rows[:200] if len(row) > max(column, 1)]
    if cells and all(map(CLOCK.fullmatch, cells)):
        return True
    try:
        values = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return False
    return values == sorted(values) and len(set(values)) > max(len(values) / 2, 2)


def _decimal_mark(cells: list[str]) -> str:
    if both := [cell for cell in cells if "." in cell and "," in cell]:
        return max(".,", key=both[0].rfind)
    marked = [cell for cell in cells if "." in cell or "," in cell]
    marks = {"." if "." in cell else "," for cell in marked}
    grouped = all(re.fullmatch(r"[+\-−]?[1-9]\d{0,2}[.,]\d{3}", cell) for cell in marked)
    if len(marks) > 1 or (marked and grouped and 2 * len(marked) < len(cells)):
        raise ValueError(
            f"the mark in {marked[0]} could separate thousands or decimals. "
            "Save it with one decimal mark and no thousands separator"
        )
    return marks.pop() if marks else "."
