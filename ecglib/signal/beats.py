"""Finding heartbeats in any number of leads, all at once or as the samples arrive."""

import warnings

import numpy as np

from ecglib.record import ECG, Array
from ecglib.signal.envelope import decimation, envelope_filters, envelope_of, slopes_of
from ecglib.signal.peaks import (
    LOOK_AHEAD,
    LOOK_BACK,
    Settings,
    largest_deflections,
    new_memory,
    pick_beats,
)

LOWEST_RATE = 100
_PIECE = 32_768  # samples at a time, so that the work stays in the processor's cache
_TALLEST = 20  # mV: no heart gives more
_SMALLEST = 0.05
_PEAK_REACH = 0.06  # seconds between the envelope's peak and the signal's


def detect_beats(ecg: ECG, settings: Settings | None = None) -> Array:
    """The sample at which each QRS complex is largest, from all leads together.

    Polarity does not matter, and noisy or dead leads lose their vote. Nothing is found inside a
    gap (NaN). Warns when the amplitudes cannot be millivolts, or when there is no beat.
    """
    stream = BeatStream(ecg.fs, len(ecg.leads), settings=settings)
    beats = np.concatenate([stream.push(ecg.signal), stream.finish()])
    problem = _amplitude_problem(ecg, beats)
    if problem:
        warnings.warn(problem, stacklevel=2)
    return beats


class BeatStream:
    """The detector for samples that arrive in chunks. The chunks' sizes do not affect the beats.

    A beat is reported at most ``delay`` seconds after it happened, and memory use is constant.

    Args:
        fs: Sampling rate in Hz.
        n_leads: Columns of each chunk.
        warm_up: Seconds to wait, once, to learn how tall a beat is. With the default, the beats
            are those of :func:`detect_beats`. With 0 even the first is on time, but a recording
            that starts inside a T wave may gain a false beat.
        settings: Other constants than the tuned ones.
    """

    def __init__(
        self, fs: float, n_leads: int = 1, warm_up: float = 2.0, settings: Settings | None = None
    ):
        if not fs >= LOWEST_RATE:
            raise ValueError(f"Beat detection needs at least {LOWEST_RATE} Hz, not {fs:g}.")
        self._settings = Settings(*map(float, settings or Settings()))  # one type, for Numba
        self._factor = decimation(fs)
        self._rate = fs / self._factor
        band = self._settings.low_hz, self._settings.high_hz
        self._filters = envelope_filters(self._rate, band, self._settings.smoothing)
        # Counted in envelope samples. Within the margin of a cut, the envelope is not final.
        self._margin = sum(len(taps) // 2 for taps in self._filters) + 1
        self._ahead = int(LOOK_AHEAD * self._rate) + self._margin
        self._warm_up = int(warm_up * self._rate)
        self._offset = 0  # where the buffer begins
        self._next = 0  # the first sample that has not been decided
        self._reach = round(_PEAK_REACH * fs)
        self._memory = new_memory(n_leads, self._rate)
        self._buffer = np.empty((0, n_leads))
        self._finished = False
        self.delay = (self._ahead + 1) / self._rate + _PEAK_REACH

    def push(self, chunk: Array) -> Array:
        """Take (samples, leads) in mV; give the beats now certain, counted from the start."""
        if self._finished:
            raise ValueError("This stream has finished: make a new one.")
        chunk = as_chunk(chunk, self._buffer.shape[1])
        found = [np.empty(0, np.int64)]
        for start in range(0, len(chunk), _PIECE):
            self._buffer = np.concatenate([self._buffer, chunk[start : start + _PIECE]])
            available = self._offset + len(self._buffer) // self._factor
            if available >= self._warm_up + self._margin:
                found.append(self._scan(available - self._ahead))
        return np.concatenate(found)

    def finish(self) -> Array:
        """The beats in the last moments, once no more samples will come."""
        self._finished = True
        return self._scan(self._offset + len(self._buffer) // self._factor)

    def _scan(self, stop: int) -> Array:
        if stop <= self._next:
            return np.empty(0, np.int64)
        slopes = slopes_of(self._buffer, self._factor)
        envelope = envelope_of(slopes, *self._filters)
        if self._next == 0:
            self._memory.level[:] = envelope[:, : self._warm_up].max(axis=1, initial=0)
        span = self._next - self._offset, stop - self._offset
        found = pick_beats(
            envelope, slopes, *span, self._offset, self._rate, self._memory, self._settings
        )
        centres = found * self._factor + self._factor // 2
        peaks = largest_deflections(self._buffer, centres, self._reach)
        beats = peaks[peaks >= 0] + self._offset * self._factor
        keep_from = max(stop - int(LOOK_BACK * self._rate) - self._margin, 0)
        self._buffer = self._buffer[(keep_from - self._offset) * self._factor :]
        self._offset = keep_from
        self._next = stop
        return beats


def as_chunk(samples: Array, n_leads: int) -> Array:
    """Samples as (samples, leads), where one lead may be given in one dimension."""
    chunk = np.asarray(samples, dtype=float)
    if chunk.ndim == 1 and n_leads == 1:
        return chunk[:, None]
    if chunk.ndim != 2 or chunk.shape[1] != n_leads:
        raise ValueError(f"Expected a chunk of shape (samples, {n_leads}), not {chunk.shape}.")
    return chunk


def _amplitude_problem(ecg: ECG, beats: Array) -> str | None:
    if len(beats):
        subsample = beats[:: len(beats) // 20 + 1]
        just_before = np.maximum(subsample - int(0.1 * ecg.fs), 0)
        heights = np.abs(ecg.signal[subsample] - ecg.signal[just_before])
        height = np.median(np.nan_to_num(heights).max(axis=1))
        if height > _TALLEST:
            return f"The beats are {height:.0f} mV tall. Is the signal in µV or ADC counts?"
        return None
    highest = np.fmax.reduce(ecg.signal, initial=np.nan)  # which skips gaps, with no warning
    lowest = np.fmin.reduce(ecg.signal, initial=np.nan)
    span = np.nan_to_num(highest - lowest).max()
    if span == 0:
        return "No beats found: the signal is flat or missing."
    if span < _SMALLEST:
        return f"No beats found: the signal spans only {span:.2g} mV. Is it in volts?"
    return "No beats found: nothing stands out from the noise."
