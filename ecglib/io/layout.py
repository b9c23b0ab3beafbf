"""Working out how a table of samples is written, from its first lines."""

import re
from dataclasses import dataclass, field

import numpy as np

from ecglib.io.columns import INDEX, TIME, TIME_UNITS, is_named_as_no_lead, why_no_lead
from ecglib.io.leads import is_standard_lead
from ecglib.io.person import Facts
from ecglib.io.recording import RATES
from ecglib.io.rows import (
    CLOCK,
    NUMBER,
    column_values,
    delimiter_of_samples,
    find_decimal_mark,
    find_numbers,
    split_row,
)
from ecglib.io.titles import LEAD_ROW, Titles, read_titles
from ecglib.io.units import millivolts_per
from ecglib.record import Array

_MOST_TITLES = 50  # lines
_MOST_WATCH_TITLES = 40
_COUNTS_UP = "only counts up"
_WATCH_LEAD = re.compile(r"(?<![A-Za-z])(I{1,3}|1)(?![A-Za-z\d])")
_HERTZ = re.compile(
    r"\D+?(?P<rate>\d+(?:[.,]\d+)?)\s*(hz|hertz\w*|her[ct]\w*|гц|герц\w*|ヘルツ|赫[兹茲]?|헤르츠|هرتز|הרץ|χερτζ)\W*",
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
    count_sizes: tuple[float, ...] = ()  # in mV, if the titles state a gain
    facts: Facts = ()  # about the patient, where their names may be in any language


def find_layout(lines: list[str], n_leads: int | None = None) -> Layout:
    """The layout that reads the most lines as numbers. ``n_leads`` is what the user has named."""
    watch = _watch_export(lines)
    if watch:
        return watch
    is_one_lead = n_leads == 1 or any(LEAD_ROW.match(line) for line in lines[:_MOST_TITLES])
    delimiter = delimiter_of_samples(lines, is_one_lead)
    rows = [split_row(line, delimiter) for line in lines]
    first_row, numeric = find_numbers(rows)
    body = [row for row in rows[first_row:] if row]
    decimal = find_decimal_mark(body)

    titles = read_titles(lines[:first_row], delimiter, width=numeric[-1] + 1)
    untitled = [""] * (max(map(len, body[:3])) - len(titles.labels))
    titles.labels += untitled
    titles.units += untitled

    times = [i for i in numeric if TIME.fullmatch(titles.labels[i])]
    row_numbers = [i for i in numeric[:2] if _is_row_numbers(titles.labels[i], body, i)]
    channels = [
        i
        for i, label in enumerate(titles.labels)
        if (i in numeric or is_standard_lead(label)) and i not in times + row_numbers
    ]
    values = {i: column_values(body, i, decimal) for i in channels + times}
    spare = _spare_columns(titles, {i: values[i] for i in channels})
    time_column = _time_column(titles, values, times, row_numbers, spare)
    return Layout(
        first_row=first_row,
        delimiter=delimiter,
        decimal=decimal,
        labels=titles.labels,
        units=titles.units,
        fs=titles.fs,
        channels=channels,
        time_column=time_column,
        seconds_per_unit=_seconds_per_unit(titles, body[0], time_column),
        spare=spare,
        count_sizes=titles.count_sizes,
    )


def _watch_export(lines: list[str]) -> Layout | None:
    """Pairs of a name and a value in any language, ending in the unit, and then one number a row.

    So a comma in a row is a decimal mark, though it separates the pairs.
    """
    bare_lines = [line.replace('"', "").strip().rstrip(",;\t") for line in lines]
    pairs = [re.split(r"[,;\t]", line, maxsplit=1) for line in bare_lines[:_MOST_WATCH_TITLES]]
    unit_rows = [n for n, pair in enumerate(pairs) if len(pair) == 2 and millivolts_per(pair[1])]
    if not unit_rows or unit_rows[0] == 0:
        return None
    unit_row = unit_rows[0]
    stated = filter(None, (_HERTZ.fullmatch(" ".join(pair)) for pair in pairs[:unit_row]))
    frequencies = [float(found["rate"].replace(",", ".")) for found in stated]
    rates = [hertz for hertz in frequencies if hertz >= RATES[0]]  # and not the mains filter's
    lead = _WATCH_LEAD.search(pairs[unit_row - 1][-1])
    body = [line for line in bare_lines[unit_row + 1 :] if line.strip(" ,;\t")]
    if len(rates) != 1 or not lead or not body or not NUMBER.fullmatch(body[0]):
        return None
    marks = re.findall(r"([.,])\d+$", "\n".join(body), re.MULTILINE)
    has_decimal_comma = 2 * marks.count(",") > len(marks)
    dates = [pair[-1] for pair in pairs[:unit_row] if re.search(r"(19|20)\d\d", pair[-1])]
    return Layout(
        first_row=unit_row + 1,
        delimiter=";" if has_decimal_comma else ",",
        decimal="," if has_decimal_comma else ".",
        labels=[lead[0].replace("1", "I")],
        units=[pairs[unit_row][1]],
        fs=rates[0],
        channels=[0],
        facts=[("birth", dates[-2]), ("date", dates[-1])] if len(dates) > 1 else [],
    )


def _is_row_numbers(label: str, rows: list[list[str]], column: int) -> bool:
    """Or times that have no name."""
    if label and not INDEX.fullmatch(label):
        return False
    cells = [row[column] for row in rows[:200] if len(row) > max(column, 1)]
    if cells and all(map(CLOCK.fullmatch, cells)):
        return True
    try:
        values = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return False
    return values == sorted(values) and len(set(values)) > max(len(values) / 2, 2)


def _spare_columns(titles: Titles, values: dict[int, Array]) -> dict[int, str]:
    """A lead's own name, or being the only candidate, outranks how its first rows look."""
    has_voltage = any(millivolts_per(titles.units[i]) for i in values)
    spare = {}
    for i, column in values.items():
        label = titles.labels[i]
        unit = titles.units[i]
        if has_voltage and unit and not millivolts_per(unit):
            spare[i] = ""
        elif is_standard_lead(label):
            continue
        elif is_named_as_no_lead(label):
            spare[i] = ""
        elif why_no_lead(column):
            spare[i] = why_no_lead(column)
    if len(spare) == len(values):
        return {i: why for i, why in spare.items() if why in ("", _COUNTS_UP)}
    return spare


def _time_column(
    titles: Titles,
    values: dict[int, Array],
    named: list[int],
    row_numbers: list[int],
    spare: dict[int, str],
) -> int | None:
    """One that is named as time, or else one with no name, or else any that rises steadily."""
    if named:
        # Of several, a device's own steady clock is better than a phone's.
        return max(named, key=lambda i: (_is_steady(values[i]), bool(_time_unit(titles, i))))
    unnamed = [i for i in row_numbers if not titles.labels[i]]
    if unnamed:
        return unnamed[-1]
    for i, why in spare.items():
        if why == _COUNTS_UP and _is_steady(values[i]) and np.diff(values[i]).mean() != 1:
            return i
    return None


def _is_steady(times: Array) -> bool:
    steps = np.diff(times)
    if not len(steps):
        return False
    short, long = np.quantile(steps, [0.05, 0.9])
    return bool(short > 0.6 * long > 0)


def _seconds_per_unit(titles: Titles, first_row: list[str], column: int | None) -> float | None:
    if column is None:
        return None
    if len(first_row) > column and CLOCK.fullmatch(first_row[column]):
        return 1.0
    return _time_unit(titles, column)


def _time_unit(titles: Titles, column: int) -> float | None:
    last_word = re.split(r"[\s_]", titles.labels[column])[-1]
    return TIME_UNITS.get((titles.units[column] or last_word).lower())
