"""Findings in words, for the terminal and for the report."""

from collections.abc import Mapping
from typing import Any

from ecglib.interpret.names import (
    ALERTS,
    BEATS,
    FAST_FIBRILLATION,
    HAS_FAULT,
    IS_A_CHILD,
    STATEMENTS,
)
from ecglib.interpret.verdict import likely_findings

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
    worded = {
        FAST_FIBRILLATION,
        *ALERTS.values(),
        *(STATEMENTS.get(s["name"], s["name"]) for s in likely),
    }
    certain = [r for r in result.get("reasons", []) if r.removeprefix("possibly ") not in worded]
    absent = [s["name"] for s in statements if s["decision"] == "absent" and s["name"] != "NORM"]
    is_brief = result.get("priority") == "normal"
    parts = {
        "alerts": _alerts(result),
        "present": present,
        "needs a person": [*certain, *unsure],
        "warnings": result["warnings"],
        "beats": [_beats(f) for f in result["findings"] if any(f.get("counts", {}).values())],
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
    lines = [": ".join([result["file"], PRIORITIES[result["priority"]], *result["reasons"][:1]])]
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


def span_in_words(span: Mapping[str, Any], duration: float) -> str:
    """In seconds, or as a clock reads in a recording of ten minutes or more."""
    if duration < 600:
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
            lines.append(
                f"{words}{', in ' if leads else ''}{' '.join(leads)}: {_listed(found, result)}"
            )
    return lines


def _burden(result: Mapping[str, Any]) -> str:
    burden = result.get("fibrillation")
    if not burden or not burden["episodes"]:
        return ""
    return f", for {burden['share']:.0%} of the time: {_listed(burden['episodes'], result)}"


def _listed(spans: list[dict[str, Any]], result: Mapping[str, Any]) -> str:
    times = [span_in_words(span, result["duration"]) for span in spans[:_MOST_LISTED]]
    if len(spans) > _MOST_LISTED:
        times.append(f"and {len(spans) - _MOST_LISTED:,} more")
    return ", ".join(times)


def _beats(finding: Mapping[str, Any]) -> str:
    """A doubtful beat is not counted under the name that it might have."""
    words = BEATS if finding["task"] == "beats" else {}
    counts = {words.get(kind, kind): finding["sure"].get(kind) for kind in finding["counts"]}
    counts["doubtful"] = finding["doubtful"]
    return ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)


def _is_own(finding: Mapping[str, Any]) -> bool:
    return "counts" not in finding and finding.get("reason") not in (HAS_FAULT, IS_A_CHILD)


def _own(finding: Mapping[str, Any]) -> str:
    if finding["refer"]:
        return f"{finding['task']}: refer: {finding['reason']}"
    return f"{finding['task']}: {finding['label']} ({_chance(1 - finding['uncertainty'])})"


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
