"""Findings in words, for the terminal and for the report."""

from collections.abc import Mapping
from typing import Any

from ecglib.interpret.findings import HAS_FAULT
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
    "PACED": "paced rhythm",
}
ALERTS = {
    "ventricular_run": "a fast run from the ventricles",
    "pause": "no beat for 3 seconds or more",
    "fast": "over 150 beats a minute",
    "slow": "under 40 beats a minute",
    "paced": "a pacemaker's rhythm",
}
_STATEMENTS = NAMES | {"NORM": "a normal ECG", "AF": "atrial fibrillation or flutter"}
_BEATS = {
    "N": "ordinary",
    "L": "with a left bundle branch block",
    "R": "with a right bundle branch block",
}
_BEATS |= {"A": "early from the atria", "V": "from the ventricles"}
_QUESTIONS = {
    "beats": "the types of the beats",
    "structure": "the heart's walls",
    "anterior_infarction": "the front wall",
    "diagnosis": "the main finding",
    "superclass": "the broad classes",
}
_MOST_LISTED = 5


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


def sections(result: Mapping[str, Any]) -> dict[str, list[str]]:
    """Plain lines under their headings, the most urgent first. Codes follow in brackets."""
    present, unsure, absent = (
        list[str](),
        [f"warning: {w}" for w in result["warnings"]],
        list[str](),
    )
    has_fault = any(finding.get("reason") == HAS_FAULT for finding in result["findings"])
    if has_fault:
        unsure.append(f"every finding, because {HAS_FAULT}")
    for statement in [] if has_fault else result.get("statements", []):
        name, p = statement["name"], statement["probability"]
        words, chance = (
            _STATEMENTS.get(name, name),
            ">99%" if p >= 0.995 else "<1%" if p < 0.005 else f"{p:.0%}",
        )
        if statement["decision"] == "present":
            present.append(f"{words}{_burden(result) * (name == 'AF')} ({name}, {chance})")
        elif statement["decision"] == "absent":
            absent.append(f"{words} ({name})")
        else:
            why = "not certain enough" if p > 0.5 else "cannot be ruled out"
            unsure.append(f"{words}: {why} ({name}, {chance})")
    for finding in [] if has_fault else result["findings"]:
        task, question = finding["task"], _QUESTIONS.get(finding["task"], "your model")
        if finding["refer"]:
            counted = f"; found {_answer(finding)}" if "counts" in finding else ""
            unsure.append(f"{question}: {finding['reason']}{counted} ({task})")
        else:
            code = (
                ""
                if "counts" in finding
                else f": {finding['label']}, {finding_in_words(finding)[1]}"
            )
            is_control = (task, finding["label"]) == ("anterior_infarction", "control")
            (absent if is_control else present).append(
                f"{question}: {_answer(finding)} ({task}{code})"
            )
    parts = {
        "alerts": _alerts(result),
        "present": present,
        "needs a person": unsure,
        "absent": absent,
    }
    return {heading: lines for heading, lines in parts.items() if lines}


def result_in_words(result: Mapping[str, Any]) -> str:
    """One file's result as lines of text. Control characters cannot reach the terminal."""
    if "error" in result:
        return _printable(result["error"])
    rate = result["heart_rate"]
    lines = [f"{result['file']}: {f'{rate:.0f} beats a minute' if rate else 'no heart rate'}"]
    for heading, items in sections(result).items():
        lines += [f"  {heading}:", *(f"    {item}" for item in items)]
    lines += [f"  {line}" for line in not_run(result["skipped"])]
    if "report" in result:
        lines.append(f"  report: {result['report']}")
    return "\n".join(map(_printable, lines))


def not_run(skipped: Mapping[str, str]) -> list[str]:
    """A line for each reason."""
    return [
        f"not run: {', '.join(task for task in skipped if skipped[task] == why)}. Each {why}."
        for why in dict.fromkeys(skipped.values())
    ]


def span_in_words(span: Mapping[str, Any]) -> str:
    """In seconds, or as a clock reads in a longer recording."""
    if span["end"] < 600:
        return f"{span['start']:.1f} to {span['end']:.1f} s"
    start, end = (round(span[key]) for key in ("start", "end"))
    return " to ".join(f"{t // 3600}:{t // 60 % 60:02}:{t % 60:02}" for t in (start, end))


def _alerts(result: Mapping[str, Any]) -> list[str]:
    found = {kind: [a for a in result.get("alerts", []) if a["kind"] == kind] for kind in ALERTS}
    return [f"{ALERTS[kind]}: {_listed(spans)} ({kind})" for kind, spans in found.items() if spans]


def _burden(result: Mapping[str, Any]) -> str:
    burden = result.get("fibrillation")
    if not burden or not burden["episodes"]:
        return ""
    return f", for {burden['share']:.0%} of the time: {_listed(burden['episodes'])}"


def _listed(spans: list[dict[str, Any]]) -> str:
    more = f", and {len(spans) - _MOST_LISTED:,} more" * (len(spans) > _MOST_LISTED)
    return ", ".join(map(span_in_words, spans[:_MOST_LISTED])) + more


def _answer(finding: Mapping[str, Any]) -> str:
    is_shipped = finding["task"] in TASKS
    if "counts" in finding:
        names = {k: f"{words} ({k})" for k, words in _BEATS.items() if is_shipped}
        counts = [f"{n:,} {names.get(k, k)}" for k, n in finding["counts"].items() if n]
        return ", ".join(counts) + f", of which {finding['doubtful']:,} doubtful" * bool(
            finding["doubtful"]
        )
    return (
        " and ".join(NAMES.get(k, k) for k in finding["label"].split("+"))
        if is_shipped
        else finding["label"]
    )


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
