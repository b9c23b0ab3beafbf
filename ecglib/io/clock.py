"""A sampling rate from a table's column of times, and the samples that it shows to be missing."""

import numpy as np

from ecglib.io.recording import RATES
from ecglib.record import Array

_UNITS = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
_JITTER = 0.05  # seconds by which a wireless packet may come late
_ROUNDING = 0.011  # seconds: enough for times that were rounded to two decimals
_MOST_MISSING = 0.25  # of the rows that are there


class Clock:
    """Follows the times block by block. ``unit`` is in seconds, or None if the table has none."""

    def __init__(self, unit: float | None):
        self.unit, self.n_missing = unit, 0
        self._marks: list[Array] = []
        self._n_rows, self._last, self._step = 0, np.nan, 0.0

    def follow(self, times: Array) -> Array:
        """For each row, how many samples are missing before it."""
        steps, missing = np.diff(times, prepend=self._last), np.zeros(len(times), int)
        if not self._n_rows and len(known := steps[np.isfinite(steps)]) > 10:
            usual = known[known <= np.quantile(known, 0.9)]
            # Only a steady clock can show a gap.
            self._step = usual.mean() if usual.min() > 0.6 * usual.max() > 0 else 0.0
        if self._step and (unit := self.unit or _possible_unit(self._step, times[0])):
            late = steps > 1.5 * self._step + _ROUNDING / unit
            counts = np.rint(steps[late] / self._step) - 1
            # Packets that come late are made up for by those that come early.
            if counts.sum() <= _MOST_MISSING * len(times) and not (steps < 0.5 * self._step).any():
                missing[late] = counts
        rows = self._n_rows + np.arange(len(times)) + np.cumsum(missing)
        stamped = np.flatnonzero(np.isfinite(times) & (steps != 0))  # a packet may share one time
        if len(stamped):
            some = stamped[np.unique(np.linspace(0, len(stamped) - 1, 2000, dtype=int))]
            self._marks.append(np.column_stack([rows[some], times[some]]))
            self._last = times[stamped[-1]]
        self._n_rows += len(times) + missing.sum()
        self.n_missing += missing.sum()
        return missing

    def rate(self) -> tuple[float | None, str]:
        """In Hz, or None if they only count rows; and their unit, if it had to be inferred."""
        rows, times = np.vstack(self._marks or [np.empty((0, 2))]).T
        if len(rows) < 2 or not (step := (times[-1] - times[0]) / (rows[-1] - rows[0])) > 0:
            raise ValueError("its times do not increase")
        if not (unit := self.unit or _possible_unit(step, times[0])):
            if step == 1:
                return None, ""
            raise ValueError(f"no unit of time makes a step of {step:.3g} a possible rate")
        seconds, step = (times - times[0]) * unit, step * unit
        errors = np.abs(np.diff(seconds) - np.diff(rows) * step)
        drift = np.abs(seconds - (rows - rows[0]) * step).max()
        if errors.max() > 2 * _JITTER or drift > max(_JITTER, 1e-3 * seconds[-1]):
            raise ValueError(f"its times are uneven near sample {rows[errors.argmax()] + 1:,.0f}")
        # Rounded times leave the rate slightly off, and a whole number is far more likely.
        rate, slack = 1 / step, 2 * max(errors.max(), 1e-6) / seconds[-1]
        rate = round(rate) if abs(round(rate) / rate - 1) <= slack else round(rate, 3)
        return rate, "" if self.unit or unit == 1 else _UNITS[unit]


def _possible_unit(step: float, first: float) -> float | None:
    """The units are a thousand times apart and the rates a hundred, so at most one fits."""
    if step == 1 and first < 1e11:  # row numbers, unless they are milliseconds since 1970
        return None
    return next((u for u in _UNITS if 0.99 * RATES[0] <= 1 / (step * u) <= 1.01 * RATES[1]), None)
