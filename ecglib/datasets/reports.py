"""Findings that PTB-XL's written reports name and its codes leave out.

Each recording site coded in its own way, so three findings are often in the report alone. The
patterns that find them are model-labelled: a language model wrote them from the German, English
and Swedish reports of folds 1 to 7, and no clinician has reviewed them.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ecglib.datasets.catalogue import locate
from ecglib.datasets.cohort import Cohort

_BLOCK = r"a-?v[ -]?block"
_PR = r"\bp-?[rq]\b"
_PATTERNS = {
    "PAC": [
        r"sves\b",
        r"supraventrikul\w+ (extra(systol|slag)|bigemin|trigemin)",
        r"vorhof-?extrasystol",
        r"premature (atrial|supraventricular)",
        r"(atrial|supraventricular) (premature|ectopic beat|extrasystol|bigeminy|trigeminy)",
    ],
    "1AVB": [
        rf"{_BLOCK}[ -]*(i|1)\b(?![:/])",
        r"(first|1st)[ -]degree",
        rf"(prolonged|long) {_PR}",
        rf"{_PR}[ -]*(interval|zeit|tid)? ?(is )?(\w+ly )?(prolonged|verl(ä|ae)ngert|förlängd)",
    ],
    "STD_": [
        r"\bst(-t)?[ -]*(strecken)?(senkung|sänkning)",
        r"\bst[ -]*(segments? )?(\w+ ){0,2}depress",
    ],
}
# A report has no full stops if a machine wrote it, so a negation reaches only a few words.
_DENIED_BEFORE = re.compile(
    r"\b(no|not|without|kein\w*|ohne|inga|ingen|utan|previous|previously)\b"
    r"( (?!(and|but|und|aber|och)\b)[\w-]+){0,2} ?$"
)
_DENIED_WITHIN = re.compile(r"\b(not|no longer)\b")
_DENIED_AFTER = re.compile(
    r"[\w()]*( [\w,]+){0,4}? (no longer|(has |have |now )+(resolved|disappeared|gone)"
    r"|(is|are) (now )?(not|absent|negligible)|nicht mehr|ausgeschlossen)"
)


def named_in(report: str) -> set[str]:
    """Which of ``PAC``, ``1AVB`` and ``STD_`` a report states, and does not deny or call gone."""
    text = " ".join(report.lower().split())
    return {
        code
        for code, patterns in _PATTERNS.items()
        for pattern in patterns
        for found in re.finditer(pattern, text)
        if not _is_denied(found)
    }


def load_notes(root: str | Path | None = None) -> pd.DataFrame:
    """The columns of PTB-XL's table that its cohort leaves out, such as ``report``, as text."""
    columns = ["ecg_id", "report", "heart_axis", "infarction_stadium1", "device", "recording_date"]
    file = locate("ptb-xl", root) / "ptbxl_database.csv"
    notes = pd.read_csv(file, usecols=columns, index_col="ecg_id", dtype=str).fillna("")
    return notes.set_axis(notes.index.astype(int))


def with_reports(cohort: Cohort, reports: pd.Series | None = None) -> Cohort:
    """Give PTB-XL the model-labelled set of statements that also reads the reports.

    A prolonged PR interval, ``LPR``, counts as first-degree block too. No code is taken away.
    ``codes`` has the additions, and ``published codes`` does not.
    """
    reports = load_notes()["report"] if reports is None else reports
    published = cohort.table["codes"]
    codes = list(map(_amended, published, reports[published.index]))
    return replace(cohort, table=cohort.table.assign(codes=codes, **{"published codes": published}))


def _amended(codes: Mapping[str, float], report: str) -> dict[str, float]:
    added = named_in(report)
    if "LPR" in codes:
        added.add("1AVB")
    return dict.fromkeys(sorted(added), 0.0) | dict(codes)  # a likelihood of 0 is unstated


def _is_denied(found: re.Match[str]) -> bool:
    before = found.string[: found.start()]
    after = found.string[found.end() :]
    return bool(
        _DENIED_BEFORE.search(before)
        or _DENIED_WITHIN.search(found[0])
        or _DENIED_AFTER.match(after)
    )
