"""What one pass over a recording finds, in any leads: beats, rhythm, alerts and faults."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecglib.features.beats import FEWEST_BEATS
from ecglib.features.neighbours import beat_context, p_waves_and_timing, qrs_shapes
from ecglib.features.waveform import RATE
from ecglib.interpret import alerts
from ecglib.io.recording import Recording
from ecglib.models.beats import ORDINARY, vote_by_p_wave, vote_by_shape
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
_LONGEST_GAP = 0.05  # seconds of missing samples in which no beat can hide
_STRETCH_COLUMNS = ["start", "end", "faulty"]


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
        filtered: The same, standardised.
        offset: The second at which those start.
        fault_spans: For each kind of fault, (start, end) rows in seconds.
    """

    beats: pd.DataFrame
    intervals: Array
    stretches: pd.DataFrame
    spans: dict[str, Array]
    faults: list[list[tuple[str, str]]]
    ecg: ECG
    filtered: ECG
    offset: float
    fault_spans: dict[str, Array]


class _Votes(NamedTuple):
    """Some beats that have not been named yet."""

    times: Array
    probabilities: Array
    is_faulty: Array
    shapes: Array
    p_waves: Array


class _NamedBeats(NamedTuple):
    time: Array
    label: Array
    doubtful: Array


def survey(recording: Recording, namer: Model, rhythm: Model | None) -> Survey:
    """Scan it once. Without a model of the ``rhythm``, no stretch is judged."""
    encoders = _encoders(rhythm, recording.duration)
    jobs = ((piece, _feature_calls(piece, with_rhythm=bool(encoders))) for piece in scan(recording))
    is_long = recording.duration >= _WORTH_A_HELPER
    tally = _Tally(namer, rhythm)
    for piece, features in with_a_helper(jobs, is_long, {"rhythm": encoders}):
        tally.add(piece, features)
    return tally.survey(recording.duration, piece)


def name_beats(recording: Recording, model: Model) -> pd.DataFrame:
    """The table of beats alone, by a model of your own."""
    is_context = model.features == "context"
    parts = []
    for piece in scan(recording, None if is_context else FORMAT_1):
        rows = piece.context if is_context else piece.features
        if rows is None or not piece.own.any():
            continue
        rows = rows[piece.own] if is_context else np.asarray(rows)
        is_faulty = piece.is_faulty(piece.times - piece.offset)
        parts.append(_named(model, piece.times, model.probabilities(rows), is_faulty))
    return _beat_table(parts)


class _Tally:
    """Keeps what is needed of each piece, so that the piece itself can be let go."""

    def __init__(self, namer: Model, rhythm: Model | None):
        self._namer = namer
        self._rhythm = rhythm
        self._named: list[_NamedBeats] = []
        self._waiting: list[_Votes] = []
        self._intervals: list[Array] = []
        self._is_spoilt: list[Array] = []
        self._stretches: list[pd.DataFrame] = []
        self._spans: dict[str, list[Array]] = defaultdict(list)
        self._faults: list[list[tuple[str, str]]] = []
        self._fault_spans: dict[str, list[tuple[float, float]]] = defaultdict(list)

    def add(self, piece: Piece, features: Mapping[str, Any]) -> None:
        probabilities = np.zeros((len(piece.beats), len(self._namer.classes)))
        if "context" in features:
            probabilities = self._namer.probabilities(features["context"])
        if self._rhythm:
            stretches = _stretches(piece, self._rhythm, *features["rhythm"])
            self._stretches.append(stretches)
            probabilities = self._without_early_beats_in_fibrillation(
                probabilities, piece, stretches
            )
        self._add_beats(piece, probabilities)
        intervals = _intervals(piece)
        self._add_intervals(piece, intervals)
        self._add_alerts(piece, intervals, probabilities)
        self._faults += piece.faults
        for window, faults in zip(
            pairwise(piece.offset + piece.windows), piece.faults, strict=True
        ):
            for kind in dict(faults):
                self._fault_spans[kind].append(window)

    def survey(self, duration: float, last: Piece) -> Survey:
        self._hold_a_vote()
        intervals = np.concatenate(self._intervals)
        is_spoilt = np.concatenate(self._is_spoilt)
        # Two pauses with one beat between them are two, however close.
        spans = {
            kind: alerts.joined(
                np.vstack(rows), gap=-0.01 if kind in ("pause", "dropped_beat") else 1.0
            )
            for kind, rows in self._spans.items()
        }
        return Survey(
            beats=_beat_table(self._named),
            intervals=intervals if is_spoilt.all() else intervals[~is_spoilt],
            stretches=self._stretch_table(duration),
            spans=spans,
            faults=self._faults,
            ecg=last.ecg,
            filtered=last.filtered,
            offset=last.offset,
            fault_spans={k: alerts.joined(np.array(v)) for k, v in self._fault_spans.items()},
        )

    def _add_beats(self, piece: Piece, probabilities: Array) -> None:
        if len(self._waiting) == _ONE_VOTE:
            self._hold_a_vote()
        own_beats = piece.beats[piece.own]
        votes = _Votes(
            times=piece.times,
            probabilities=probabilities[piece.own],
            is_faulty=piece.is_faulty(own_beats / RATE),
            shapes=qrs_shapes(piece.filtered, own_beats),
            p_waves=p_waves_and_timing(piece.filtered, piece.beats)[piece.own],
        )
        self._waiting.append(votes)

    def _hold_a_vote(self) -> None:
        votes = _Votes(*map(np.concatenate, zip(*self._waiting, strict=True)))
        probabilities = votes.probabilities
        # Within one piece a vote adds nothing, since the features compare those beats already.
        if len(self._waiting) > 1:
            probabilities = vote_by_shape(probabilities, self._namer.classes, votes.shapes)
            probabilities = vote_by_p_wave(probabilities, self._namer.classes, votes.p_waves)
        self._named.append(_named(self._namer, votes.times, probabilities, votes.is_faulty))
        self._waiting = []

    def _add_intervals(self, piece: Piece, intervals: Array) -> None:
        is_faulty = piece.is_faulty(piece.beats / RATE)
        kept = piece.own[1:] & ~np.isnan(intervals)
        self._intervals.append(intervals[kept])
        self._is_spoilt.append((is_faulty[1:] | is_faulty[:-1])[kept])

    def _add_alerts(self, piece: Piece, intervals: Array, probabilities: Array) -> None:
        ventricular = alerts.with_caution(
            ventricular=probabilities[:, self._is_one_of("V")].sum(axis=1),
            ordinary=probabilities[:, self._is_one_of(*ORDINARY)].sum(axis=1),
        )
        wide = probabilities[:, self._is_one_of("V", "L", "R")].sum(axis=1)
        for kind, spans in _alerts(piece, intervals, ventricular, wide).items():
            starts, ends = spans.T
            is_own = (ends > piece.windows[0]) & (starts < piece.windows[-1])
            self._spans[kind].append(spans[is_own] + piece.offset)

    def _without_early_beats_in_fibrillation(
        self, probabilities: Array, piece: Piece, stretches: pd.DataFrame
    ) -> Array:
        """With no regular beat to come before, none is premature."""
        stretch_of_beat = np.digitize(piece.offset + piece.beats / RATE, stretches["start"][1:])
        is_fibrillating = stretches["AF"].to_numpy()[stretch_of_beat] > 0.5
        early = self._is_one_of("A")
        ordinary = self._is_one_of(*ORDINARY)
        moved = probabilities[:, early] * is_fibrillating[:, None]
        all_ordinary = probabilities[:, ordinary].sum(axis=1, keepdims=True) + 1e-12
        return probabilities + moved * ordinary * probabilities / all_ordinary - moved * early

    def _is_one_of(self, *names: str) -> Array:
        return np.isin(self._namer.classes, names)

    def _stretch_table(self, duration: float) -> pd.DataFrame:
        if not self._stretches:
            times = np.empty(0)
            return pd.DataFrame({"start": times, "end": times, "faulty": np.empty(0, bool)})
        table = pd.concat(self._stretches, ignore_index=True)
        if duration < _ONE_ANSWER:
            table = table.mean().to_frame().T.assign(start=0.0, end=duration)
        return table.assign(faulty=table["faulty"] > 0.5)


def _named(model: Model, times: Array, probabilities: Array, is_faulty: Array) -> _NamedBeats:
    labels, uncertainty = model.answers(probabilities)
    return _NamedBeats(times, labels, doubtful=(uncertainty >= model.threshold) | is_faulty)


def _beat_table(parts: Sequence[_NamedBeats]) -> pd.DataFrame:
    if not parts:
        return pd.DataFrame({name: [] for name in _NamedBeats._fields})
    whole = _NamedBeats(*map(np.concatenate, zip(*parts, strict=True)))
    return pd.DataFrame(whole._asdict())


def _intervals(piece: Piece) -> Array:
    """NaN where samples are missing in between, since a beat may be too."""
    missing_so_far = np.cumsum(np.isnan(piece.filtered.signal).all(axis=1))[piece.beats]
    has_a_gap = np.diff(missing_so_far) > _LONGEST_GAP * RATE
    return np.where(has_a_gap, np.nan, np.diff(piece.beats) / RATE)


def _encoders(rhythm: Model | None, duration: float) -> list[Encoder]:
    """In a long recording the networks take turns, which costs a third as much.

    An episode needs two stretches in a row, and so still needs two networks to agree.
    """
    if rhythm is None or rhythm.encoder is None:
        return []
    if duration <= PIECE:
        return [rhythm.encoder]
    n_members = len(next(iter(rhythm.encoder.weights.values())))
    return [rhythm.encoder.member(number) for number in range(n_members)]


def _feature_calls(piece: Piece, with_rhythm: bool) -> dict[str, partial[Any]]:
    """The calls that describe its beats and its rhythm. They are half of all the work."""
    calls: dict[str, partial[Any]] = {}
    if len(piece.beats) >= FEWEST_BEATS:
        calls["context"] = partial(beat_context, piece.filtered, piece.beats)
    if with_rhythm:
        begin, end = piece.windows[[0, -1]]
        beats = piece.beats[piece.own] - round(begin * RATE)
        calls["rhythm"] = partial(rhythm_rows, piece.filtered.crop(begin, end), beats)
    return calls


def _stretches(piece: Piece, rhythm: Model, edges: Array, rows: Array) -> pd.DataFrame:
    """With the share of each that is ``faulty``, judged at six moments."""
    starts = piece.windows[0] + edges[:-1]
    ends = piece.windows[0] + edges[1:]
    faulty = piece.is_faulty(np.linspace(starts + 1, ends - 1, 6)).mean(axis=0)
    values = [piece.offset + starts, piece.offset + ends, faulty, rhythm.probabilities(rows)]
    return pd.DataFrame(np.column_stack(values), columns=[*_STRETCH_COLUMNS, *rhythm.classes])


def _alerts(piece: Piece, intervals: Array, ventricular: Array, wide: Array) -> dict[str, Array]:
    times = piece.beats / RATE
    fast, _ = alerts.sustained_rates(times, intervals, piece.ecg.duration)
    # A fault can hide beats, and so fake a slow rate. Flutter can look like a fault, and is fast.
    sound_intervals = np.where(piece.is_faulty(times[1:]), np.nan, intervals)
    _, slow = alerts.sustained_rates(times, sound_intervals, piece.ecg.duration)
    with_lost_beats = alerts.with_repeats(piece.filtered, times, ventricular)
    flutter = alerts.oscillations(piece.filtered)
    runs = [alerts.ventricular_runs(*with_lost_beats), flutter]
    dropped = alerts.dropped_beats(piece.filtered, times, sound_intervals)
    # Too short for an alert, or fast and wide for a reason that may be harmless.
    suspect_runs = [
        alerts.ventricular_runs(*with_lost_beats, n_beats=3, rate=80),
        alerts.ventricular_runs(times, wide),
    ]
    return {
        "ventricular_run": np.vstack(runs),
        # Beats that are lost in flutter leave gaps, and those are no slowness.
        "pause": alerts.outside(alerts.pauses(piece.ecg, piece.filtered, times), flutter),
        "fast": fast,
        "slow": alerts.outside(slow, np.vstack(runs)),
        "dropped_beat": alerts.outside(dropped, np.vstack(runs)),
        "paced": alerts.pacing_spikes(piece.ecg, times),
        "suspect": np.vstack(suspect_runs),
    }
