"""Tables, and prose with computed numbers in it."""

import html
import inspect
import re
from collections.abc import Callable, Mapping
from functools import partial
from urllib.parse import quote

import pandas as pd
from IPython.display import HTML, Markdown

from ecglib.charts.figures import captioned
from ecglib.io.table import as_csv

MOST_ROWS, _USUAL_ROWS = 20, 12
Digits = int | Mapping[str, int]
View = Callable[[pd.DataFrame], pd.DataFrame]


def say(text: str) -> Markdown:
    """Show an indented f-string as prose."""
    return Markdown(inspect.cleandoc(text))


def table(
    values: pd.DataFrame,
    digits: Digits = 2,
    caption: str = "",
    show: View | None = None,
    paper: pd.DataFrame | None = None,
) -> HTML:
    """A table of at most 20 rows. What it leaves out is in a drop-down, with a CSV link.

    Args:
        values: Columns ``X low`` and ``X high`` are shown as an interval after ``X``, and plain
            ``low`` and ``high`` after the column before them.
        digits: Decimals for all columns, or by column. Whole numbers get none.
        caption: States the finding. With one, the table is numbered.
        show: Picks the rows and columns to see at first.
        paper: Published figures, each set beside the column of its name.
    """
    shown = show(values) if show else values
    shown = shown[: _USUAL_ROWS if len(shown) > MOST_ROWS else None]
    text = _formatted(shown, digits)
    if paper is not None:
        for name, column in _formatted(paper, digits, exact=True).items():
            if name in text:
                text.insert(
                    text.columns.get_loc(name) + 1, f"{name}, paper", column.reindex(text.index)
                )
    body = _as_html(text)
    if shown.shape != values.shape:
        link = f'<a download="table.csv" href="data:text/csv;charset=utf-8,{quote(_csv(values))}">'
        whole = f"<p>{link}Download it as CSV</a></p>{_as_html(_formatted(values, digits))}"
        body += f"<details><summary>The whole table</summary>{whole}</details>"
    return captioned("Table", body, caption)


def _csv(values: pd.DataFrame) -> str:
    return as_csv(values.reset_index() if any(values.index.names) else values)


def _formatted(values: pd.DataFrame, digits: Digits, exact: bool = False) -> pd.DataFrame:
    """``exact`` adds no zero that was not there, which would claim more than a paper did."""
    values = values.rename(columns=str)
    texts: dict[str, pd.Series] = {}
    owner = ""
    for name, column in values.items():
        end = re.fullmatch(r"(?:(.*) )?(low|high)", str(name))
        owner = (end[1] or owner) if end else str(name)
        if pd.api.types.is_numeric_dtype(column) and column.dtype != bool:
            places = digits if isinstance(digits, int) else digits.get(owner, digits.get("", 2))
            while exact and places and (column.round(places - 1) - column).abs().max() < 1e-9:
                places -= 1
            # Counts are told from rates that happen to be whole by their type or their size.
            whole = column.dtype.kind == "i" or (
                (column.dropna() % 1 == 0).all() and column.max() > 100
            )
            column = column.map(f"{{:z,.{0 if whole else places}f}}".format, na_action="ignore")
            column = column.astype(object).str.replace("-", "−") if column.notna().any() else column
        if end and owner in texts:
            part = (" ({} to " if end[2] == "low" else "{})").format
            texts[owner] += column.map(part, na_action="ignore").astype(object).fillna("")
        else:
            texts[name] = column.astype(object)
    return pd.DataFrame(texts, values.index)


def _as_html(text: pd.DataFrame) -> str:
    def cell(tag: str, value: object, kind: str = "") -> str:
        return f"<{tag}{kind}>{'–' if pd.isna(value) is True else html.escape(str(value))}</{tag}>"

    is_words = [text[name].astype(str).str.contains("[A-Za-z]{4}").any() for name in text]
    kinds = [' class="words"' * bool(words) for words in is_words]
    is_numbered = isinstance(text.index, pd.RangeIndex) and not text.index.name
    names = [] if is_numbered else [name or "" for name in text.index.names]
    titles = [" ".join(c) if isinstance(c, tuple) else c for c in text]
    rows, above = [], ()
    for key, values in zip(text.index, text.to_numpy().tolist(), strict=True):
        key = key if isinstance(key, tuple) else (key,)
        # A group's name stands only in its first row.
        fresh = [v if key[: i + 1] != above[: i + 1] else "" for i, v in enumerate(key[:-1])]
        labels = [cell("th", name, ' scope="row"') for name in [*fresh, key[-1]][: len(names)]]
        rows.append(f"<tr>{''.join([*labels, *map(partial(cell, 'td'), values, kinds)])}</tr>")
        above = key
    head = "".join(
        map(partial(cell, "th"), names + titles, [' class="names"'] * len(names) + kinds)
    )
    body = f"<thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody>"
    return f'<div class="ecg-table"><table class="dataframe">{body}</table></div>'
