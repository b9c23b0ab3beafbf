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
    """Show text as prose. To quote a result, use :meth:`ecglib.publishing.run.Run.say`."""
    return Markdown(inspect.cleandoc(text))


def table(
    values: pd.DataFrame,
    digits: Digits = 2,
    caption: str = "",
    show: View | None = None,
    paper: pd.DataFrame | None = None,
    name: str = "",
) -> HTML:
    """Show a table of at most 20 rows. What it leaves out is in a drop-down.

    Args:
        values: Columns ``X low`` and ``X high`` are shown as an interval after ``X``, and plain
            ``low`` and ``high`` after the column before them.
        digits: Decimals for all columns, or by column. Whole numbers get none.
        caption: States the finding. With one, the table is numbered.
        show: Picks the rows and columns to see at first.
        paper: Published figures, each set beside the column of its name.
        name: Of the CSV file that the drop-down offers. By default it comes from the headings.
    """
    shown = show(values) if show else values
    if len(shown) > MOST_ROWS:
        shown = shown[:_USUAL_ROWS]
    body = _as_html(_beside(formatted(shown, digits), paper, digits))
    if shown.shape != values.shape:
        whole = _as_html(_beside(formatted(values, digits), paper, digits))
        link = csv_link(values, name, paper)
        body += f"<details><summary>The whole table</summary>{link}{whole}</details>"
    elif name:
        body += csv_link(values, name, paper)
    return captioned("Table", body, caption)


def csv_link(values: pd.DataFrame, name: str = "", paper: pd.DataFrame | None = None) -> str:
    """A link that saves the table, with the paper's columns and rows after its own."""
    if paper is not None:
        shared = [column for column in paper if column in values]
        rows = values.index.append(paper.index.difference(values.index, sort=False))
        values = values.reindex(rows.set_names(values.index.names))
        values = values.join(paper[shared].reindex(values.index).add_suffix(", paper"))
    if any(values.index.names):
        values = values.reset_index()
    name = name or " ".join(map(str, values.columns[:3]))
    file = re.sub(r"[^\w=]+", "-", name).strip("-")
    address = f"data:text/csv;charset=utf-8,{quote(as_csv(values))}"
    return f'<p class="ecg-download"><a download="{file}.csv" href="{address}">CSV</a></p>'


def _beside(text: pd.DataFrame, paper: pd.DataFrame | None, digits: Digits) -> pd.DataFrame:
    if paper is not None:
        for name, column in formatted(paper, digits, exact=True).items():
            if name in text:
                position = text.columns.get_loc(name) + 1
                text.insert(position, f"{name}, paper", column.reindex(text.index))
    return text


def formatted(values: pd.DataFrame, digits: Digits, exact: bool = False) -> pd.DataFrame:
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
        content = "–" if pd.isna(value) is True else html.escape(str(value))
        content = re.sub(r"\(\S+ to \S+\)", r'<span class="interval">\g<0></span>', content)
        return f"<{tag}{kind}>{content}</{tag}>"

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
