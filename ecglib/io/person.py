"""The patient's age and sex, from whatever a file says. A reader only hands over names and values.

Where a date is partial or ambiguous, the age is the youngest that it allows.
"""

import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import Any

import pandas as pd

Facts = Sequence[tuple[str, Any]]
ADULT = 18  # years

_UNITS = {
    r"m|mo|mos|mths?|mon\w*|mois|mes\w*": 1 / 12,
    r"w|wks?|weeks?|woche\w*|sem\w*|sett\w*": 1 / 52,
    r"d|days?|tage?|jours?|d[ií]as?|giorn\w": 1 / 365,
    r"h|hrs?|hours?|min\w*": 1 / 8760,
    r"y|yrs?|years?": 1.0,
}
_UNIT = "|".join(_UNITS)
_AGE = rf"(?<!default )\b(patient)?(age|âge|alter|edad|idade|età)( in)?( (?P<unit>{_UNIT}))?$"
_AGE_UNIT = r"\bage ?units?$"
_SEX = r"(sex[eo]?|sesso|gender|geschlecht)( code| text)?$"
_BORN = r"birth|\bdob\b|\bborn$|geburt|naissance|nacimiento|nascita"
_RECORDED = r"^date$|acquisition|(record\w*|study|content|observation|effective|start) ?(date|time)"
_SEXES = dict.fromkeys(["m", "male", "männlich"], "male")
_SEXES |= dict.fromkeys(["f", "w", "female", "weiblich"], "female")
_YEAR = r"(?<!\d)(?:18|19|20)\d\d"


def age_and_sex(facts: Facts) -> tuple[float | None, str | None]:
    """In years, and ``"male"`` or ``"female"``. Of two facts of one kind, the first counts."""
    known = [(_words(name), str(value).strip(' "')) for name, value in facts if value is not None]

    def values(pattern: str) -> list[str]:
        return [value for name, value in known if re.search(pattern, name)]

    stated = next(_stated_ages(known, " ".join(values(_AGE_UNIT))), None)
    # Some devices write 0 for an age that nobody entered.
    by_dates = None if stated else _age_by_dates(values(_BORN), values(_RECORDED))
    sexes = (_SEXES.get(re.split(r"\W", value.lower())[0]) for value in values(_SEX))
    return stated if by_dates is None else by_dates, next(filter(None, sexes), None)


def is_about_the_person(name: str) -> bool:
    """Whether :func:`age_and_sex` has a use for a fact of this name."""
    return bool(re.search("|".join([_AGE, _AGE_UNIT, _SEX, _BORN, _RECORDED]), _words(name)))


def facts_in_text(lines: Iterable[str]) -> Facts:
    """From remarks such as ``Age: 18 months``, of which a line may hold several."""
    pair = r"([^\W\d_][^\d:=,;\t<>]{0,40})>?\s*[:=,;\t](?=(.{0,60}))"
    return [found for line in lines for found in re.findall(pair, line[:500])]


def facts_in_xml(root: Any) -> Facts:
    """From elements and attributes at any depth. A nested value is followed by its own tag."""

    def tag(element: Any) -> str:
        return str(element.tag).rpartition("}")[2]

    def content(element: Any) -> str:
        keys = ("value", "code", "date", "units", "unit")
        inner = (f"{content(child)} {tag(child)}" for child in element if content(child))
        return " ".join([element.text or "", *(element.get(k, "") for k in keys), *inner]).strip()

    facts = []
    for element in root.iter():
        facts += element.attrib.items()
        if is_about_the_person(tag(element)):
            facts.append((tag(element), content(element)))
    return facts


def _words(name: str) -> str:
    """``PatientAge`` and ``patient_age`` both give ``patient age``."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()


def _stated_ages(facts: Facts, separate_unit: str) -> Iterator[float]:
    for name, value in facts:
        named = re.search(_AGE, name)
        number = re.match(r"[<>]? ?(\d{1,3}(?:[.,]\d+)?)(?!\d|[-/.]\d)[\s-]*(\w*)", value)
        if named and number:
            units = f"{number[2]} {named['unit'] or ''} {separate_unit}".lower().split()
            sizes = (years for u in units for k, years in _UNITS.items() if re.fullmatch(k, u))
            yield round(float(number[1].replace(",", ".")) * next(sizes, 1.0), 2)


def _age_by_dates(births: Sequence[str], recordings: Sequence[str]) -> float | None:
    born = next(filter(None, map(_possible_days, births)), None)
    if not born:
        return None
    for recorded in filter(None, map(_possible_days, recordings)):
        if max(recorded) >= min(born):  # or it was put back, to hide it
            return _years_between(max(born), min(recorded))
    at_most = _years_between(max(born), date.today().timetuple()[:3])
    return at_most if at_most < ADULT else None


def _years_between(born: tuple[int, ...], day: tuple[int, ...]) -> float:
    return float(max(day[0] - born[0] - (day[1:] < born[1:]), 0))


def _possible_days(text: str) -> list[tuple[int, ...]]:
    """As (year, month, day): the earliest and the latest that it could mean, or none."""
    parts = dict(map(reversed, re.findall(r"(\d+) (year|month|day)\b", text.lower())))  # type: ignore[arg-type]
    if "year" in parts:
        text = "-".join(parts.get(part, "0") for part in ("year", "month", "day"))
    if not re.match(_YEAR, text) and re.search(rf"{_YEAR}|\d+([-./])\w+\1\d\d", text):
        with warnings.catch_warnings(action="ignore"):  # that it has to guess the format
            days = [pd.to_datetime(text, errors="coerce", dayfirst=d) for d in (False, True)]
        if all(map(pd.notna, days)):
            return [day.timetuple()[:3] for day in days]
        text = "".join(re.findall(_YEAR, text)[:1])  # its month is in another language
    found = re.match(rf"({_YEAR})\D{{0,2}}(\d\d?)?\D{{0,2}}(\d\d?)?", text)
    if not found:
        return []
    year, month, day = (int(part or 0) for part in found.groups())
    if not 1 <= month <= 12:
        return [(year, 1, 1), (year, 12, 31)]
    return [(year, month, day)] if 1 <= day <= 31 else [(year, month, 1), (year, month, 31)]
