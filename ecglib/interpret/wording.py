"""Findings in words, for the terminal and for the report."""

from collections.abc import Mapping
from typing import Any

from ecglib.interpret.names import ALERTS, BEATS, STATEMENTS
from ecglib.interpret.verdict import HAS_FAULT, IS_A_CHILD, likely_findings

PRIORITIES = {"urgent": "urgent", "review": "needs review", "normal": "normal"}
_MEASUREMENTS = {
    "pr_ms": "PR {} ms",
    "qrs_ms": "QRS {} ms",
    "qt_ms": "QT {} ms",
    "qtc_ms": "QTc {} ms",
    "axis_deg": "axis {}°",
}
_MOST_LISTED = 5


def measurements(result: Mapping[str, Any]) -> list[str]:
    """The heart rate, and each other measurement that could be taken."""
    rate, found = result["heart_rate"], result.get("measurements", {})
    taken = [
        words.format(found[k]) for k, words in _MEASUREMENTS.items() if found.get(k) is not None
    ]
    return [f"{rate:.0f} beats a minute" if rate else "no heart rate", *taken]


def sections(result: Mapping[str, Any]) -> dict[str, list[str]]:
    """Plain lines under their headings, the most urgent first. Each question is answered once."""
    statements = result.get("statements", [])
    likely = likely_findings(statements) if result.get("priority") != "normal" else []
    is_paced = any(alert["kind"] == "paced" for alert in result.get("alerts", []))
    present, unsure = [], []
    for statement in likely:
        name, chance = statement["name"], _chance(statement["probability"])
        words = STATEMENTS.get(name, name)
        if name == "PACED" and is_paced:
            continue
        if statement["decision"] == "present":
            present.append(f"{words} ({chance}){_burden(result) if name == 'AF' else ''}")
        else:
            unsure.append(f"possibly {words} ({chance})")
    # The reasons that are neither an alert nor a statement: faults and measurements.
    worded = {*ALERTS.values(), *(STATEMENTS.get(s["name"], s["name"]) for s in likely)}
    certain = [r for r in result.get("reasons", []) if r.removeprefix("possibly ") not in worded]
    absent = [s["name"] for s in statements if s["decision"] == "absent" and s["name"] != "NORM"]
    is_brief = result.get("priority") == "normal"
    parts = {
        "alerts": _alerts(result),
        "present": present,
        "needs a person": [*certain, *unsure],
        "warnings": result["warnings"],
        "beats": [_beats(f) for f in result["findings"] if "counts" in f and f["uncertainty"] < 1],
        "your models": [_own(f) for f in result["findings"] if _is_own(f)],
        "absent": []
        if is_brief or not absent
        else [", ".join(STATEMENTS.get(k, k) for k in absent)],
    }
    return {heading: lines for heading, lines in parts.items() if lines}


def result_in_words(result: Mapping[str, Any]) -> str:
    """One file's result as lines of text. Control characters cannot reach the terminal."""
    if "findings" not in result:
        return printable(result["error"])
    lines = [f"{result['file']}: {PRIORITIES[result.get('priority', 'review')]}"]
    lines.append(f"  {', '.join(measurements(result))}")
    for heading, items in sections(result).items():
        lines += [f"  {heading}:", *(f"    {item}" for item in items)]
    lines += [f"  {line}" for line in not_run(result["skipped"])]
    if "report" in result:
        lines.append(f"  report: {result['report']}")
    return "\n".join(map(printable, lines))


def not_run(skipped: Mapping[str, str]) -> list[str]:
    """A line for each reason."""
    return [
        f"not looked for: infarcts and the like. That {why}."
        for why in dict.fromkeys(skipped.values())
    ]


def span_in_words(span: Mapping[str, Any]) -> str:
    """In seconds, or as a clock reads in a longer recording."""
    if span["end"] < 600:
        return f"{span['start']:.1f} to {span['end']:.1f} s"
    seconds = sorted({round(span["start"]), round(span["end"])})
    return " to ".join(f"{t // 3600}:{t // 60 % 60:02}:{t % 60:02}" for t in seconds)


def _chance(probability: float) -> str:
    return ">99%" if probability >= 0.995 else f"{probability:.0%}"


def _alerts(result: Mapping[str, Any]) -> list[str]:
    lines = []
    for kind, words in ALERTS.items():
        found = [alert for alert in result.get("alerts", []) if alert["kind"] == kind]
        leads = dict.fromkeys(lead for alert in found for lead in alert.get("leads", []))
        if found:
            lines.append(f"{words}{', in ' if leads else ''}{' '.join(leads)}: {_listed(found)}")
    return lines


def _burden(result: Mapping[str, Any]) -> str:
    burden = result.get("fibrillation")
    if not burden or not burden["episodes"]:
        return ""
    return f", for {burden['share']:.0%} of the time: {_listed(burden['episodes'])}"


def _listed(spans: list[dict[str, Any]]) -> str:
    more = f", and {len(spans) - _MOST_LISTED:,} more" * (len(spans) > _MOST_LISTED)
    return ", ".join(map(span_in_words, spans[:_MOST_LISTED])) + more


def _beats(finding: Mapping[str, Any]) -> str:
    words = BEATS if finding["task"] == "beats" else {}
    counts = ", ".join(f"{n:,} {words.get(k, k)}" for k, n in finding["counts"].items() if n)
    return f"{counts}, of which {finding['doubtful']:,} doubtful" if finding["doubtful"] else counts


def _is_own(finding: Mapping[str, Any]) -> bool:
    return "counts" not in finding and finding.get("reason") not in (HAS_FAULT, IS_A_CHILD)


def _own(finding: Mapping[str, Any]) -> str:
    if finding["refer"]:
        return f"{finding['task']}: refer: {finding['reason']}"
    return f"{finding['task']}: {finding['label']} ({_chance(1 - finding['uncertainty'])})"


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
