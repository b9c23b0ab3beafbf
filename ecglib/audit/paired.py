"""Two classifiers on the same ECGs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ecglib.audit.analysis import Audit, audit, plain
from ecglib.audit.columns import Source, matching_rows
from ecglib.audit.table import PredictionTable, read_predictions
from ecglib.evaluation.bootstrap import estimate

_COLUMNS = ("label", "scores", "patient", "labels")


@dataclass(frozen=True, eq=False)
class Comparison:
    """Two audits, and the first minus the second on the same resamples of the patients.

    The differences are of ``auroc``, and of the rule's ``accepted``, ``error`` and ``missed``.
    With several labels or classes, each is a mean over them.
    """

    models: list[Audit]
    difference: dict[str, dict[str, float]]

    def as_json(self) -> dict[str, Any]:
        """The results in plain types."""
        models = [each.as_json() for each in self.models]
        return {"models": models, "difference": plain(self.difference)}


def compare(first: Source, second: Source, **options: Any) -> Comparison:
    """Audit two tables, whose rows are matched by ``id`` or else in order.

    The options are those of :func:`audit`. The first table says who the patients are.
    """
    columns = {name: options.pop(name) for name in _COLUMNS if name in options}
    one, other = (read_predictions(source, **columns) for source in (first, second))
    try:
        other = _in_order_of(one, other)
    except ValueError as error:
        raise ValueError(f"The two tables cannot be compared: {error}.") from error
    models = [audit(table, **options) for table in (one, other)]
    ours, theirs = (each.resampled for each in models)
    return Comparison(models, {name: estimate(ours[name] - theirs[name]) for name in ours})


def _in_order_of(one: PredictionTable, other: PredictionTable) -> PredictionTable:
    if set(one.headings) != set(other.headings) and {one.kind, other.kind} != {"binary"}:
        raise ValueError("they have different classes")
    rows, _ = matching_rows(*(table.ecgs.filter(["id", "condition"]) for table in (one, other)))
    if len(one.ecgs) != len(other.ecgs) or (rows < 0).any():
        n_shared = (rows >= 0).sum()
        raise ValueError(
            f"of {len(one.ecgs):,} and {len(other.ecgs):,} ECGs, {n_shared:,} are in both"
        )
    questions = {}
    for name, ours in one.questions.items():
        key = name if name in other.questions else next(iter(other.questions))
        places = other.questions[key].ecgs.index.get_indexer(rows[ours.ecgs.index])
        theirs = other.questions[key].select(places)
        truths = [np.array([*each.classes, ""])[each.truth] for each in (ours, theirs)]
        if one.kind != "multiclass":
            truths = [ours.truth, theirs.truth]
        if (places < 0).any() or (truths[0] != truths[1]).any():
            raise ValueError("their labels differ, so their rows are not the same ECGs")
        questions[key] = replace(theirs, ecgs=ours.ecgs)
    return replace(other, ecgs=one.ecgs, questions=questions)
