"""The audit itself: every figure that the book asks of a classifier, from one table."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecglib.audit import probabilities, thresholds
from ecglib.audit.table import PredictionTable, find_name, read_predictions
from ecglib.confidence.answers import Answers
from ecglib.evaluation import weighted
from ecglib.evaluation.bootstrap import estimate
from ecglib.record import Array

_FEWEST_PATIENTS = 4
_FEW_CASES = 10
_MOST_WEIGHTS = 20_000_000  # ECGs times resamples
_RESAMPLES = (100, 500)


@dataclass(frozen=True, eq=False)
class Audit:
    """The results. An estimate is a dictionary of ``value``, ``low`` and ``high``.

    Args:
        n: The number of ECGs.
        kind: ``"binary"``, ``"multiclass"`` or ``"multilabel"``.
        auroc: The mean over the classes, each against the rest, on all the ECGs.
        classes: For each, ``auroc``, ``average_precision``, ``brier`` and ``ece``.
        calibration: The test patients' ``ece`` and ``brier``, ``before`` and ``after`` scaling.
        measures: For each, the ``auroc`` for spotting errors, ``aurc`` and ``augrc``.
        referral: The ``threshold``, and the test patients' share ``accepted`` and their ``error``.
        groups: Those rates for each value of each column.
        prevalence: Those rates at another prevalence, if one was given.
        decision_curve: For each class, the net benefit at each probability.
        conformal: For several classes, the coverage and size of sets of them.
        warnings: Anything that was assumed.
        questions: The checked answers, with the column ``split`` that was used.
    """

    n: int
    kind: str
    auroc: dict[str, float]
    classes: dict[str, dict[str, Any]]
    calibration: dict[str, Any]
    measures: dict[str, dict[str, Any]]
    referral: dict[str, Any]
    groups: dict[str, dict[str, Any]]
    prevalence: dict[str, Any] | None
    decision_curve: dict[str, list[dict[str, float]]]
    conformal: dict[str, Any] | None
    warnings: list[str]
    questions: dict[str, Answers] = field(repr=False)

    def as_json(self) -> dict[str, Any]:
        """Give it in plain types.

        Returns:
            Everything but the answers, with None for what is undefined.
        """
        return _plain({key: value for key, value in vars(self).items() if key != "questions"})


def audit(
    table: str | Path | pd.DataFrame | PredictionTable,
    error: float = 0.02,
    measure: str = thresholds.DEFAULT_MEASURE,
    by: Sequence[str] = (),
    prevalence: Mapping[str, float] | None = None,
    confidence: float = 0.9,
    seed: int = 0,
) -> Audit:
    """Find out when a classifier can be trusted, from its predictions on labelled ECGs.

    Args:
        table: As for :func:`~ecglib.audit.table.read_predictions`.
        error: The share of wrong answers to tolerate among those that are accepted.
        measure: The uncertainty to set a threshold on. For a column ``u_NAME``, give NAME.
        by: Columns to give the rates for, such as age, sex or site.
        prevalence: For some classes, the share of your patients who have them.
        confidence: The chance that the threshold's guarantee holds.
        seed: For the resamples, and for the split if the table has none.
    """
    for name, value in {"error": error, "confidence": confidence, **(prevalence or {})}.items():
        if not 0 < value < 1:
            raise ValueError(
                f"{name} must be a fraction between 0 and 1, such as 0.05, not {value:g}."
            )
    checked = table if isinstance(table, PredictionTable) else read_predictions(table)
    auditor = _Auditor(checked, seed)
    columns = by.split(",") if isinstance(by, str) else by
    groups = {name: auditor.groups_of(name) for name in map(auditor.column, columns)}
    shares = {find_name(k, [*auditor.classes], "class"): v for k, v in (prevalence or {}).items()}
    referral = auditor.referral(measure, error, confidence)
    auroc, classes = auditor.discrimination()
    if checked.kind == "multilabel":
        for name, scores in classes.items():
            scores["referral"] = referral["classes"][name]
    return Audit(
        n=len(checked.ecgs),
        kind=checked.kind,
        auroc=auroc,
        classes=classes,
        calibration=auditor.calibration(),
        measures=auditor.measures(),
        referral=referral,
        groups={name: auditor.rates_by(values) for name, values in groups.items()},
        prevalence=auditor.at_prevalence(shares) if shares else None,
        decision_curve={k: probabilities.decision_curve(*v) for k, v in auditor.classes.items()},
        conformal=auditor.conformal(),
        warnings=auditor.notes,
        questions=auditor.questions,
    )


class _Auditor:
    """Holds what the steps share: the split, the resamples, and which answers are accepted."""

    def __init__(self, table: PredictionTable, seed: int):
        self.kind = table.kind
        self.notes = list(table.warnings)
        self.ecgs = self._with_split(table.ecgs, seed)
        self.is_test = (self.ecgs["split"] == "test").to_numpy()
        self.questions = {
            name: Answers(a.classes, a.members, a.truth, self.ecgs.loc[a.ecgs.index], a.own)
            for name, a in table.questions.items()
        }
        # Each class's question, and its column there.
        self.classes = {name: (answers, 1) for name, answers in self.questions.items()}
        if self.kind == "multiclass":
            answers = self.questions[""]
            self.classes = {name: (answers, k) for k, name in enumerate(answers.classes)}
        n_resamples = int(np.clip(_MOST_WEIGHTS // len(self.ecgs), *_RESAMPLES))
        self.weights = weighted.patient_weights(self.ecgs["patient"], n_resamples, seed)
        self.accepted: dict[str, Array] = {}
        self._seed = seed

    def column(self, name: str) -> str:
        return find_name(name, list(self.ecgs.columns), "column")

    def groups_of(self, column: str) -> pd.Series:
        groups, note = thresholds.groups_of(self.ecgs[column])
        if note:
            self.notes.append(note)
        return groups

    def discrimination(self) -> tuple[dict[str, float], dict[str, dict[str, Any]]]:
        classes: dict[str, dict[str, Any]] = {}
        areas = []
        for name, (answers, column) in self.classes.items():
            scores = probabilities.class_scores(answers, column, self._weights_of(answers))
            n_cases = int(np.sum(answers.truth == column))
            classes[name] = {"n": n_cases} | {key: estimate(v) for key, v in scores.items()}
            if not np.isnan(scores["auroc"][0]):
                # A resample may hold no case of a rare class.
                areas.append(
                    np.where(np.isnan(scores["auroc"]), scores["auroc"][0], scores["auroc"])
                )
        undefined = [name for name, found in classes.items() if np.isnan(found["auroc"]["value"])]
        if undefined:
            self.notes.append(
                f"No AUROC, since all or none of the ECGs have it: {', '.join(undefined)}."
            )
        rare = [name for name, found in classes.items() if 0 < found["n"] < _FEW_CASES]
        if rare:
            self.notes.append(f"Too few cases for a sound interval: {', '.join(rare)}.")
        return estimate(np.mean(areas, axis=0) if areas else np.full(2, np.nan)), classes

    def calibration(self) -> dict[str, Any]:
        found = {}
        for name, answers in self.questions.items():
            known, new = self._halves(answers)
            if len(new):
                is_yes_or_no = self.kind != "multiclass"
                found[name] = probabilities.calibration(
                    known, new, self._weights_of(new), is_yes_or_no
                )
        return {"classes": found} if self.kind == "multilabel" else next(iter(found.values()))

    def measures(self) -> dict[str, dict[str, Any]]:
        """With several labels, an ECG is wrong if any is, and has the doubt of its least sure."""
        wrong = self._for_any_label([answers.wrong for answers in self.questions.values()])
        each = [thresholds.uncertainties(answers) for answers in self.questions.values()]
        found = {}
        for name in each[0]:
            doubt = self._for_any_label([measures[name] for measures in each])
            scores = weighted.ranking(wrong > 0, doubt, self.weights)
            found[name] = {key: estimate(values) for key, values in scores.items()}
        return found

    def referral(self, measure: str, error: float, confidence: float) -> dict[str, Any]:
        known = list(thresholds.uncertainties(next(iter(self.questions.values()))))
        spelt = {f"u_{name}".casefold(): name for name in known}
        measure = find_name(spelt.get(measure.casefold(), measure), known, "measure")
        found = {}
        for name, answers in self.questions.items():
            rule = thresholds.set_threshold(self._halves(answers)[0], measure, error, confidence)
            self.accepted[name] = thresholds.is_accepted(answers, measure, rule["threshold"])
            found[name] = rule | self._rates(name, self.is_test)
        asked = {"measure": measure, "tolerated_error": error, "confidence": confidence}
        if self.kind != "multilabel":
            return asked | next(iter(found.values()))
        reason = "Each label has a threshold of its own."
        whole = self._rates_of_whole_ecgs(self.is_test)
        return asked | {"threshold": None, "reason": reason, **whole, "classes": found}

    def rates_by(self, groups: pd.Series) -> dict[str, Any]:
        found = {}
        for group in groups.cat.categories:
            among = self.is_test & (groups == group).to_numpy()
            if not among.any():
                continue
            each = {name: self._rates(name, among) for name in self.questions}
            if self.kind == "multilabel":
                found[str(group)] = self._rates_of_whole_ecgs(among) | {"classes": each}
            else:
                found[str(group)] = next(iter(each.values()))
        return found

    def at_prevalence(self, shares: Mapping[str, float]) -> dict[str, Any]:
        found = {}
        for name, answers in self.questions.items():
            own = {
                self.classes[k][1]: v for k, v in shares.items() if self.classes[k][0] is answers
            }
            if not own:
                continue
            is_test = self.is_test[answers.ecgs.index]
            new = answers.select(is_test)
            rest = 1 - sum(own.values())
            has_others = not np.isin(new.truth, list(own)).all()
            if rest < -1e-9 or (rest > 1e-9 and not has_others):
                raise ValueError(f"The prevalences add up to {1 - rest:g}, and not to 1.")
            for column in own:
                if not (new.truth == column).any():
                    raise ValueError(f"No test ECG has {answers.classes[column]} to reweight.")
            accepted = self.accepted[name][is_test]
            found[name] = thresholds.at_prevalence(new, own, accepted, self._weights_of(new))
        if self.kind != "multilabel":
            return next(iter(found.values()))
        return {"classes": {k: v.pop("classes")[k] | v for k, v in found.items()}}

    def conformal(self) -> dict[str, Any] | None:
        if self.kind != "multiclass":
            return None
        known, new = self._halves(self.questions[""])
        with warnings.catch_warnings(action="ignore"):  # about the stand-in for the classifier
            return probabilities.conformal_sets(known, new, self._weights_of(new))

    def _with_split(self, ecgs: pd.DataFrame, seed: int) -> pd.DataFrame:
        people = np.sort(ecgs["patient"].unique())
        if len(people) < _FEWEST_PATIENTS:
            raise ValueError(
                f"An audit needs at least {_FEWEST_PATIENTS} patients, and this has {len(people)}."
            )
        if "split" in ecgs and ecgs["split"].nunique() == 2:
            return ecgs
        self.notes.append(
            "The patients were split at random: half to set the threshold, and half to test it."
        )
        half = np.random.default_rng(seed).permutation(people)[: len(people) // 2]
        return ecgs.assign(split=np.where(ecgs["patient"].isin(half), "calibration", "test"))

    def _halves(self, answers: Answers) -> tuple[Answers, Answers]:
        """One ECG of each calibration patient, as the guarantee needs, and all the test ECGs."""
        ecgs = answers.ecgs.reset_index(drop=True)
        shuffled = ecgs[ecgs["split"] == "calibration"].sample(frac=1, random_state=self._seed)
        known = shuffled.drop_duplicates("patient").index
        return answers.select(known), answers.select(ecgs["split"] == "test")

    def _weights_of(self, answers: Answers) -> Array:
        is_whole = len(answers) == len(self.weights)
        return self.weights if is_whole else self.weights[answers.ecgs.index]

    def _rates(self, question: str, among: Array) -> dict[str, Any]:
        among = among[self.questions[question].ecgs.index]
        answers = self.questions[question].select(among)
        accepted, weights = self.accepted[question][among], self._weights_of(answers)
        found = thresholds.rates(answers.wrong, accepted, np.ones(len(answers), bool), weights)
        if self.kind != "multiclass":
            return found | {"missed": thresholds.missed(answers, 1, accepted, weights)}
        each = enumerate(answers.classes)
        return found | {
            "missed": {name: thresholds.missed(answers, k, accepted, weights) for k, name in each}
        }

    def _rates_of_whole_ecgs(self, among: Array) -> dict[str, Any]:
        """An ECG is accepted if all its labels are, and wrong if any is."""
        wrong = self._for_any_label([answers.wrong for answers in self.questions.values()])
        referred = self._for_any_label([~accepted for accepted in self.accepted.values()])
        return thresholds.rates(wrong > 0, referred <= 0, among, self.weights)

    def _for_any_label(self, values: Sequence[Array]) -> Array:
        """Each ECG's highest value over the questions that it is labelled for."""
        highest = np.full(len(self.ecgs), -np.inf)
        for answers, own in zip(self.questions.values(), values, strict=True):
            rows = answers.ecgs.index
            highest[rows] = np.maximum(highest[rows], own)
        return highest


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_plain, value))
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value
