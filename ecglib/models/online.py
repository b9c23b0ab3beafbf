"""Linh's system on line: samples go in as they arrive, and labelled beats come out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sklearn.pipeline import Pipeline

from ecglib.features import hermite
from ecglib.record import Array
from ecglib.signal.beats import BeatStream, as_chunk

REJECTED = "?"


class LabelledBeat(NamedTuple):
    """``label`` is ``"?"`` for a beat that was rejected, or that touches a gap."""

    sample: int
    label: str
    uncertainty: float


class OnlineClassifier:
    """Labels each beat of one lead within a second, in constant memory, whatever the chunks.

    Args:
        model: A fitted pipeline from ``hermite.beat_features`` to a TSK network.
        fs: Sampling rate in Hz.
        width: The Hermite width that the model was trained with.
        reject_below: A beat whose highest output is lower than this gets no class.
        describe: Your own features, from one lead and its beats. They replace Linh's.
    """

    def __init__(
        self,
        model: Pipeline,
        fs: float,
        width: float = hermite.WIDTH,
        reject_below: float = 0.0,
        describe: Callable[[Array, Array], Array] | None = None,
    ):
        self.model = model
        self.fs = fs
        self.width = width
        self.reject_below = reject_below
        self.describe = describe
        self._detector = BeatStream(fs, warm_up=0)
        self._samples = np.empty(0)
        self._start = 0  # where the kept samples begin
        self._recent_beats = np.empty(0, int)

    def push(self, chunk: Array) -> list[LabelledBeat]:
        """Take more samples in mV, and give the beats that can now be labelled."""
        self._samples = np.concatenate([self._samples, as_chunk(chunk, 1)[:, 0]])
        labelled = self._label(self._detector.push(chunk))
        spent = max(len(self._samples) - round(2 * self.fs), 0)
        self._samples = self._samples[spent:].copy()
        self._start = self._start + spent
        return labelled

    def finish(self) -> list[LabelledBeat]:
        """The last beats, once no more samples will come."""
        return self._label(self._detector.finish())

    def _label(self, beats: Array) -> list[LabelledBeat]:
        if not len(beats):
            return []
        known = np.concatenate([self._recent_beats, beats])
        self._recent_beats = known[-hermite.RR_HISTORY :]
        features = self._features(known - self._start)[-len(beats) :]
        scaled = self.model[:-1].transform(np.nan_to_num(features))
        classes = self.model[-1].predict(scaled)
        doubts = self.model[-1].uncertainty(scaled)
        doubts[np.isnan(features).any(axis=1)] = np.inf
        labels = np.where(1 - doubts >= self.reject_below, classes, REJECTED)
        return [
            LabelledBeat(int(beat), str(label), float(doubt))
            for beat, label, doubt in zip(beats, labels, doubts, strict=True)
        ]

    def _features(self, beats: Array) -> Array:
        if self.describe:
            return self.describe(self._samples, beats)
        n_functions = self.model.n_features_in_ - 2  # the other two are intervals
        return hermite.beat_features(self._samples, beats, self.fs, n_functions, self.width)
