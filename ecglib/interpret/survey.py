"""What one pass over a recording finds, in any leads: beats, rhythm, alerts and faults."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecglib import workers
from ecglib.features.neighbours import p_waves_and_timing, qrs_shapes
from ecglib.features.waveform import RATE
from ecglib.interpret import alerts
from ecglib.io.recording import Recording
from ecglib.models.beats import ORDINARY, vote_by_p_wave, vote_by_shape
from ecglib.models.deep.encoder import Encoder
from ecglib.record import TWELVE_LEADS, Array, lead_columns, zero_gaps
from ecglib.signal.intervals import neighbouring
from ecglib.signal.peaks import FORMAT_1
from ecglib.signal.quality import Faults
from ecglib.trained.model import Model
from ecglib.trained.rhythm import rhythm_rows
from ecglib.trained.scan import PIECE, Piece, excerpts, is_new, is_twelve_lead, scan

_ONE_ANSWER = 90  # seconds: a shorter recording has one rhythm
_ONE_VOTE = 8  # pieces whose beats vote together
_WORTH_WORKERS = 4 * 3600  # seconds: below this, starting them costs more than it saves
_LONGEST_GAP = 0.05  # seconds of missing samples in which no beat can hide
_STRETCH_COLUMNS = ["start", "end", "faulty"]


@dataclass(frozen=True)
class Survey:
    """The results of :func:`survey`.

    Args:
        beats: The ``time`` and ``label`` of each, and whether it is ``doubtful``.
        intervals: The seconds between beats, without those that a fault or a gap spoils.
        stretches: ``start``, ``end``, whether it is ``faulty``, and each rhythm's probability.
        spans: For each kind of alert, ``suspect`` runs and ``flutter``, (start, end) rows.
        windows: (start, end) rows of about ten seconds.
        faults: What was found in each.
        st_levels: In each lead that has a neighbour, roughly each beat's ST level, in mV.
        only_piece: All of a recording of up to five minutes, and None for a longer one.
    """

    beats: pd.DataFrame
    intervals: Array
    stretches: pd.DataFrame
    spans: dict[str, Array]
    windows: Array
    faults: list[Faults]
    st_levels: dict[str, Array]
    only_piece: Piece | None

    def fault_spans(self) -> dict[str, Array]:
        """For each kind of fault, (start, end) rows."""
        kinds = dict.fromkeys(kind for faults in self.faults for kind, _ in faults)
        return {k: alerts.joined(self.windows[[k in dict(f) for f in self.faults]]) for k in kinds}


class _Beats(NamedTuple):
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


class _Notes(NamedTuple):
    """What is kept of a piece, so that the piece itself can be let go."""

    intervals: Array  # before each of its own beats
    is_spoilt: Array  # by a fault
    stretches: list[pd.DataFrame]
    spans: dict[str, Array]
    faults: list[Faults]
    windows: list[tuple[float, float]]
    st_levels: Array


def survey(recording: Recording, namer: Model, rhythm: Model | None) -> Survey:
    """Scan it once. Without a model of the ``rhythm``, no stretch is judged."""
    only_piece = None
    look = partial(_look_at, namer=namer, rhythm=rhythm, duration=recording.duration)
    if recording.duration <= PIECE:
        only_piece = scan(next(excerpts(recording)))
        looks = iter([look(only_piece)])
    else:
        is_long = recording.duration >= _WORTH_WORKERS
        looks = workers.results(lambda excerpt: look(scan(excerpt)), excerpts(recording), is_long)

    named: list[_NamedBeats] = []
    notes: list[_Notes] = []
    last_beat = -np.inf
    while group := list(islice(looks, _ONE_VOTE)):
        voters = []
        for beats, noted in group:
            new = is_new(beats.times, last_beat)
            last_beat = beats.times.max(initial=last_beat)
            voters.append(_Beats._make(values[new] for values in beats))
            intervals = np.where(new, noted.intervals, np.nan)
            notes.append(noted._replace(intervals=intervals, st_levels=noted.st_levels[new]))
        named.append(_after_a_vote(voters, namer))

    leads = neighbouring(TWELVE_LEADS if is_twelve_lead(recording) else recording.leads)
    intervals = np.concatenate([noted.intervals for noted in notes])
    is_known = ~np.isnan(intervals)
    is_sound = is_known & ~np.concatenate([noted.is_spoilt for noted in notes])
    return Survey(
        beats=_beat_table(named),
        intervals=intervals[is_sound if is_sound.any() else is_known],
        stretches=_stretch_table(notes, recording.duration),
        spans={kind: _joined_alerts(notes, kind) for kind in notes[0].spans},
        faults=[faults for noted in notes for faults in noted.faults],
        windows=np.array([window for noted in notes for window in noted.windows]),
        st_levels=dict(zip(leads, np.vstack([noted.st_levels for noted in notes]).T, strict=True)),
        only_piece=only_piece,
    )


def name_beats(recording: Recording, model: Model) -> pd.DataFrame:
    """The table of beats alone, by a model of your own."""
    is_context = model.features == "context"
    parts = []
    last_beat = -np.inf
    for excerpt in excerpts(recording):
        piece = scan(excerpt, None if is_context else FORMAT_1)
        rows = piece.context if is_context else piece.features
        new = is_new(piece.times, last_beat)
        if rows is None or not new.any():
            continue
        rows = rows[piece.own] if is_context else np.asarray(rows)
        times = piece.times[new]
        last_beat = times.max()
        is_faulty = piece.faulty_share(times - piece.offset) > 0
        parts.append(_named(model, times, model.probabilities(rows[new]), is_faulty))
    return _beat_table(parts)


def _look_at(
    piece: Piece, namer: Model, rhythm: Model | None, duration: float
) -> tuple[_Beats, _Notes]:
    def is_one_of(*names: str) -> Array:
        return np.isin(namer.classes, names)

    probabilities = np.zeros((len(piece.beats), len(namer.classes)))
    if piece.context is not None:
        probabilities = namer.probabilities(piece.context)
    stretches = [_stretches(piece, rhythm, duration)] if rhythm else []
    if stretches:
        of_beat = np.digitize(piece.offset + piece.beats / RATE, stretches[0]["start"][1:])
        is_fibrillating = stretches[0]["AF"].to_numpy()[of_beat] > 0.5
        early = is_one_of("A") * is_fibrillating[:, None]
        probabilities = _as_ordinary(probabilities, early, is_one_of(*ORDINARY))

    is_faulty = piece.faulty_share(piece.beats / RATE) > 0
    beats = _Beats(
        times=piece.times,
        probabilities=probabilities[piece.own],
        is_faulty=is_faulty[piece.own],
        shapes=qrs_shapes(piece.sound, piece.beats[piece.own]),
        p_waves=p_waves_and_timing(piece.sound, piece.beats)[piece.own],
    )
    intervals = _intervals(piece)
    ventricular = alerts.with_caution(
        ventricular=probabilities[:, is_one_of("V")].sum(axis=1),
        ordinary=probabilities[:, is_one_of(*ORDINARY)].sum(axis=1),
    )
    wide = probabilities[:, is_one_of("V", "L", "R")].sum(axis=1)
    spans = {}
    for kind, rows in _alerts(piece, intervals, ventricular, wide).items():
        is_own = (rows[:, 1] > piece.windows[0]) & (rows[:, 0] < piece.windows[-1])
        spans[kind] = rows[is_own] + piece.offset
    return beats, _Notes(
        intervals=np.append(np.nan, intervals)[: len(piece.beats)][piece.own],
        is_spoilt=(is_faulty | np.roll(is_faulty, 1))[piece.own],
        stretches=stretches,
        spans=spans,
        faults=piece.faults,
        windows=list(pairwise(piece.offset + piece.windows)),
        st_levels=_st_levels(piece),
    )


def _st_levels(piece: Piece) -> Array:
    """From the PQ segment to 0.1 s after each beat."""
    columns = lead_columns(neighbouring(piece.filtered.leads), piece.filtered.leads)
    places = piece.beats[piece.own, None] + np.array([-8, -7, 10, 11])
    samples = zero_gaps(piece.filtered.signal.take(places, axis=0, mode="clip")[..., columns])
    return (samples[:, 2:] - samples[:, :2]).mean(axis=1).astype(np.float32)


def _as_ordinary(probabilities: Array, early: Array, ordinary: Array) -> Array:
    """In fibrillation there is no regular beat to come before, so none is premature."""
    moved = (probabilities * early).sum(axis=1, keepdims=True)
    all_ordinary = probabilities[:, ordinary].sum(axis=1, keepdims=True) + 1e-12
    return probabilities + moved * ordinary * probabilities / all_ordinary - moved * early


def _after_a_vote(pieces: Sequence[_Beats], namer: Model) -> _NamedBeats:
    beats = _Beats(*map(np.concatenate, zip(*pieces, strict=True)))
    probabilities = beats.probabilities
    # Within one piece a vote adds nothing, since the features compare those beats already.
    if len(pieces) > 1:
        probabilities = vote_by_shape(probabilities, namer.classes, beats.shapes)
        probabilities = vote_by_p_wave(probabilities, namer.classes, beats.p_waves)
    return _named(namer, beats.times, probabilities, beats.is_faulty)


def _joined_alerts(notes: Sequence[_Notes], kind: str) -> Array:
    # Two pauses with one beat between them are two, however close.
    gap = -0.01 if kind in ("pause", "dropped_beat") else 1.0
    return alerts.joined(np.vstack([noted.spans[kind] for noted in notes]), gap)


def _stretch_table(notes: Sequence[_Notes], duration: float) -> pd.DataFrame:
    tables = [table for noted in notes for table in noted.stretches]
    if not tables:
        return pd.DataFrame()
    table = pd.concat(tables, ignore_index=True)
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
    missing_so_far = np.cumsum(np.isnan(piece.sound.signal).all(axis=1))[piece.beats]
    has_a_gap = np.diff(missing_so_far) > _LONGEST_GAP * RATE
    return np.where(has_a_gap, np.nan, np.diff(piece.beats) / RATE)


def _encoders(rhythm: Model, duration: float) -> list[Encoder]:
    """In a long recording the networks take turns, which costs a third as much.

    An episode needs two stretches in a row, and so still needs two networks to agree.
    """
    if rhythm.encoder is None:
        return []
    if duration <= PIECE:
        return [rhythm.encoder]
    n_members = len(next(iter(rhythm.encoder.weights.values())))
    return [rhythm.encoder.member(number) for number in range(n_members)]


def _stretches(piece: Piece, rhythm: Model, duration: float) -> pd.DataFrame:
    """With the share of each that is ``faulty``, judged at six moments."""
    begin, end = piece.windows[[0, -1]]
    beats = piece.beats[piece.own] - round(begin * RATE)
    edges, rows = rhythm_rows(piece.sound.crop(begin, end), beats, *_encoders(rhythm, duration))
    starts = piece.windows[0] + edges[:-1]
    ends = piece.windows[0] + edges[1:]
    faulty = (piece.faulty_share(np.linspace(starts + 1, ends - 1, 6)) > 0).mean(axis=0)
    values = [piece.offset + starts, piece.offset + ends, faulty, rhythm.probabilities(rows)]
    return pd.DataFrame(np.column_stack(values), columns=[*_STRETCH_COLUMNS, *rhythm.classes])


def _alerts(piece: Piece, intervals: Array, ventricular: Array, wide: Array) -> dict[str, Array]:
    times = piece.beats / RATE
    raw = piece.ecg if piece.sound is piece.filtered else piece.ecg.pick(*piece.sound.leads)
    fast, _ = alerts.sustained_rates(times, intervals, piece.ecg.duration)
    # A fault can hide beats, and so fake a slow rate. Flutter can look like a fault, and is fast.
    sound_intervals = np.where(piece.faulty_share(times[1:]) >= 0.5, np.nan, intervals)
    _, slow = alerts.sustained_rates(times, sound_intervals, piece.ecg.duration)
    with_lost_beats = alerts.with_repeats(piece.sound, times, ventricular)
    flutter = alerts.oscillations(piece.sound)
    runs = [alerts.ventricular_runs(*with_lost_beats), flutter]
    dropped = alerts.dropped_beats(piece.sound, times, sound_intervals)
    # Too short for an alert, or fast and wide for a reason that may be harmless.
    suspect_runs = [
        alerts.ventricular_runs(*with_lost_beats, n_beats=3, rate=80),
        alerts.ventricular_runs(times, wide),
    ]
    return {
        "ventricular_run": np.vstack(runs),
        # Beats that are lost in flutter leave gaps, and those are no slowness.
        "pause": alerts.outside(alerts.pauses(raw, piece.sound, times), flutter),
        "fast": fast,
        "slow": alerts.outside(slow, np.vstack(runs)),
        "dropped_beat": alerts.outside(dropped, np.vstack(runs)),
        "paced": alerts.pacing_spikes(raw, times),
        "suspect": np.vstack(suspect_runs),
        "flutter": flutter,
    }
