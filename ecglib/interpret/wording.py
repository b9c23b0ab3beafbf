"""Findings in words, for the terminal and for the report."""

from collections.abc import Mapping
from typing import Any

from ecglib.trained.files import TASKS

# For the classes of the shipped models.
NAMES = {
    "NOR": "normal",
    "NORM": "normal",
    "LVH": "left ventricular hypertrophy",
    "RVH": "right ventricular hypertrophy",
    "AMI": "anterior infarct",
    "IMI": "inferior infarct",
    "MIX": "anterior and inferior infarct",
    "control": "no anterior infarct",
    "AF": "atrial fibrillation",
    "I-AVB": "first-degree AV block",
    "LBBB": "left bundle branch block",
    "RBBB": "right bundle branch block",
    "PAC": "premature atrial beats",
    "PVC": "premature ventricular beats",
    "STD": "ST depression",
    "MI": "infarct",
    "STTC": "ST or T change",
    "CD": "conduction disturbance",
    "HYP": "hypertrophy",
}


def finding_in_words(finding: Mapping[str, Any]) -> tuple[str, str, str]:
    """The answer, its chance and the decision. A fault, or no class that fits, shows no answer."""
    decision = f"refer: {finding['reason']}" if finding["refer"] else "accept"
    if finding["label"] is None or finding["uncertainty"] == 1:
        return "-", "", decision
    if "counts" in finding:
        counts = ", ".join(f"{n:,} {name}" for name, n in finding["counts"].items() if n)
        return (
            counts + f" ({finding['doubtful']:,} doubtful)" * bool(finding["doubtful"]),
            "",
            decision,
        )
    label, chance = finding["label"], 1 - finding["uncertainty"]
    is_named = finding["task"] in TASKS and label in NAMES
    answer = f"{label} ({NAMES[label]})" if is_named else label
    return answer, ">99%" if chance >= 0.995 else f"{chance:.0%}", decision


def result_in_words(result: Mapping[str, Any]) -> str:
    """One file's result as lines of text. Control characters cannot reach the terminal."""
    if "error" in result:
        return _printable(result["error"])
    rate = "no heart rate" if result["heart_rate"] is None else f"{result['heart_rate']:.0f} bpm"
    lines = [f"{result['file']}: {rate}", *(f"  warning: {w}" for w in result["warnings"])]
    rows = [(finding["task"], *finding_in_words(finding)) for finding in result["findings"]]
    widths = [max(len(row[column]) for row in rows) for column in (0, 1)]
    lines += [f"  {t:{widths[0]}}  {a:{widths[1]}}  {p:>4}  {d}" for t, a, p, d in rows]
    for reason in dict.fromkeys(result["skipped"].values()):
        tasks = [task for task, why in result["skipped"].items() if why == reason]
        lines.append(f"  not run: {', '.join(tasks)}. Each {reason}.")
    if "report" in result:
        lines.append(f"  report: {result['report']}")
    return "\n".join(map(_printable, lines))


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
