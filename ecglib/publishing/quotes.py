"""The one way in which a number gets from a run's results into a sentence.

A quote is fields with semicolons between them:

    test_error; .1f %                                    a headline figure
    table_1; all; test error %; .1f % with interval      a table, a row and a column
    @comparison task=structure; scores; LDA; error; .2f  the same, from another recorded run

The last field is a format, then any unit, then ``with interval`` if that is wanted.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

NOT_RECORDED = "(not recorded)"
IN_PROSE = re.compile(r"\{([^{}]*;[^{}]*)\}")
_WITH_INTERVAL = " with interval"


@dataclass(frozen=True)
class Quote:
    """A quote's fields. ``chapter`` is empty unless it names another run."""

    chapter: str
    variant: str
    place: tuple[str, ...]
    style: str
    unit: str
    with_interval: bool

    @classmethod
    def parse(cls, text: str) -> "Quote":
        """From the text between the braces, which may run over several lines."""
        *place, last = (field.strip() for field in " ".join(text.split()).split(";"))
        source = place.pop(0)[1:] if place and place[0].startswith("@") else ""
        if len(place) in (0, 2):
            raise ValueError(
                f"Cannot quote {{{text}}}: write name; format, or table; row; column; format."
            )
        chapter, _, variant = source.partition(" ")
        style, _, unit = last.removesuffix(_WITH_INTERVAL).partition(" ")
        return cls(chapter, variant, tuple(place), style, unit, last.endswith(_WITH_INTERVAL))

    def text(self, run: Mapping[str, Any]) -> str | None:
        """The number in a run's ``headline`` or ``tables``, or None if that lacks it."""
        name = self.place[-1]
        cells = run.get("headline", {}) if len(self.place) == 1 else self._row(run)
        if name not in cells:
            return None
        if cells[name] is None:
            return "undefined"
        text = number(cells[name], self.style) + self.unit
        low, high = (_end(cells, name, end) for end in ("low", "high"))
        if self.with_interval and low is not None and high is not None:
            text += f" ({number(low, self.style)} to {number(high, self.style)})"
        return text

    def _row(self, run: Mapping[str, Any]) -> dict[str, Any]:
        name, *labels, _ = self.place
        table = run.get("tables", {}).get(name, {"rows": []})
        for row in table["rows"]:
            cells = dict(zip(table["columns"], row, strict=True))
            if [str(cells[column]) for column in table["index"]] == labels:
                return cells
        return {}


def number(value: Any, style: str) -> str:
    """With a real minus sign, which is left off what rounds to zero."""
    if isinstance(value, str):
        return value
    return format(float(value), re.sub(r"^\+?", r"\g<0>z", style)).replace("-", "−")


def _end(cells: Mapping[str, Any], name: str, end: str) -> float | None:
    for column in (f"{name} {end}", f"{name}_{end}", end):
        if column in cells:
            return cells[column]
    return None
