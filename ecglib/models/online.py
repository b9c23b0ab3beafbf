"""Linh's system on line: samples go in as they arrive, and labelled beats come out."""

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
    """

    def __init__(
        self, model: Pipeline, fs: float, width: float = hermite.WIDTH, reject_below: float = 0.0
    ):
        self.model, self.fs, self.width, self.reject_below = model, fs, width, reject_below
        self._detector = BeatStream(fs, warm_up=0)
        self._samples = np.empty(0)
        self._start = 0  # where the kept samples begin
        self._recent_beats = np.empty(0, int)

    def push(self, chunk: Array) -> list[LabelledBeat]:
        """Take more samples in mV, and give the beats that can now be labelled."""
        self._samples = np.concatenate([self._samples, as_chunk(chunk, 1)[:, 0]])
        labelled = self._label(self._detector.push(chunk))
        spent = max(len(self._samples) - round(2 * self.fs), 0)
        self._samples, self._start = self._samples[spent:].copy(), self._start + spent
        return labelled

    def finish(self) -> list[LabelledBeat]:
        """The last beats, once no more samples will come."""
        return self._label(self._detector.finish())

    def _label(self, beats: Array) -> list[LabelledBeat]:
        if not len(beats):
            return []
        known = np.concatenate([self._recent_beats, beats])
        self._recent_beats = known[-hermite.RR_HISTORY :]
        n_functions = self.model.n_features_in_ - 2
        features = hermite.beat_features(
            self._samples, known - self._start, self.fs, n_functions, self.width
        )[-len(beats) :]
        outputs = self.model[-1].outputs(self.model[:-1].transform(np.nan_to_num(features)))
        highest = np.where(np.isnan(features).any(axis=1), -np.inf, outputs.max(axis=1))
        classes = self.model.classes_[outputs.argmax(axis=1)]
        return [
            LabelledBeat(int(beat), str(label) if top >= self.reject_below else REJECTED, 1 - top)
            for beat, label, top in zip(beats, classes, highest.tolist(), strict=True)
        ]
