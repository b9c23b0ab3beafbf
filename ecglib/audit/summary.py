"""An audit as tidy tables, for the terminal, the report and the book."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.calibration import calibration_curve
from sklearn.metrics import roc_curve

from ecglib.audit import probabilities, thresholds
from ecglib.audit.analysis import Audit
from ecglib.confidence.answers import Answers
from ecglib.evaluation.bootstrap import named
from ecglib.evaluation.metrics import referral_curves

MOST_CURVES = 6
_HEADINGS = {
    "auroc": "AUROC",
    "average_precision": "average precision",
    "brier": "Brier score",
    "ece": "ECE",
    "aurc": "AURC",
    "augrc": "AUGRC",
}
_RATES = {
    "error_without_referral": "wrong %",
    "accepted": "accepted %",
    "error": "wrong if accepted %",
    "missed": "cases missed %",
    "ppv": "right if called %",
    "npv": "right if not called %",
}


def tables(found: Audit) -> dict[str, pd.DataFrame]:
    """Lay the estimates out.

    Returns:
        ``classes``, ``calibration``, ``measures`` and ``referral``. Where they apply, also
        ``missed``, ``groups`` and ``prevalence``.
    """
    scalings = _by_label(found, found.calibration)
    rules = _by_label(found, found.referral)
    made = {
        "classes": _table(
            {k: {"ECGs": v["n"], **_scores(v)} for k, v in found.classes.items()}, "class"
        ),
        "calibration": _table({k: _before_and_after(v) for k, v in scalings.items()}, "class"),
        "measures": _table({_words(k): _scores(v) for k, v in found.measures.items()}, "measure"),
        "referral": _table({k: _rates(v) for k, v in rules.items()}, "class"),
    }
    if found.kind == "multiclass":
        missed = {k: _rates({"missed": v}) for k, v in found.referral["missed"].items()}
        made["missed"] = _table(missed, "true class")
    if found.groups:
        groups = {(c, k): _rates(v) for c, each in found.groups.items() for k, v in each.items()}
        made["groups"] = _table(groups, "column", "group")
    if found.prevalence:
        overall = {key: value for key, value in found.prevalence.items() if key != "classes"}
        rows = {
            name: {"prevalence %": 100 * own["share"], **_rates(overall | own)}
            for name, own in found.prevalence["classes"].items()
        }
        made["prevalence"] = _table(rows, "class")
    return made


def curves(found: Audit) -> dict[str, pd.DataFrame]:
    """Trace the curves behind the estimates, for the six commonest classes.

    Returns:
        ``roc``, ``reliability``, ``risk`` and ``decision``.
    """
    shown = sorted(found.classes, key=lambda name: -found.classes[name]["n"])[:MOST_CURVES]
    is_multiclass = found.kind == "multiclass"
    questions = (
        {"": found.questions[""]} if is_multiclass else {k: found.questions[k] for k in shown}
    )
    decisions = [
        pd.DataFrame(found.decision_curve[name])
        .set_axis(["act from a probability of", "the classifier", "act on everyone"], axis=1)
        .melt("act from a probability of", var_name="policy", value_name="net benefit")
        .assign(**{"class": name})
        for name in shown
    ]
    decision = pd.concat(decisions, ignore_index=True)
    top = decision.groupby("class")["net benefit"].transform("max").abs()
    return {
        "roc": pd.concat([_roc(found, name) for name in shown], ignore_index=True),
        "reliability": _for_each(
            questions, lambda answers: _reliability(answers, not is_multiclass)
        ),
        "risk": _for_each(questions, _risks),
        # Acting on everyone soon does endless harm, which would flatten the rest.
        "decision": decision[decision["net benefit"] >= -top / 2],
    }


def verdicts(found: Audit) -> list[str]:
    """A sentence for each main result."""
    classes = (
        "one yes-or-no question" if found.kind == "binary" else f"{len(found.classes)} classes"
    )
    lines = [
        f"{found.n:,} ECGs and {classes}. The AUROC is {estimate_in_words(found.auroc, '.3f')}."
    ]
    asked = found.referral
    tolerated = 100 * asked["tolerated_error"]
    promise = f"at most {tolerated:g}% errors, with {asked['confidence']:.0%} confidence"
    rules = _by_label(found, asked)
    failed = {name: rule for name, rule in rules.items() if rule["threshold"] is None}
    if found.kind == "multilabel":
        lines.append(
            f"{len(rules) - len(failed)} of {len(rules)} labels have a threshold that guarantees "
            f"{promise}."
        )
        lines += [f"{name}: {rule['reason']}" for name, rule in failed.items()]
    elif failed:
        lines.append(asked["reason"])
    else:
        which = f"an ECG whose doubt ({_words(asked['measure'])}) is below {asked['threshold']:.4g}"
        if asked["threshold"] == thresholds.NO_LIMIT:
            which = "every ECG"
        lines.append(f"To guarantee {promise}, accept {which}.")
        lines.append(
            f"On other patients that accepts {estimate_in_words(asked['accepted'], '.1%')}, "
            f"of which {estimate_in_words(asked['error'], '.1%')} are wrong."
        )
    return lines + _worst_miss(found)


def estimate_in_words(estimate: Mapping[str, float], style: str) -> str:
    """With its interval in brackets."""
    if np.isnan(estimate["value"]):
        return "undefined"
    return "{} ({} to {})".format(
        *(format(estimate[end], style) for end in ("value", "low", "high"))
    )


def _worst_miss(found: Audit) -> list[str]:
    if found.kind == "multiclass":
        missed = found.referral["missed"]
    else:
        missed = {k: rule["missed"] for k, rule in _by_label(found, found.referral).items()}
    known = [name for name in missed if missed[name]["value"] > 0]
    if not known:
        return []
    name = max(known, key=lambda name: missed[name]["low"])
    share = estimate_in_words(missed[name], ".0%")
    return [
        f"An overall rate can hide a class: {share} of the ECGs with {name} are accepted and wrong."
    ]


def _by_label(found: Audit, result: Mapping[str, Any]) -> Mapping[str, Any]:
    if found.kind == "multilabel":
        return result["classes"]
    return {next(iter(found.questions)) or "all": result}


def _table(rows: Mapping[Any, Mapping[str, float]], *index: str) -> pd.DataFrame:
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows)))
    return table.rename_axis(list(index))


def _scores(estimates: Mapping[str, Any]) -> dict[str, float]:
    row: dict[str, float] = {}
    for key, heading in _HEADINGS.items():
        if key in estimates:
            row |= named(heading, estimates[key])
    return row


def _before_and_after(scaling: Mapping[str, Any]) -> dict[str, float]:
    return named("ECE as given", scaling["before"]["ece"]) | named(
        "ECE after scaling", scaling["after"]["ece"]
    )


def _rates(estimates: Mapping[str, Any]) -> dict[str, float]:
    row = {"test ECGs": estimates["n"]} if "n" in estimates else {}
    for key, heading in _RATES.items():
        if isinstance(estimates.get(key, {}).get("value"), float):
            row |= named(heading, {end: 100 * value for end, value in estimates[key].items()})
    return row


def _words(measure: str) -> str:
    return measure.replace("_", " ")


def _for_each(questions: Mapping[str, Answers], trace: Any) -> pd.DataFrame:
    each = [
        trace(answers).assign(**{"class": name or "all"}) for name, answers in questions.items()
    ]
    return pd.concat(each, ignore_index=True)


def _roc(found: Audit, name: str) -> pd.DataFrame:
    answers = found.questions.get(name) or found.questions[""]
    column = list(answers.classes).index(name)
    is_it = answers.truth == column
    alarms, hits = [], []
    if 0 < is_it.sum() < len(is_it):
        alarms, hits, _ = roc_curve(is_it, answers.probabilities[:, column])
    curve = pd.DataFrame({"false alarms": alarms, "cases found": hits}).round(2)
    return curve.drop_duplicates().assign(**{"class": name})


def _reliability(answers: Answers, is_yes_or_no: bool) -> pd.DataFrame:
    is_test = answers.ecgs["split"] == "test"
    new = answers.select(is_test if is_test.any() else ~is_test)
    after, _ = probabilities.scaled(answers.select(~is_test), new, is_yes_or_no)
    parts = []
    for name, p in {"as given": new.probabilities, "after scaling": after}.items():
        stated, true = probabilities.stated_and_true(new, p, is_yes_or_no)
        n_bins = int(np.clip(min(true.sum(), (~true).sum()) // 10, 3, 10))
        observed, claimed = calibration_curve(true, stated, n_bins=n_bins, pos_label=True)
        parts.append(pd.DataFrame({"stated": claimed, "observed": observed, "probabilities": name}))
    return pd.concat(parts)


def _risks(answers: Answers) -> pd.DataFrame:
    measures = {_words(name): u for name, u in thresholds.uncertainties(answers).items()}
    return referral_curves(answers.wrong, measures)
