"""From separate answers to one: whatever conflicts is referred, and normal has to be earned."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ecglib.interpret.names import ALERTS, NAMES, RARE_DANGERS, STATEMENTS
from ecglib.trained.files import TASKS

HAS_FAULT = "the recording has a fault"
IS_A_CHILD = "the patient is under 18, and the models learnt from adults"
WORTH_A_LOOK = 0.1  # the probability from which a referred statement is a reason to review
_NORMAL = {"NORM", "NOR"}
_DISAGREE = "the models disagree"
# The statements that must be present for a task's answer to stand, where those have other names.
_RESTS_ON = {"NOR": ["NORM"], "MIX": ["AMI", "IMI"]}
Entry = dict[str, Any]


def refer_everything(findings: list[Entry], statements: list[Entry], reason: str) -> None:
    """Whatever else was the reason."""
    for finding in findings:
        finding |= {"refer": True, "reason": reason}
    for statement in statements:
        statement |= {"decision": "refer", "reason": reason}


def never_normal(
    findings: list[Entry], statements: list[Entry], reason: str, beats_too: bool
) -> None:
    """Refer each answer that calls the ECG normal. Ordinary beats do not make a rhythm normal."""
    for finding in findings:
        applies = beats_too if finding["task"] == "beats" else _calls_it_normal(finding)
        if applies and not finding["refer"]:
            finding |= {"refer": True, "reason": reason}
    for statement in statements:
        if statement["name"] in _NORMAL and statement["decision"] == "present":
            statement |= {"decision": "refer", "reason": reason}


def never_absent(statements: list[Entry], names: Sequence[str]) -> None:
    """Refer these statements, if they would be ruled out."""
    for statement in statements:
        if statement["name"] in names and statement["decision"] == "absent":
            statement |= {"decision": "refer", "reason": "a measurement speaks for it"}


def rare_dangers(chances: Mapping[str, float]) -> list[str]:
    """A phrase for each that is worth a look, from the probabilities of the SCP statements."""
    return [
        f"possibly {words} ({chances[code]:.0%})"
        for code, words in RARE_DANGERS.items()
        if chances.get(code, 0) >= WORTH_A_LOOK
    ]


def doubt_a_block_if_paced(statements: list[Entry], alerts: Sequence[Entry]) -> None:
    """A pacemaker fires the right ventricle first, so its beats look like a left block."""
    by_name = {statement["name"]: statement for statement in statements}
    may_be_paced = by_name.get("PACED", {}).get("probability", 0) >= WORTH_A_LOOK
    if may_be_paced or any(alert["kind"] == "paced" for alert in alerts):
        block = by_name.get("LBBB", {})
        if block.get("decision") == "present":
            block |= {"decision": "refer", "reason": "the rhythm may be paced"}


def reconcile(findings: list[Entry], statements: list[Entry]) -> None:
    """Make the ensemble's answers to one question agree, by referring those that do not."""
    by_name = {statement["name"]: statement for statement in statements}
    ours = [
        f for f in findings if f["task"] in TASKS and f["method"] == "ensemble" and not f["refer"]
    ]
    abnormal = [s for s in statements if s["decision"] == "present" and s["name"] != "NORM"]
    if by_name.get("NORM", {}).get("decision") == "present":
        unusual = [f for f in ours if f["label"] != "control" and not _is_only_normal(f)]
        if abnormal or unusual:
            refer_everything(unusual, [by_name["NORM"], *abnormal], _DISAGREE)
    for finding in ours:
        for name, wanted in _implied(finding):
            decision = by_name.get(name, {}).get("decision", wanted)
            if decision != wanted:
                is_opposed = decision != "refer"
                reason = _DISAGREE if is_opposed else "its statement is not as sure"
                refer_everything([finding], [by_name[name]] if is_opposed else [], reason)


def priority(alerts: Sequence[Entry], statements: Sequence[Entry]) -> str:
    """``urgent``, ``normal`` or ``review``, once everything that stops a normal answer has."""
    if any(alert["kind"] != "paced" for alert in alerts):
        return "urgent"
    present = [statement["name"] for statement in statements if statement["decision"] == "present"]
    return "normal" if present == ["NORM"] else "review"


def reasons(
    alerts: Sequence[Entry], certain: Iterable[str], statements: Sequence[Entry]
) -> list[str]:
    """Why it is not simply normal: alerts, then what is certain, then the likeliest findings."""
    kinds = {alert["kind"] for alert in alerts}
    phrases = [words for kind, words in ALERTS.items() if kind in kinds]
    phrases += certain
    for statement in likely_findings(statements):
        words = STATEMENTS.get(statement["name"]) or str(statement["name"])
        is_named = statement["name"] == "PACED" and "paced" in kinds
        if not is_named:
            phrases.append(words if statement["decision"] == "present" else f"possibly {words}")
    return phrases or ["it is not surely normal, though no one finding is likely"]


def likely_findings(statements: Sequence[Entry]) -> list[Entry]:
    """Those that are present, or referred and worth a look, the most probable first."""
    found = [
        statement
        for statement in statements
        if statement["name"] != "NORM"
        and statement.get("reason") not in (HAS_FAULT, IS_A_CHILD)
        and statement["decision"] != "absent"
        and (statement["decision"] == "present" or statement["probability"] >= WORTH_A_LOOK)
    ]
    return sorted(found, key=lambda statement: -statement["probability"])


def _calls_it_normal(finding: Entry) -> bool:
    return not _NORMAL.isdisjoint(str(finding["label"]).split("+"))


def _is_only_normal(finding: Entry) -> bool:
    return finding["label"] in _NORMAL


def _implied(finding: Entry) -> list[tuple[str, str]]:
    if finding["label"] == "control":
        return [("AMI", "absent")]
    if finding["label"] == "LBBB":
        return [("LBBB", "present"), ("PACED", "absent")]
    labels = [label for label in finding["label"].split("+") if label in NAMES]
    return [(name, "present") for label in labels for name in _RESTS_ON.get(label, [label])]
