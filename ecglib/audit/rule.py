"""The rule that an audit ends in: setting it, saving it, and putting it to new predictions."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binom

from ecglib.audit import columns, probabilities
from ecglib.audit.columns import Source
from ecglib.audit.table import Reader, naming
from ecglib.confidence.answers import Answers, disagreement, entropy, highest_output, yes_or_no
from ecglib.confidence.cutoffs import Cutoffs, set_cutoffs, shortest
from ecglib.confidence.referral import safe_threshold, shortfall
from ecglib.record import Array
from ecglib.storage import atomic_path

FORMAT_VERSION = 1
DEFAULT_MEASURE = highest_output.__name__
NO_LIMIT = float(np.finfo(float).max)  # since JSON cannot hold infinity
REFER = -1  # in place of a class's column


@dataclass(frozen=True)
class Rule:
    """What to decide from the probabilities as they are given, and what that promises.

    Args:
        headings: Each class's column in the table that the rule was set on.
        members: How many rows of an ensemble were averaged for an ECG.
        promise: The ``error``, ``miss`` and ``confidence`` that were asked for.
        scaling: For each question, what makes its probabilities calibrated.
        cutoffs: For each yes-or-no question. Without them, one class of several is true.
        measure: For one class of several, the uncertainty that the threshold is on.
        threshold: The likeliest class is accepted below it. None refers everything.
    """

    headings: dict[str, str]
    members: int
    promise: dict[str, float]
    scaling: dict[str, dict[str, Any]]
    cutoffs: dict[str, Cutoffs] = field(default_factory=dict)
    measure: str = DEFAULT_MEASURE
    threshold: float | None = None

    def calls(self, question: str, answers: Answers) -> Array:
        """The column of each ECG's answer, or ``REFER``."""
        if self.cutoffs:
            decisions = self.cutoffs[question].decisions(_probability_of_yes(answers))
            return np.select([decisions == "absent", decisions == "present"], [0, 1], REFER)
        doubts = uncertainties(answers)
        doubt = doubts[columns.find_name(self.measure, list(doubts), "measure")]
        limit = -np.inf if self.threshold is None else self.threshold
        return np.where(doubt < limit, answers.said, REFER)

    def save(self, path: str | Path) -> None:
        """Write it as JSON, which later releases will read."""
        content = {"format_version": FORMAT_VERSION, **asdict(self)}
        content["cutoffs"] = {name: each._asdict() for name, each in self.cutoffs.items()}
        with atomic_path(Path(path)) as scratch:
            scratch.write_text(json.dumps(content, indent=1, allow_nan=False) + "\n", "utf-8")

    def apply(self, source: Source) -> pd.DataFrame:
        """A copy of a table of new predictions, with the decisions and calibrated probabilities."""
        table = columns.load(source, list(self.headings.values()))
        with naming(source):
            named = columns.with_fixed_names(table, needs_truth=False)
            if "member" not in named:  # each row is then decided alone
                named = named.drop(columns="id", errors="ignore")
            reader = Reader(named, self._headings_in(named))
            ecg_of_row, members = reader.members(must_sum_to_1=not self.cutoffs)
            if len(members) != self.members:
                raise ValueError(
                    f"the rule was set on {self.members} rows for each ECG, and this has "
                    f"{len(members)}. Its promise holds only for the same classifier"
                )
            added = self._decided(members, reader.measures(ecg_of_row)).iloc[ecg_of_row]
            if taken := [name for name in added if name in table]:
                raise ValueError(f"it has a column {taken[0]} already. Rename that one")
        return pd.concat([table, added.set_axis(table.index)], axis=1).reset_index(drop=True)

    def _headings_in(self, table: pd.DataFrame) -> list[str]:
        if all(columns.among(table, [heading]) for heading in self.headings.values()):
            return list(self.headings.values())
        found = columns.score_columns(table)
        return [found[columns.find_name(name, list(found), "class")] for name in self.headings]

    def _decided(self, members: Array, own: dict[str, Array]) -> pd.DataFrame:
        ecgs = pd.DataFrame(index=range(members.shape[1]))
        no_truth = np.zeros(len(ecgs), int)
        names = list(self.headings)
        if not self.cutoffs:
            answers = Answers(names, members, no_truth, ecgs, own)
            scaled = pd.DataFrame(probabilities.scaled(answers, self.scaling[""]), columns=names)
            scaled[answers.refused] = np.nan
            decisions = {"decision": np.array([*names, "refer"])[self.calls("", answers)]}
            return pd.DataFrame(decisions).join(scaled.add_prefix("calibrated_"))
        added = {}
        for column, name in enumerate(names):
            answers = yes_or_no(name, members[..., column], no_truth, ecgs, own)
            heading = "decision" if len(names) == 1 else f"decision_{name}"
            added[heading] = self.cutoffs[name].decisions(_probability_of_yes(answers))
            scaled = probabilities.scaled(answers, self.scaling[name])[:, 1]
            added[f"calibrated_{name}"] = np.where(answers.refused, np.nan, scaled)
        return pd.DataFrame(added)


def load_rule(path: str | Path) -> Rule:
    """Read a rule that ``ecglib audit --save`` wrote."""
    try:
        content = json.loads(Path(path).read_bytes())
        if (version := content.pop("format_version")) != FORMAT_VERSION:
            raise ValueError(f"it has format {version!r}, and this ecglib reads {FORMAT_VERSION}")
        cutoffs = {name: Cutoffs(**each) for name, each in content.pop("cutoffs").items()}
        rule = Rule(cutoffs=cutoffs, **content)
        if not all(0 <= each.absent_below <= each.present_above <= 1 for each in cutoffs.values()):
            raise ValueError("its cut-offs must rise from 0 to 1")
        rule._decided(np.full((2, 1, len(rule.headings)), np.nan), {rule.measure: np.zeros(1)})
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise ValueError(f"{path} is not a usable rule: {error}.") from error
    return rule


def uncertainties(answers: Answers) -> dict[str, Array]:
    """Every measure that applies, by name. One from the table outranks ours of the same name."""
    measures = [highest_output]
    if len(answers.classes) > 2:  # with two, it gives the same ranking
        measures.append(entropy)
    if len(answers.members) > 1:
        measures.append(disagreement)
    found = {measure.__name__: measure(answers) for measure in measures} | dict(answers.own)
    return {name: answers.referring_refusals(values) for name, values in found.items()}


def cutoffs_for(known: Answers, error: float, miss: float, confidence: float) -> Cutoffs:
    """The rule for a yes-or-no question."""
    cases = _probability_of_yes(known), known.truth == 1
    return set_cutoffs(*cases, miss=miss, error=error, confidence=confidence)


def threshold_for(known: Answers, measure: str, error: float, confidence: float) -> dict[str, Any]:
    """For one class of several: the ``threshold``, or else the ``reason`` and what would work."""
    doubt = uncertainties(known)[measure]
    counts = np.bincount(known.truth + 1, minlength=len(known.classes) + 1)[1:]
    n_others = len(known) - counts.max()

    def needs_a_model(tolerated: float) -> bool:
        return bool(binom.sf(n_others - 1, len(known), tolerated) <= 1 - confidence)

    if not needs_a_model(error):
        reason = (
            f"Always answering {known.classes[int(counts.argmax())]} would be wrong for "
            f"{n_others / len(known):.1%} of the patients, so a guarantee of {100 * error:g}% "
            "would say nothing. Give each class a column y_NAME, to limit its missed cases."
        )
        return {"threshold": None, "reason": reason, "possible_error": None, "more_labels": None}
    threshold = safe_threshold(doubt, known.wrong, error, 1 - confidence)
    if threshold == np.inf:
        return {"threshold": 1.0 if measure == DEFAULT_MEASURE else NO_LIMIT}
    if threshold > -np.inf:  # between two known ECGs, so that no rounding can move either
        between = (doubt[doubt < threshold].max() + threshold) / 2
        return {"threshold": shortest(between, doubt, np.floor)}
    lacking = shortfall(doubt, known.wrong, error, 1 - confidence)
    if lacking.possible_error and not needs_a_model(lacking.possible_error):
        lacking = lacking._replace(possible_error=None)
    return {
        "threshold": None,
        "reason": f"No threshold guarantees {100 * error:g}% on {len(known):,} patients. {lacking}",
        "possible_error": lacking.possible_error,
        "more_labels": lacking.more_cases,
    }


def _probability_of_yes(answers: Answers) -> Array:
    return np.where(answers.refused, np.nan, answers.probabilities[:, 1])
