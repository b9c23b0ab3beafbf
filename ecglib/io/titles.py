"""What the rows above a table's samples state: the columns' names and units, and the rate."""

import re
from dataclasses import dataclass

from ecglib.io.columns import TIME_UNITS
from ecglib.io.leads import is_standard_lead, plain_letters
from ecglib.io.rows import MISSING, WHITESPACE, split_row
from ecglib.io.units import millivolts_per

LEAD_ROW = re.compile(r"\W*(?:lead|ableitung|d[eé]rivation|derivaci[oó]n)\"?\s*[,;:\t]", re.I)
_RATE_ROW = re.compile(
    r"""
    (?: ^\W* (?:fs|rate)\b | sampl\w* [ _]? (?:rate|freq\w*) | abtast\w+ )
    \D*? (?P<rate> \d+ (?:[.,]\d+)? ) \s* (?P<kilo> khz )?
    | ^\D+? (?P<hertz> \d+ (?:[.,]\d+)? ) \s+ hertz \W*$  # Apple Watch, in any language
    """,
    re.I | re.X,
)
_UNIT_ROW = re.compile(r"\W*(?:unit\w*|einheit\w*|unidad\w*)\"?\s*[,;:=\t](?P<unit>.*)", re.I)
_GAIN_ROW = re.compile(
    r"gain|sensitivit|resolution|scal(e|ing)|lsb|verst[aä]rkung|aufl[oö]sung|adu", re.I
)
_COUNT = r"(?:adc[ _]?)?(?:digits?|counts?|adus?|lsbs?|bits?|units?|steps?|adc)"
_VOLTAGE = r"(?P<unit>(?:milli|micro|mikro|nano)?volts?|[mµμun]?v)(?![a-z])"
_PER = r"[\s_]*(?:/|per|pro)[\s_]*"
_COUNTS_PER_VOLTAGE = re.compile(rf"(?:{_COUNT}|(?<![a-z\s])\s*){_PER}{_VOLTAGE}", re.I)
_VOLTAGE_PER_COUNT = re.compile(rf"(?<![a-z]){_VOLTAGE}{_PER}{_COUNT}", re.I)
_SIZE_OF_A_COUNT = re.compile(
    rf"(?:resolution|lsb|aufl[oö]sung).*?(?<![a-z]){_VOLTAGE}(?!\s*/)", re.I
)
_LABEL_AND_UNIT = re.compile(
    r"""
    (?P<label> .*? )
    (?: \s* [(\[] \s* (?:in[ ])? (?P<bracketed> .*? ) [)\]]  # II (mV)
      | [\s_/,]+ (?:in[ _])? (?P<last_word> [^\s_/,]+ )      # II_mV
    )?
    """,
    re.X,
)
_SPACED_LABEL = re.compile(r"(?:(?i:lead) )?\S+(?: [(\[]\S+)?")  # "Lead II (mV)" is one


@dataclass
class Titles:
    """``labels`` and ``units`` have an entry per column, which is ``""`` where none is stated."""

    labels: list[str]
    units: list[str]
    fs: float | None = None
    count_sizes: tuple[float, ...] = ()  # in mV: one for all the leads, or one for each


def read_titles(lines: list[str], delimiter: str, width: int) -> Titles:
    """``width`` is the number of columns, up to the last that holds numbers."""
    titles = Titles(labels=[""] * width, units=[""] * width)
    common_unit = ""
    for line in map(plain_letters, lines):
        cells = _cells(line, delimiter)
        rate = _stated_rate(line)
        unit = _stated_unit(line)
        lead = LEAD_ROW.match(line)
        count_sizes = _stated_count_sizes(line, delimiter)
        titles.count_sizes = count_sizes or titles.count_sizes
        if rate is not None:
            titles.fs = rate
        elif count_sizes:
            continue
        elif unit:
            common_unit = unit
        elif lead and width == 1:
            titles.labels = [line[lead.end() :].strip(' ,;\t\r\n"')]
        elif any(titles.labels) and any(cells) and _are_units(cells):
            stated = [cell.strip("()[]-") for cell in cells] + [""] * len(titles.labels)
            titles.units = [new or old for new, old in zip(stated, titles.units, strict=False)]
        elif _could_be_header(cells, width, titles.labels):
            cells = [""] * (width - len(cells)) + cells  # R writes no name over its row numbers
            pairs = [_label_and_unit(cell) for cell in cells]
            titles.labels = [label for label, _ in pairs]
            titles.units = [unit for _, unit in pairs]
    titles.units = [unit or common_unit for unit in titles.units]
    return titles


def _cells(line: str, delimiter: str) -> list[str]:
    if not line.startswith("#,"):  # there, # names the column of row numbers
        line = line.lstrip("#% ")
    cells = split_row(line, delimiter)
    return _SPACED_LABEL.findall(" ".join(cells)) if delimiter == WHITESPACE else cells


def _stated_rate(line: str) -> float | None:
    found = _RATE_ROW.search(line)
    if not found:
        return None
    rate = float((found["rate"] or found["hertz"]).replace(",", "."))
    return 1000 * rate if found["kilo"] else rate


def _stated_count_sizes(line: str, delimiter: str) -> tuple[float, ...]:
    """A bare gain may be an amplifier's, and 10 mm/mV is the paper's, so counts must be named."""
    named = _GAIN_ROW.search(line)
    if not named:
        return ()
    text = line[named.start() :]
    per_count = _VOLTAGE_PER_COUNT.search(text)
    per_voltage = _COUNTS_PER_VOLTAGE.search(text)
    found = per_count or per_voltage or _SIZE_OF_A_COUNT.search(text)
    if not found or any(is_standard_lead(_label_and_unit(c)[0]) for c in _cells(line, delimiter)):
        return ()
    text = re.sub(r"(?i)\d+[ -]?bits?(?!\s*/)|\b1\s*(?=lsb|count|digit)|(?<=[(\[])1/", "", text)
    parts = (
        split_row(text, delimiter) if delimiter == "," and not re.search(r"[:=]", text) else [text]
    )
    numbers = [re.search(r"\d+(?:[.,]\d+)?(?:e-?\d+)?", part, re.I) for part in parts]
    if delimiter in ";\t" and len(split_row(text, delimiter)) > 2:
        numbers = [re.search(r"\d+(?:[.,]\d+)?", cell) for cell in split_row(text, delimiter)]
    values = [float(number[0].replace(",", ".")) for number in numbers if number]
    unit = millivolts_per(found["unit"]) or 0
    if not all(values):
        return ()
    return tuple(unit / value if found is per_voltage else unit * value for value in values)


def _stated_unit(line: str) -> str:
    found = _UNIT_ROW.match(line)
    unit = found["unit"].strip(" ,;\t\r\n") if found else ""
    return unit if millivolts_per(unit) else ""


def _are_units(cells: list[str]) -> bool:
    """Beside a voltage, other columns may have units that we do not know."""
    known = [_could_be_unit(cell) for cell in cells]
    has_voltage = any(millivolts_per(cell) and cell != "V" for cell in cells)
    has_lead = any(map(is_standard_lead, cells))
    return all(known) or (has_voltage and sum(known) > 1 and not has_lead)


def _could_be_unit(cell: str) -> bool:
    unit = cell.strip("()[]").lower()
    is_none = unit in (*MISSING, "no_units", "no units")
    is_time = unit in TIME_UNITS or "mm:ss" in unit
    return is_none or is_time or bool(millivolts_per(unit))


def _could_be_header(cells: list[str], width: int, earlier: list[str]) -> bool:
    """A row with a lead's name outranks any without. Otherwise, the last of the right width."""
    labels = [label for label, _ in map(_label_and_unit, cells)]
    if any(map(is_standard_lead, labels)):
        return len(cells) >= width - 1
    fits = len(cells) == 1 if width == 1 else len(cells) >= max(width - 1, 2)
    return fits and not any(map(is_standard_lead, earlier))


def _label_and_unit(cell: str) -> tuple[str, str]:
    if millivolts_per(cell) and cell != "V":  # alone, V is a monitor's chest lead
        return "", cell
    parts = _LABEL_AND_UNIT.fullmatch(cell)
    if not parts:
        return cell, ""
    if parts["bracketed"]:
        return parts["label"], parts["bracketed"]
    last_word = parts["last_word"] or ""
    is_lead_v = last_word == "V" and parts["label"].lower() in ("lead", "ecg lead")
    if not is_lead_v and (millivolts_per(last_word) or last_word in TIME_UNITS):
        return parts["label"], last_word
    return cell, ""
