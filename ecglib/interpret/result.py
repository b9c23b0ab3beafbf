"""What ``interpret`` gives. Each part is made once, and never changed."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple, NotRequired, TypedDict

import pandas as pd


class Gravity(IntEnum):
    """The kinds of reason, the gravest first."""

    ALERT = 0
    DANGER = 1  # fibrillation, or what may be a dangerous rhythm or a rare danger
    FINDING = 2
    UNREAD = 3  # a fault, or a child
    MINOR_FINDING = 4
    MEASUREMENT = 5
    UNUSUAL = 6
    POSSIBLE = 7
    NOT_CLEARED = 8
    NONE = 9


class Reason(NamedTuple):
    """Something that speaks against a normal ECG."""

    gravity: Gravity
    words: str


class Statement(TypedDict):
    """One yes-or-no question. It has a ``reason`` if something overruled its probability."""

    name: str
    probability: float
    decision: str
    reason: NotRequired[str]


class Finding(TypedDict):
    """One model's answer. A model of the beats also counts them: all, the sure, the rest."""

    task: str
    method: str
    label: str | None
    probabilities: dict[str, float]
    uncertainty: float
    refer: bool
    reason: NotRequired[str]
    counts: NotRequired[dict[str, int]]
    sure: NotRequired[dict[str, int]]
    doubtful: NotRequired[int]


class Span(TypedDict):
    """In seconds from the start of the file."""

    start: float
    end: float


class Alert(Span):
    """A stretch that a person must look at."""

    kind: str
    leads: NotRequired[list[str]]


class Unusual(Span):
    """The place where a resting ECG is least like a normal one."""

    reason: str
    leads: list[str]


class Fibrillation(TypedDict):
    """How much of a recording is atrial fibrillation or flutter, and when."""

    share: float
    episodes: list[Span]


@dataclass(frozen=True)
class Interpretation:
    """What was found in one recording.

    Args:
        heart_rate: The mean, in beats a minute. None if there is no rhythm to count.
        warnings: Faults of the recording, and anything assumed in reading it.
        findings: That of ``beats``, and one for each model of your own.
        skipped: Why the twelve-lead ``statements``, or a model of your own, did not apply.
        beats: The ``time`` and ``label`` of each beat, and whether it is ``doubtful``.
        statements: Each has a ``name``, a ``probability``, and the ``decision`` present, absent
            or refer.
        alerts: Each has a ``kind``, and a ``start`` and an ``end`` in seconds.
        fibrillation: AF's ``share`` of the time and its ``episodes``, where they were looked for.
        priority: ``urgent`` with any alert but ``paced``, ``normal`` if it is safely so, and
            otherwise ``review``.
        measurements: ``pr_ms``, ``qrs_ms``, ``qt_ms``, ``qtc_ms``, ``axis_deg``, and ``st_mv`` for
            each lead. What cannot be measured is None.
        reasons: Why it is not normal, the gravest first.
        gravity: That of the first reason, from 0 for an alert to 9 for none.
        unusual: A ``reason``, ``leads``, ``start`` and ``end``, if it is unlike normal ECGs.
        duration: Of the file, in seconds.
        faults: For each kind of fault, the ``start`` and ``end`` of each stretch that has it.
    """

    heart_rate: float | None
    warnings: list[str]
    findings: list[Finding]
    skipped: dict[str, str]
    beats: pd.DataFrame = field(repr=False)
    statements: list[Statement] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    fibrillation: Fibrillation | None = None
    priority: str = "review"
    measurements: dict[str, Any] = field(default_factory=dict)
    reasons: list[str] = field(default_factory=list)
    gravity: int = Gravity.NOT_CLEARED
    unusual: Unusual | None = None
    duration: float = 0.0
    faults: dict[str, list[Span]] = field(default_factory=dict, repr=False)

    def as_json(self) -> dict[str, Any]:
        """Everything but the table of beats and the times of the faults."""
        shown = {k: v for k, v in vars(self).items() if k not in ("beats", "faults")}
        return {"priority": self.priority, **shown}
