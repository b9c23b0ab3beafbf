"""An audit in sentences: whether it beats chance, the rule, and what the rule does."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ecglib.audit.analysis import Audit
from ecglib.audit.paired import Comparison
from ecglib.audit.rule import DEFAULT_MEASURE, NO_LIMIT
from ecglib.audit.summary import by_label

_DIFFERENCES = {  # and whether more is better
    "auroc": ("The AUROC", ".3f", True),
    "accepted": ("The share that its rule decides", ".1%", True),
    "error": ("The share of those that are wrong", ".1%", False),
    "missed": ("The share of the cases that it misses", ".1%", False),
}


def verdicts(found: Audit) -> list[str]:
    """What to read first."""
    chance = "It is not shown to beat chance."
    if found.auroc["low"] > 0.5:
        chance = "It beats chance."
    elif found.auroc["high"] < 0.5:
        chance = "It does worse than chance, so the labels may be reversed."
    area = (
        f"Its AUROC is {in_words(found.auroc, '.3f')}, where 0.5 is a coin toss and 1 is perfect."
    )
    lines = [f"{found.n:,} ECGs. {chance} {area}"]
    return lines + (_threshold(found) if found.kind == "multiclass" else _cutoffs(found))


def differences(found: Comparison) -> list[str]:
    """The first classifier against the second."""
    lines = []
    for key, (title, style, more_is_better) in _DIFFERENCES.items():
        change = found.difference[key]
        verdict = "no clear difference"
        if change["low"] > 0 or change["high"] < 0:
            verdict = (
                f"the {'first' if (change['low'] > 0) == more_is_better else 'second'} is better"
            )
        if not np.isnan(change["value"]):
            lines.append(f"{title}: {in_words(change, '+' + style)}, so {verdict}.")
    return lines


def in_words(estimate: Mapping[str, float], style: str = ".1%") -> str:
    """With its interval in brackets."""
    if np.isnan(estimate["value"]):
        return "undefined"
    value, low, high = (format(estimate[end], style) for end in ("value", "low", "high"))
    return f"{value} ({low} to {high})"


def _cutoffs(found: Audit) -> list[str]:
    asked = found.referral
    rules = by_label(found, asked)
    lines = [_one_rule(name, own) for name, own in rules.items()]
    if all(own["why_no_absent"] and own["why_no_present"] for own in rules.values()):
        return [*lines, "So nothing is promised, and every ECG goes to a person."]
    lines.append(
        f"For patients like these, at most {100 * asked['tolerated_miss']:g}% of the cases are "
        f"called absent, and at most {100 * asked['tolerated_error']:g}% of the answers are wrong. "
        f"Each promise holds with {asked['confidence']:.0%} confidence."
    )
    if found.kind == "multilabel":
        lines[-1] += " It is made for one label at a time, and not for a whole ECG."
    return lines


def _one_rule(name: str, own: Mapping[str, Any]) -> str:
    absent = f"Call it absent below a probability of {own['absent_below']}."
    present = f"Call it present above {own['present_above']}."
    if own["why_no_absent"]:
        absent = f"Never call it absent. {own['why_no_absent']}"
    if own["why_no_present"]:
        present = f"Never call it present. {own['why_no_present']}"
    if own["why_no_absent"] and own["why_no_present"]:
        return f"{name}: {absent} {present}"
    return (
        f"{name}: {absent} {present} Refer the rest. Among other patients, that decides "
        f"{in_words(own['accepted'], '.0%')}, and misses {in_words(own['missed'])} of "
        f"{own['cases']:,} cases."
    )


def _threshold(found: Audit) -> list[str]:
    asked = found.referral
    threshold = asked["threshold"]
    if threshold is None:
        return [f"Refer every ECG. {asked['reason']}"]
    condition = f" if its {asked['measure'].replace('_', ' ')} is below {threshold}"
    if asked["measure"] == DEFAULT_MEASURE:
        condition = f" if its probability is above {round(1 - threshold, 15)}"
    lines = [
        "Accept the likeliest class"
        + ("." if threshold == NO_LIMIT else f"{condition}. Refer the rest."),
        f"Among other patients, that decides {in_words(asked['accepted'])}, of which "
        f"{in_words(asked['error'])} are wrong.",
        f"For patients like these, at most {100 * asked['tolerated_error']:g}% of the answers are "
        f"wrong, with {asked['confidence']:.0%} confidence. That promises nothing for one class.",
    ]
    missed = {name: share for name, share in asked["missed"].items() if share["value"] > 0}
    if missed:
        name = max(missed, key=lambda name: missed[name]["value"])
        lines.append(
            f"It misses {name} most: {in_words(missed[name])} of those cases are accepted with "
            "another answer."
        )
    return lines
