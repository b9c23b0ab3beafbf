"""Tables, and prose with computed numbers in it."""

import html
import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from IPython.display import HTML, Markdown

_WIDEST = 9  # columns of numbers that fit on a page


def say(text: str) -> Markdown:
    """Show an indented f-string as prose."""
    return Markdown(inspect.cleandoc(text))


def table(values: pd.DataFrame, digits: int = 2) -> HTML:
    """A table with a fixed number of decimals, except in columns of whole numbers."""
    return _as_html(_formatted(values, digits))


def side_by_side(sources: Mapping[str, pd.DataFrame], digits: int) -> HTML:
    """Versions of one table, interleaved by column if they fit and by row if not."""
    texts = {source: _formatted(values, digits) for source, values in sources.items()}
    columns = list(dict.fromkeys(name for text in reversed(texts.values()) for name in text))
    ordered = sorted(texts.values(), key=len, reverse=True)
    rows = ordered[0].index.append([text.index for text in ordered[1:]]).unique()
    pairs = [(name, source) for name in columns for source in texts if name in texts[source]]
    if len(pairs) <= _WIDEST:
        return _as_html(pd.DataFrame({(c, s): texts[s][c].reindex(rows) for c, s in pairs}))
    pieces = [
        t.loc[[row]].assign(source=s) for row in rows for s, t in texts.items() if row in t.index
    ]
    return _as_html(pd.concat(pieces).set_index("source", append=True)[columns])


def banner(real: bool, full: bool, needs: Sequence[str]) -> str:
    """What kind of run a page shows."""
    size = "at full size" if full else "at a quick size"
    if real:
        kind, text = "real", f"<b>This run used real ECGs, {size}.</b>"
    else:
        kind = "simulated"
        text = (
            f"<b>This run used simulated ECGs, {size}.</b> Its traces and numbers show that the "
            "code works, and are not results. For real ones, run "
            f"<code>ecglib fetch {' '.join(needs)}</code> and build again."
        )
    return (
        f'<div class="run-banner run-{kind}">{text} Conclusions in the text are about the '
        "<i>reference run</i>, which was recorded at full size on real data.</div>"
    )


def details(provenance: Mapping[str, Any]) -> HTML:
    """Where the reference run came from, folded away."""

    def flat(value: Any) -> str:
        if isinstance(value, dict):
            return "(" + ", ".join(f"{key} {flat(item)}" for key, item in value.items()) + ")"
        return str(value)

    items = "".join(
        f"<li>{key.replace('_', ' ')}: {html.escape(flat(value))}</li>"
        for key, value in provenance.items()
    )
    body = f"<ul>{items}</ul>" if items else "<p>No run with these parameters is recorded.</p>"
    summary = "<summary>Provenance of the reference run</summary>"
    return HTML(f'<details class="provenance">{summary}{body}</details>')


def _formatted(values: pd.DataFrame, digits: int) -> pd.DataFrame:
    def text(column: pd.Series) -> pd.Series:
        if not pd.api.types.is_numeric_dtype(column) or column.dtype == bool:
            return column
        # Counts are told from rates that happen to be whole by their type or their size.
        whole = column.dtype.kind == "i" or (
            (column.dropna() % 1 == 0).all() and column.max() > 100
        )
        return column.map(f"{{:,.{0 if whole else digits}f}}".format, na_action="ignore")

    return values.apply(text).rename(columns=str)


def _as_html(text: pd.DataFrame) -> HTML:
    style = text.astype(object).fillna("–").style.format(escape="html")
    style = style.format_index(str, escape="html").hide(names=True).set_uuid("")
    style.cell_ids = False
    body = style.to_html(table_attributes='class="dataframe"')
    return HTML(f'<div class="ecg-table">{body}</div>')
