"""An audit as tidy tables, for the terminal, the report and the book."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.calibration import calibration_curve
from sklearn.metrics import roc_curve

from ecglib.audit import probabilities
from ecglib.audit.analysis import Audit
from ecglib.audit.rule import uncertainties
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
_COUNTS = {"n": "test ECGs", "cases": "cases"}
_RATES = {
    "accepted": "accepted %",
    "error": "wrong if accepted %",
    "missed": "cases missed %",
    "ppv": "right if called %",
    "npv": "right if not called %",
}


def tables(found: Audit) -> dict[str, pd.DataFrame]:
    """The estimates as tables, of which those about the rule come first."""
    rules = by_label(found, found.referral)
    made = {"referral": _table({k: _rates(v) for k, v in rules.items()}, "class")}
    if found.kind == "multiclass":
        missed = {k: _rates({"missed": v}) for k, v in found.referral["missed"].items()}
        made["missed"] = _table(missed, "true class")
    if found.conditions:
        made["conditions"] = _for_groups(found, found.conditions, "condition")
    if found.groups:
        each = {name: _for_groups(found, groups, "group") for name, groups in found.groups.items()}
        made["groups"] = pd.concat(each, names=["column"])
    if found.prevalence:
        overall = {key: value for key, value in found.prevalence.items() if key != "classes"}
        rows = {
            name: {"prevalence %": 100 * own["share"], **_rates(overall | own)}
            for name, own in found.prevalence["classes"].items()
        }
        made["prevalence"] = _table(rows, "class")
    scalings = by_label(found, found.calibration)
    return made | {
        "classes": _table(
            {k: {"cases": v["n"], **_scores(v)} for k, v in found.classes.items()}, "class"
        ),
        "calibration": _table({k: _before_and_after(v) for k, v in scalings.items()}, "class"),
        "measures": _table({_words(k): _scores(v) for k, v in found.measures.items()}, "measure"),
    }


def curves(found: Audit) -> dict[str, pd.DataFrame]:
    """``roc``, ``reliability``, ``risk`` and ``decision``, for the six commonest classes."""
    shown = sorted(found.classes, key=lambda name: -found.classes[name]["n"])[:MOST_CURVES]
    questions = [""] if found.kind == "multiclass" else shown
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
        "reliability": _for_each(questions, lambda name: _reliability(found, name)),
        "risk": _for_each(questions, lambda name: _risks(found.questions[name])),
        # Acting on everyone soon does endless harm, which would flatten the rest.
        "decision": decision[decision["net benefit"] >= -top / 2],
    }


def by_label(found: Audit, result: Mapping[str, Any]) -> Mapping[str, Any]:
    """A result for each question, whether there is one or several."""
    if found.kind == "multilabel":
        return result["classes"]
    return {next(iter(found.questions)) or "all": result}


def _for_groups(found: Audit, groups: Mapping[str, Any], title: str) -> pd.DataFrame:
    rows = {
        (k, name): _rates(own)
        for k, v in groups.items()
        for name, own in by_label(found, v).items()
    }
    table = _table(rows, title, "class")
    return table if found.kind == "multilabel" else table.droplevel("class")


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
    row = {title: estimates[key] for key, title in _COUNTS.items() if key in estimates}
    for key, heading in _RATES.items():
        if isinstance(estimates.get(key, {}).get("value"), float):
            row |= named(heading, {end: 100 * value for end, value in estimates[key].items()})
    return row


def _words(measure: str) -> str:
    return measure.replace("_", " ")


def _for_each(questions: list[str], trace: Callable[[str], pd.DataFrame]) -> pd.DataFrame:
    each = [trace(name).assign(**{"class": name or "all"}) for name in questions]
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


def _reliability(found: Audit, question: str) -> pd.DataFrame:
    answers = found.questions[question]
    is_yes_or_no = found.kind != "multiclass"
    is_test = answers.ecgs["split"] == "test"
    new = answers.select(is_test if is_test.any() else ~is_test)
    if not len(new):
        return pd.DataFrame(columns=["stated", "observed", "probabilities"])
    after = probabilities.scaled(new, found.rule.scaling[question])
    parts = []
    for name, p in {"as given": new.probabilities, "after scaling": after}.items():
        stated, true = probabilities.stated_and_true(new, p, is_yes_or_no)
        n_bins = int(np.clip(min(true.sum(), (~true).sum()) // 10, 3, 10))
        observed, claimed = calibration_curve(true, stated, n_bins=n_bins, pos_label=True)
        parts.append(pd.DataFrame({"stated": claimed, "observed": observed, "probabilities": name}))
    return pd.concat(parts)


def _risks(answers: Answers) -> pd.DataFrame:
    measures = {_words(name): u for name, u in uncertainties(answers).items()}
    return referral_curves(answers.wrong, measures)
