"""What one pass over a recording finds, in any leads: beats, rhythm, alerts and faults."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ecglib.features.beats import FEWEST_BEATS
from ecglib.features.neighbours import beat_context, qrs_shapes
from ecglib.features.waveform import RATE
from ecglib.interpret import alerts
from ecglib.io.recording import Recording
from ecglib.models.beats import vote_by_shape
from ecglib.models.deep.encoder import Encoder
from ecglib.progress import with_a_helper
from ecglib.record import ECG, Array
from ecglib.signal.peaks import FORMAT_1
from ecglib.trained.model import Model
from ecglib.trained.rhythm import rhythm_rows
from ecglib.trained.scan import PIECE, Piece, scan

_ONE_ANSWER = 90  # seconds: a shorter recording has one rhythm
_ONE_VOTE = 8  # pieces whose beats vote together
_WORTH_A_HELPER = 4 * 3600  # seconds: below this, starting one costs more than it saves


@dataclass(frozen=True)
class Survey:
    """The results of :func:`survey`.

    Args:
        beats: The ``time`` and ``label`` of each, and whether it is ``doubtful``.
        intervals: The seconds between beats, without those that a fault or a gap spoils.
        stretches: ``start``, ``end``, whether it is ``faulty``, and each rhythm's probability.
        spans: For each kind of alert, and for ``suspect`` runs, (start, end) rows in seconds.
        faults: What was found in each ten seconds.
        ecg: The last piece, which is all of a resting ECG.
    """

    beats: pd.DataFrame
    intervals: Array
    stretches: pd.DataFrame
    spans: dict[str, Array]
    faults: list[list[tuple[str, str]]]
    ecg: ECG


def survey(recording: Recording, namer: Model, rhythm: Model | None) -> Survey:
    """Scan it once. Without a model of the ``rhythm``, no stretch is judged."""
    beats, intervals, stretches, faults, found = [], [], [], [], defaultdict(list)
    ballots: list[tuple[Array, ...]] = []
    encoders = _encoders(rhythm, recording.duration)
    jobs = ((piece, _features(piece, bool(encoders))) for piece in scan(recording))
    is_long = recording.duration >= _WORTH_A_HELPER
    for piece, features in with_a_helper(jobs, is_long, {"rhythm": encoders}):
        times, own = piece.beats / RATE, piece.own
        p = np.zeros((len(times), len(namer.classes)))
        if "context" in features:
            p = namer.probabilities(features["context"])
        if rhythm:
            stretches.append(rows := _stretches(piece, rhythm, *features["rhythm"]))
            p = _without_early_beats_in_fibrillation(p, piece.offset + times, rows, rhythm, namer)
        if len(ballots) == _ONE_VOTE:
            beats.append(_voted(ballots, namer))
            ballots = []
        shapes = qrs_shapes(piece.filtered, piece.beats[own])
        ballots.append((piece.times, p[own], piece.is_faulty(times[own]), shapes))
        gaps = _intervals(piece)
        spoilt = piece.is_faulty(times[1:]) | piece.is_faulty(times[:-1])
        intervals.append(np.column_stack([gaps, spoilt])[own[1:] & ~np.isnan(gaps)])
        ventricular, wide = (
            p[:, np.isin(namer.classes, list(k))].sum(axis=1) for k in ("V", "VLR")
        )
        for kind, rows in _alerts(piece, gaps, ventricular, wide).items():
            inside = (rows[:, 1] > piece.windows[0]) & (rows[:, 0] < piece.windows[-1])
            found[kind].append(rows[inside] + piece.offset)
        faults += piece.faults

    beats.append(_voted(ballots, namer))
    judged = np.vstack(stretches or [np.empty((0, 3))])
    table = pd.DataFrame(
        judged, columns=["start", "end", "faulty", *(rhythm.classes if rhythm else [])]
    )
    if rhythm and recording.duration < _ONE_ANSWER:
        table = table.mean().to_frame().T.assign(start=0.0, end=recording.duration)
    seconds, spoilt = np.vstack(intervals).T
    joined = {
        kind: alerts.joined(np.vstack(rows), -0.01 if kind == "pause" else 1.0)
        for kind, rows in found.items()
    }
    sound = seconds if spoilt.all() else seconds[spoilt == 0]
    return Survey(
        _table(beats), sound, table.assign(faulty=table["faulty"] > 0.5), joined, faults, piece.ecg
    )


def name_beats(recording: Recording, model: Model) -> pd.DataFrame:
    """The table of beats alone, by a model of your own."""
    parts, is_context = [], model.features == "context"
    for piece in scan(recording, None if is_context else FORMAT_1):
        if (
            rows := piece.context if is_context else piece.features
        ) is not None and piece.own.any():
            rows = rows[piece.own] if is_context else np.asarray(rows)
            faulty = piece.is_faulty(piece.times - piece.offset)
            parts.append(_named(model, piece.times, model.probabilities(rows), faulty))
    return _table(parts)


def _voted(ballots: Sequence[tuple[Array, ...]], namer: Model) -> tuple[Array, Array, Array]:
    """Within one piece a vote adds nothing, since the features compare those beats already."""
    times, p, faulty, shapes = map(np.concatenate, zip(*ballots, strict=True))
    if len(ballots) > 1:
        p = vote_by_shape(p, namer.classes, shapes)
    return _named(namer, times, p, faulty)


def _named(model: Model, times: Array, p: Array, faulty: Array) -> tuple[Array, Array, Array]:
    labels, doubt = model.answers(p)
    return times, labels, (doubt >= model.threshold) | faulty


def _table(parts: Sequence[tuple[Array, Array, Array]]) -> pd.DataFrame:
    columns = map(np.concatenate, zip(*parts, strict=True)) if parts else [[]] * 3
    return pd.DataFrame(dict(zip(["time", "label", "doubtful"], columns, strict=True)))


def _intervals(piece: Piece) -> Array:
    """NaN where samples are missing in between, since a beat may be too."""
    missing = np.cumsum(np.isnan(piece.filtered.signal).all(axis=1))[piece.beats]
    return np.where(np.diff(missing) > 0.05 * RATE, np.nan, np.diff(piece.beats) / RATE)


def _encoders(rhythm: Model | None, duration: float) -> list[Encoder]:
    """In a long recording the networks take turns, which costs a third as much.

    An episode needs two stretches in a row, and so still needs two networks to agree.
    """
    if not rhythm or not (ensemble := rhythm.encoder):
        return []
    n_members = len(next(iter(ensemble.weights.values())))
    return [ensemble] if duration <= PIECE else list(map(ensemble.member, range(n_members)))


def _features(piece: Piece, with_rhythm: bool) -> dict[str, partial[Any]]:
    """The calls that describe its beats and its rhythm. They are half of all the work."""
    calls: dict[str, partial[Any]] = {}
    if len(piece.beats) >= FEWEST_BEATS:
        calls["context"] = partial(beat_context, piece.filtered, piece.beats)
    if with_rhythm:
        begin, end = piece.windows[[0, -1]]
        beats = piece.beats[piece.own] - round(begin * RATE)
        calls["rhythm"] = partial(rhythm_rows, piece.filtered.crop(begin, end), beats)
    return calls


def _stretches(piece: Piece, rhythm: Model, edges: Array, rows: Array) -> Array:
    starts, ends = piece.windows[0] + edges[:-1], piece.windows[0] + edges[1:]
    faulty = piece.is_faulty(np.linspace(starts + 1, ends - 1, 6)).mean(axis=0)
    return np.column_stack(
        [piece.offset + starts, piece.offset + ends, faulty, rhythm.probabilities(rows)]
    )


def _without_early_beats_in_fibrillation(
    p: Array, times: Array, stretches: Array, rhythm: Model, namer: Model
) -> Array:
    """With no regular beat to come before, none is premature."""
    chances = stretches[np.digitize(times, stretches[1:, 0]), 3 + list(rhythm.classes).index("AF")]
    early, ordinary = np.isin(namer.classes, "A"), np.isin(namer.classes, list("NLR"))
    moved = p[:, early] * (chances[:, None] > 0.5)
    p = p + moved * ordinary * p / (p[:, ordinary].sum(axis=1, keepdims=True) + 1e-12)
    return p - moved * early


def _alerts(piece: Piece, intervals: Array, ventricular: Array, wide: Array) -> dict[str, Array]:
    times = piece.beats / RATE
    sound = np.where(piece.is_faulty(times[1:]), np.nan, intervals)
    beats = alerts.with_repeats(piece.filtered, times, ventricular)
    waves = alerts.oscillations(piece.filtered)
    return {
        "ventricular_run": np.vstack([alerts.ventricular_runs(*beats), waves]),
        "pause": alerts.pauses(piece.ecg, piece.filtered, times),
        "fast": alerts.sustained_rates(times, intervals, piece.ecg.duration)[0],
        "slow": alerts.sustained_rates(times, sound, piece.ecg.duration)[1],
        "paced": alerts.pacing_spikes(piece.ecg, times),
        # Too short for an alert, or fast and wide for a reason that may be harmless.
        "suspect": np.vstack(
            [alerts.ventricular_runs(*beats, 3, 80), alerts.ventricular_runs(times, wide)]
        ),
    }
