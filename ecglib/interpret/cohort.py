"""Many results as one table, with the most urgent first."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ecglib.interpret.names import ALERTS

_ORDER = ["urgent", "failed", "review", "normal"]
_FIRST = ["file", "priority", "reasons", "alerts", "gravity", "heart_rate"]
_LAST = ["warnings", "report", "error"]


def as_row(result: Mapping[str, Any]) -> dict[str, Any]:
    """One result of ``interpret --json`` as cells, with a statement's probability under ``p_``."""
    # A spreadsheet would take a name such as 00123 or 3-1 for a number or a date.
    is_misread = re.fullmatch(r"[\d\s.,:/+-]+|\d+[eE][+-]?\d+|(?i:true|false)", result["file"])
    row = {"file": f"./{result['file']}" if is_misread else result["file"]}
    row["priority"] = result.get("priority", "failed")
    kinds = {alert["kind"] for alert in result.get("alerts", [])}
    row["alerts"] = " ".join(kind for kind in ALERTS if kind in kinds)
    row |= {key: "; ".join(result.get(key, [])) for key in ("reasons", "warnings")}
    row |= {
        key: result[key] for key in ("gravity", "heart_rate", "report", "error") if key in result
    }
    measurements = dict(result.get("measurements", {}))
    levels = measurements.pop("st_mv", None) or {}
    row |= measurements | {f"st_{lead}_mv": level for lead, level in levels.items()}
    statements = result.get("statements", [])
    row |= {statement["name"]: statement["decision"] for statement in statements}
    row |= {f"p_{statement['name']}": statement["probability"] for statement in statements}
    for finding in result.get("findings", []):
        row[finding["task"]] = "refer" if finding["refer"] else finding["label"]
    return row


def cohort_table(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Put rows in order: urgent, unreadable, to review by their gravest reason, then normal."""

    def urgency(row: Mapping[str, Any]) -> tuple[int, int, int, float]:
        kinds = set(row["alerts"].split()) - {"paced"}
        worst = next((rank for rank, kind in enumerate(ALERTS) if kind in kinds), 0)
        return _ORDER.index(row["priority"]), worst, row.get("gravity", 0), row.get("p_NORM", 0.5)

    table = pd.DataFrame(sorted(rows, key=urgency), dtype=object)
    middle = [name for name in max(rows, key=len, default={}) if name not in _FIRST + _LAST]
    middle += [name for name in table if name not in _FIRST + middle + _LAST]
    last = [name for name in _LAST if name != "report" or name in table]
    return table.reindex(columns=_FIRST + middle + last)
