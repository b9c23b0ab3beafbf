"""The audit itself: every figure that the book asks of a classifier, from one table."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ecglib.audit import probabilities, rates
from ecglib.audit.columns import Source, find_name, some
from ecglib.audit.rule import (
    DEFAULT_MEASURE,
    REFER,
    Rule,
    cutoffs_for,
    threshold_for,
    uncertainties,
)
from ecglib.audit.table import CLEAN, PredictionTable, conditions_of, read_predictions
from ecglib.confidence.answers import Answers
from ecglib.evaluation import weighted
from ecglib.evaluation.bootstrap import auroc_estimate, estimate, mean_of_estimates
from ecglib.record import Array

_FEWEST_PATIENTS = 4
_MOST_WEIGHTS = 20_000_000  # ECGs times resamples
_RESAMPLES = (100, 500)


@dataclass(frozen=True, eq=False)
class Audit:
    """The results, which the guide describes. An estimate has ``value``, ``low`` and ``high``.

    Args:
        rule: To save, or to apply to new predictions.
        questions: The answers that were scored, with the column ``split`` that was used.
        resampled: The main figures in each resample of the patients, for a paired comparison.
    """

    n: int
    kind: str
    auroc: dict[str, float]
    classes: dict[str, dict[str, Any]]
    calibration: dict[str, Any]
    measures: dict[str, dict[str, Any]]
    referral: dict[str, Any]
    groups: dict[str, dict[str, Any]]
    conditions: dict[str, dict[str, Any]]
    prevalence: dict[str, Any] | None
    decision_curve: dict[str, list[dict[str, float]]]
    conformal: dict[str, Any] | None
    warnings: list[str]
    rule: Rule = field(repr=False)
    questions: dict[str, Answers] = field(repr=False)
    resampled: dict[str, Array] = field(repr=False)

    def as_json(self) -> dict[str, Any]:
        """The results in plain types, with None for what is undefined."""
        hidden = ("rule", "questions", "resampled")
        return plain({key: value for key, value in vars(self).items() if key not in hidden})


def audit(
    table: Source | PredictionTable,
    error: float = 0.02,
    measure: str = DEFAULT_MEASURE,
    by: Sequence[str] = (),
    prevalence: Mapping[str, float] | None = None,
    confidence: float = 0.9,
    seed: int = 0,
    miss: float = 0.05,
    **columns: Any,
) -> Audit:
    """Find out when a classifier can be trusted, from its predictions on labelled ECGs.

    Args:
        table: As for :func:`~ecglib.audit.read_predictions`, which also takes the ``columns``.
        error: The share of wrong answers to tolerate among those that are accepted.
        measure: For one class of several, the uncertainty to set a threshold on.
        by: Columns to give the rates for, such as age, sex or site.
        prevalence: For some classes, the share of your patients who have them.
        confidence: The chance that each promise holds.
        seed: For the resamples, and for the split if the table has none.
        miss: For a yes-or-no question, the share of the cases that may be called absent.
    """
    promise = {"error": error, "miss": miss, "confidence": confidence}
    for name, value in [*promise.items(), *(prevalence or {}).items()]:
        if not 0 < value < 1:
            raise ValueError(
                f"{name} must be a fraction between 0 and 1, such as 0.05, not {value:g}."
            )
    checked = table if isinstance(table, PredictionTable) else read_predictions(table, **columns)
    auditor = _Auditor(checked, seed)
    groups = dict(map(auditor.groups_of, by.split(",") if isinstance(by, str) else by))
    shares = {find_name(k, [*auditor.classes], "class"): v for k, v in (prevalence or {}).items()}
    auroc, classes = auditor.discrimination()
    referral = auditor.set_rule(measure, promise)
    for name, own in referral.get("classes", {}).items():
        classes[name]["referral"] = own
    conditions = auditor.rates_by(auditor.conditions, auditor.ecgs["split"] == "test")
    return Audit(
        n=int((auditor.conditions == CLEAN).sum()),
        kind=checked.kind,
        auroc=auroc,
        classes=classes,
        calibration=auditor.calibration(),
        measures=auditor.measures(),
        referral=referral,
        groups={name: auditor.rates_by(each, auditor.is_test) for name, each in groups.items()},
        conditions=conditions if len(conditions) > 1 else {},
        prevalence=auditor.at_prevalence(shares) if shares else None,
        decision_curve=auditor.decision_curves(shares),
        conformal=auditor.conformal(),
        warnings=auditor.notes,
        rule=auditor.rule,
        questions=auditor.scored,
        resampled=auditor.resampled,
    )


class _Auditor:
    """Holds what the steps share: the split, the resamples, and the rule."""

    rule: Rule

    def __init__(self, table: PredictionTable, seed: int):
        self.table = table
        self.is_yes_or_no = table.kind != "multiclass"
        self.notes = list(table.warnings)
        self.conditions = conditions_of(table.ecgs)
        is_clean = (self.conditions == CLEAN).to_numpy()
        has_a_split = "split" in table.ecgs and table.ecgs["split"][is_clean].nunique() == 2
        self.ecgs = self._with_split(table.ecgs, has_a_split, seed)
        self.is_test = is_clean & (self.ecgs["split"] == "test").to_numpy()
        # A table's own calibration patients may have helped to choose the model.
        self.is_scored = self.is_test if has_a_split else is_clean
        self.questions = {
            name: replace(answers, ecgs=self.ecgs.loc[answers.ecgs.index, ["patient", "split"]])
            for name, answers in table.questions.items()
        }
        self.scored = {name: self._among(name, self.is_scored) for name in self.questions}
        self.known = {
            name: _one_per_patient(self._among(name, is_clean & ~self.is_test), seed)
            for name in self.questions
        }
        # Each class's question, and its column there.
        self.classes = {name: (name, 1) for name in self.questions}
        if not self.is_yes_or_no:
            self.classes = {name: ("", k) for k, name in enumerate(self.questions[""].classes)}
        n_resamples = int(np.clip(_MOST_WEIGHTS // len(self.ecgs), *_RESAMPLES))
        self.weights = weighted.patient_weights(self.ecgs["patient"], n_resamples, seed)
        self.resampled: dict[str, Array] = {}

    def groups_of(self, name: str) -> tuple[str, pd.Series]:
        column = find_name(name, list(self.ecgs.columns), "column")
        groups, note = rates.groups_of(self.ecgs[column])
        if note:
            self.notes.append(note)
        return column, groups

    def discrimination(self) -> tuple[dict[str, float], dict[str, dict[str, Any]]]:
        classes, areas = {}, {}
        for name, (question, column) in self.classes.items():
            answers = self.scored[question]
            classes[name], own = probabilities.class_scores(answers, column, self._weights(answers))
            if not np.isnan(own[0]):  # a resample may still hold no case of a rare class
                areas[name] = np.nan_to_num(own, nan=own[0])
        if undefined := [name for name in classes if name not in areas]:
            self.notes.append(
                f"No AUROC, since all or none of the ECGs have it: {some(undefined)}."
            )
        if backwards := [name for name in areas if classes[name]["auroc"]["high"] < 0.5]:
            self.notes.append(
                f"Are the labels reversed? Cases of {some(backwards)} get lower probabilities than "
                "the others do. Check that 1 means yes, and that each column is its class's."
            )
        mean = pd.DataFrame(areas, range(self.weights.shape[1])).mean(axis=1).to_numpy(float)
        self.resampled["auroc"] = mean
        return mean_of_estimates(mean, [classes[name]["auroc"] for name in areas]), classes

    def set_rule(self, measure: str, promise: dict[str, float]) -> dict[str, Any]:
        """Set the rule on the calibration patients, and give its rates on the test patients."""
        first = next(iter(self.known.values()))
        spelt = {f"u_{name}".casefold(): name for name in uncertainties(first)}
        measure = find_name(spelt.get(measure.casefold(), measure), [*spelt.values()], "measure")
        scaling = {
            k: probabilities.fit_scaling(v, self.is_yes_or_no) for k, v in self.known.items()
        }
        self.rule = Rule(self.table.headings, len(first.members), promise, scaling)
        asked: dict[str, Any] = {"tolerated_error": promise["error"]}
        if self.is_yes_or_no:
            cutoffs = {name: cutoffs_for(known, **promise) for name, known in self.known.items()}
            self.rule = replace(self.rule, cutoffs=cutoffs)
            reason = "A yes-or-no question has two cut-offs in place of a threshold."
            asked |= {"tolerated_miss": promise["miss"], "threshold": None, "reason": reason}
            if measure != DEFAULT_MEASURE:
                self.notes.append(f"The cut-offs are on the probability, and not on {measure}.")
        else:
            asked |= threshold_for(first, measure, promise["error"], promise["confidence"])
            self.rule = replace(self.rule, measure=measure, threshold=asked["threshold"])
        self.calls = {name: self.rule.calls(name, each) for name, each in self.questions.items()}

        found = self._rates(self.is_test)
        for name, cutoffs_of_one in self.rule.cutoffs.items():
            (found["classes"][name] if "classes" in found else found).update(
                cutoffs_of_one._asdict()
            )
        each = [
            rates.resampled(*self._judged(name, self.is_test), self.is_yes_or_no)
            for name in self.questions
        ]
        for key in each[0]:
            self.resampled[key] = pd.DataFrame([own[key] for own in each]).mean().to_numpy()
        self._note_frequent_patients(found)
        return {"measure": self.rule.measure, "confidence": promise["confidence"]} | asked | found

    def calibration(self) -> dict[str, Any]:
        found = {}
        for name, scaling in self.rule.scaling.items():
            new = self._among(name, self.is_test)
            weights = self._weights(new)
            found[name] = probabilities.calibration(new, scaling, weights, self.is_yes_or_no)
        return {"classes": found} if len(found) > 1 else next(iter(found.values()))

    def measures(self) -> dict[str, dict[str, Any]]:
        """With several labels, an ECG is wrong if any is, and has the doubt of its least sure."""
        wrong = self._for_any_label([each.wrong for each in self.questions.values()]) > 0
        wrong = wrong[self.is_scored]
        weights = self.weights[self.is_scored]
        patients = self.ecgs["patient"].to_numpy()[self.is_scored]
        each = [uncertainties(answers) for answers in self.questions.values()]
        found = {}
        for name in each[0]:
            doubt = self._for_any_label([measures[name] for measures in each])[self.is_scored]
            scores = weighted.ranking(wrong, doubt, weights)
            found[name] = {key: estimate(values) for key, values in scores.items()}
            found[name]["auroc"] = auroc_estimate(scores["auroc"], wrong, patients)
        return found

    def rates_by(self, groups: pd.Series, among: Any) -> dict[str, Any]:
        masks = {str(name): np.asarray(among & (groups == name)) for name in groups.cat.categories}
        return {name: self._rates(mask) for name, mask in masks.items() if mask.any()}

    def at_prevalence(self, shares: Mapping[str, float]) -> dict[str, Any]:
        found = {}
        for name in self.questions:
            if own := self._shares_in(name, shares):
                found[name] = rates.at_prevalence(*self._judged(name, self.is_test), own)
        if len(self.questions) == 1:
            return next(iter(found.values()))
        return {"classes": {k: v.pop("classes")[k] | v for k, v in found.items()}}

    def decision_curves(self, shares: Mapping[str, float]) -> dict[str, Any]:
        curves = {}
        for name, (question, column) in self.classes.items():
            answers = self.scored[question]
            even = np.ones((len(answers), 1))
            weight = rates.reweighted(answers, self._shares_in(question, shares), even)[:, 0]
            curves[name] = probabilities.decision_curve(answers, column, weight)
        return curves

    def conformal(self) -> dict[str, Any] | None:
        if self.is_yes_or_no:
            return None
        new, _, weights = self._judged("", self.is_test)
        with warnings.catch_warnings(action="ignore"):  # about the stand-in for the classifier
            found = probabilities.conformal_sets(self.known[""], new, weights)
        if found is None:
            self.notes.append(
                f"There are no conformal sets. They need {probabilities.FEWEST_FOR_SETS} "
                "calibration patients, with a case of every class."
            )
        return found

    def _with_split(self, ecgs: pd.DataFrame, has_a_split: bool, seed: int) -> pd.DataFrame:
        people = np.sort(ecgs["patient"][self.conditions == CLEAN].unique())
        if len(people) < _FEWEST_PATIENTS:
            raise ValueError(
                f"An audit needs at least {_FEWEST_PATIENTS} patients, and this has {len(people)}."
            )
        if has_a_split:
            return ecgs
        # A cut-off rests on the cases alone, which may be few.
        share, words = (2 / 3, "two thirds") if self.is_yes_or_no else (1 / 2, "half")
        self.notes.append(
            f"The patients were split at random: {words} to set the rule, and the rest to test it."
        )
        known = np.random.default_rng(seed).permutation(people)[: int(share * len(people))]
        return ecgs.assign(split=np.where(ecgs["patient"].isin(known), "calibration", "test"))

    def _shares_in(self, question: str, shares: Mapping[str, float]) -> dict[int, float]:
        return {self.classes[k][1]: v for k, v in shares.items() if self.classes[k][0] == question}

    def _among(self, question: str, rows: Array) -> Answers:
        return self.questions[question].select(rows[self.questions[question].ecgs.index])

    def _weights(self, answers: Answers) -> Array:
        is_whole = len(answers) == len(self.weights)
        return self.weights if is_whole else self.weights[answers.ecgs.index]

    def _judged(self, question: str, rows: Array) -> tuple[Answers, Array, Array]:
        """Some ECGs, the rule's calls, and weights by which each patient counts once."""
        answers = self._among(question, rows)
        calls = self.calls[question][rows[self.questions[question].ecgs.index]]
        return answers, calls, rates.per_patient(answers.ecgs, self._weights(answers))

    def _rates(self, rows: Array) -> dict[str, Any]:
        each = {k: rates.of_rule(*self._judged(k, rows), self.is_yes_or_no) for k in self.questions}
        if len(each) == 1:
            return next(iter(each.values()))
        # A whole ECG is accepted if all its labels are, and wrong if any is.
        pairs = [(self.calls[name], answers) for name, answers in self.questions.items()]
        accepted = self._for_any_label([calls == REFER for calls, _ in pairs]) <= 0
        wrong = self._for_any_label([calls != answers.truth for calls, answers in pairs]) > 0
        unaided = self._for_any_label([answers.wrong for _, answers in pairs]) > 0
        weights = rates.per_patient(self.ecgs[rows], self.weights[rows])
        return rates.overall(accepted[rows], wrong[rows], unaided[rows], weights) | {
            "classes": each
        }

    def _note_frequent_patients(self, found: Mapping[str, Any]) -> None:
        if self.ecgs["patient"][self.is_test].is_unique:
            return
        note = (
            "Each patient counts once in the rule's promise and rates, however many ECGs they have."
        )
        if len(self.questions) == 1 and found["accepted"]["value"] > 0:
            answers, calls, _ = self._judged(next(iter(self.questions)), self.is_test)
            by_ecg = np.mean((calls != answers.truth)[calls != REFER])
            note += f" Counted by ECG, {by_ecg:.1%} of its answers are wrong."
        self.notes.append(note)

    def _for_any_label(self, values: Sequence[Array]) -> Array:
        """Each ECG's highest value over the questions that it is labelled for."""
        highest = np.full(len(self.ecgs), -np.inf)
        for answers, own in zip(self.questions.values(), values, strict=True):
            rows = answers.ecgs.index
            highest[rows] = np.maximum(highest[rows], own)
        return highest


def _one_per_patient(answers: Answers, seed: int) -> Answers:
    """As a guarantee needs, since one person's ECGs are not independent."""
    shuffled = answers.ecgs.reset_index(drop=True).sample(frac=1, random_state=seed)
    return answers.select(shuffled.drop_duplicates("patient").index)


def plain(value: Any) -> Any:
    """In JSON's types."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(plain, value))
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value
