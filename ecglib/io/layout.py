"""Working out how a table of samples is written, from its first lines."""

import csv
import re
from dataclasses import dataclass, field

import numpy as np

from ecglib.io.columns import INDEX, TIME, TIME_UNITS, is_named_as_no_lead, why_no_lead
from ecglib.io.leads import is_standard_lead, plain_letters
from ecglib.io.recording import MOST_CHANNELS
from ecglib.io.units import millivolts_per
from ecglib.record import Array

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
_HERTZ = re.compile(
    r"\D+?(\d+(?:[.,]\d+)?)\s*(hz|hertz\w*|her[ct]\w*|гц|герц\w*|ヘルツ|赫[兹茲]?|헤르츠|هرتز|הרץ|χερτζ)\W*",
    re.I,
)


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
    time_column: int | None = None
    seconds_per_unit: float | None = None
    spare: dict[int, str] = field(default_factory=dict)  # channels that are no leads, and why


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
    if watch := _watch_export(lines):
        return watch
    one_lead = n_leads == 1 or any(_LEAD.match(line) for line in lines[:50])
    delimiter = _delimiter(lines, one_lead)
    rows = [split_row(line, delimiter) for line in lines]
    first, numeric = _find_numbers(rows)
    body = [row for row in rows[first:] if row]
    labels, units, fs = _read_titles(lines[:first], delimiter, numeric[-1] + 1)
    blanks = [""] * (max(map(len, body[:3])) - len(labels))
    labels, units = labels + blanks, units + blanks
    times = [i for i in numeric if TIME.fullmatch(labels[i])]
    counts = [i for i in numeric[:2] if INDEX.fullmatch(labels[i] or "#") and _counts_up(body, i)]
    channels = [
        i
        for i, label in enumerate(labels)
        if (i in numeric or is_standard_lead(label)) and i not in times + counts
    ]
    decimal = _decimal_mark([cell for row in body for cell in row if _NUMBER.fullmatch(cell)])
    values = {i: _values(body, i, decimal) for i in {*channels, *times}}
    spare = _spare_columns(labels, units, {i: values[i] for i in channels})
    # Of several, a device's own steady clock is better than a phone's.
    times.sort(key=lambda i: (not _is_steady(values[i]), _time_unit(labels[i], units[i]) is None))
    rising = [i for i, why in spare.items() if why == "only counts up" and _is_steady(values[i])]
    unnamed = [i for i in counts if not labels[i]][-1:]
    time = next(
        iter(times or unnamed or [i for i in rising if np.diff(values[i]).mean() != 1]), None
    )
    unit = None if time is None else _time_unit(labels[time], units[time])
    if time is not None and any(CLOCK.fullmatch(cell) for cell in body[0][time : time + 1]):
        unit = 1.0
    return Layout(first, delimiter, decimal, labels, units, fs, channels, time, unit, spare)


def _watch_export(lines: list[str]) -> Layout | None:
    """Pairs of a name and a value in any language, ending in the unit, and then one number a row.

    So a comma in a row is a decimal mark, though it separates the pairs.
    """
    rows = [
        re.split(r"[,;\t]", line.replace('"', "").strip().rstrip(",;\t"), maxsplit=1)
        for line in lines
    ]
    at = next((n for n, row in enumerate(rows[:40]) if row[1:] and millivolts_per(row[1])), 0)
    stated = [found for row in rows[:at] if (found := _HERTZ.fullmatch(" ".join(row)))]
    rates = [rate for found in stated if (rate := float(found[1].replace(",", "."))) >= 100]
    body = [
        line.replace('"', "").strip().rstrip(",;")
        for line in lines[at + 1 :]
        if line.strip(' ,;"\t\r\n')
    ]
    lead = re.search(r"(?<![A-Za-z])(I{1,3}|1)(?![A-Za-z\d])", rows[at - 1][-1]) if at else None
    if len(rates) != 1 or not lead or not body or not _NUMBER.fullmatch(body[0]):
        return None
    marks = "".join(re.findall(r"([.,])\d+$", "\n".join(body), re.MULTILINE))
    decimal = "," if 2 * marks.count(",") > len(marks) else "."
    name = lead[1].replace("1", "I")
    return Layout(
        at + 1, ";" if decimal == "," else ",", decimal, [name], [rows[at][1]], rates[0], [0]
    )


def _values(rows: list[list[str]], column: int, decimal: str) -> Array:
    cells = (
        row[column].replace(decimal, ".").replace("−", "-") if len(row) > column else ""
        for row in rows
    )
    return np.array(
        [
            float(c) if re.fullmatch(r"[+-]?\d*\.?\d+(e[+-]?\d+)?", c, re.I) else np.nan
            for c in cells
        ]
    )


def _spare_columns(labels: list[str], units: list[str], values: dict[int, Array]) -> dict[int, str]:
    """A lead's own name, or being the only candidate, outranks how its first rows look."""
    has_voltage = any(millivolts_per(units[i]) for i in values)
    spare = {}
    for i, column in values.items():
        is_lead = is_standard_lead(labels[i])
        is_other_unit = has_voltage and units[i] and not millivolts_per(units[i])
        if is_other_unit or (not is_lead and is_named_as_no_lead(labels[i])):
            spare[i] = ""
        elif not is_lead and (why := why_no_lead(column)):
            spare[i] = why
    if len(spare) == len(values):
        spare = {i: why for i, why in spare.items() if why in ("", "only counts up")}
    return spare


def _is_steady(times: Array) -> bool:
    steps = np.diff(times)
    return len(steps) > 0 and bool(np.quantile(steps, 0.05) > 0.6 * np.quantile(steps, 0.9) > 0)


def _time_unit(label: str, unit: str) -> float | None:
    return TIME_UNITS.get((unit or re.split(r"[\s_]", label)[-1]).lower())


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
        is_under_header = number and len(rows[number - 1]) > numeric[-1] > 0 if numeric else False
        has_a_mistake = is_under_header and _is_number(row[0]) and 2 * n_numbers == len(numeric)
        if (
            2 * n_numbers > len(numeric) or has_only_gaps or has_a_mistake
        ) and not numbers_the_columns:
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
        # A few rows may have more cells, from columns that are mostly empty.
        for delimiter, row in {",": r"\S*\.\d+,[\d,.]+", "\t": r"\S+\t+\d.*"}.items():
            longer = sum(bool(re.fullmatch(row, line.strip())) for line in lines[len(lines) // 2 :])
            if longer and 2 * sum(delimiter in line for line in sample) < len(sample):
                return delimiter
        return "," if sum(line.rstrip().endswith(",") for line in sample) > single / 2 else ";"
    # "-115,25" is two columns, or one with a decimal comma. Only the header can say.
    pairs = [re.fullmatch(r"[+\-−]?\d+(,\d+)?", line.strip()) for line in lines]
    if best == "," and 2 * sum(map(bool, pairs)) > len(lines):
        titles = [line for line in lines[: list(map(bool, pairs)).index(True)] if line.strip()]
        header = split_row(titles[-1], ",") if titles else []
        if not any(INDEX.fullmatch(c) or TIME.fullmatch(c) for c in header) and (
            one_lead or len(header) == 1
        ):
            return ";"
    return best


def _read_titles(
    lines: list[str], delimiter: str, width: int
) -> tuple[list[str], list[str], float | None]:
    labels, units, fs, common_unit = [""] * width, [""] * width, None, ""
    for line in map(plain_letters, lines):
        cells = split_row(line.lstrip("#% ") if line[:2] != "#," else line, delimiter)
        if delimiter == WHITESPACE:  # "II (mV)" is one label
            cells = re.findall(r"(?:(?i:lead) )?\S+(?: [(\[]\S+)?", " ".join(cells))
        if rate := _RATE.search(line):
            fs = float((rate[1] or rate[3]).replace(",", ".")) * (1000 if rate[2] else 1)
        elif (unit := _UNIT.match(line)) and millivolts_per(text := unit[1].strip(" ,;\t\r\n")):
            common_unit = text
        elif width == 1 and (lead := _LEAD.match(line)):
            labels = [line[lead.end() :].strip(' ,;\t\r\n"')]
        elif any(labels) and any(cells) and _are_units(cells):
            stated = [cell.strip("()[]-") for cell in cells] + [""] * len(labels)
            units = [new or old for new, old in zip(stated, units, strict=False)]
        elif _could_be_header(cells, width, labels):
            cells = [""] * (width - len(cells)) + cells  # R writes no name over its row numbers
            labels, units = map(list, zip(*map(_label_and_unit, cells), strict=True))
    return labels, [unit or common_unit for unit in units], fs


def _are_units(cells: list[str]) -> bool:
    """Beside a voltage, other columns may have units that we do not know."""
    known = list(map(_could_be_unit, cells))
    has_voltage = any(millivolts_per(cell) and cell != "V" for cell in cells)
    return all(known) or (has_voltage and sum(known) > 1 and not any(map(is_standard_lead, cells)))


def _could_be_unit(cell: str) -> bool:
    unit = cell.strip("()[]").lower()
    return (
        unit in (*MISSING, "no_units", "no units")
        or unit in TIME_UNITS
        or "mm:ss" in unit
        or bool(millivolts_per(unit))
    )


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
    if parts and not is_lead_v and (parts[2] or millivolts_per(unit) or unit in TIME_UNITS):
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
