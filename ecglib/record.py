"""The ECG type: a signal that carries its sampling rate and lead names."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

CHEST_LEADS = ("V1", "V2", "V3", "V4", "V5", "V6")
TWELVE_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", *CHEST_LEADS)
INDEPENDENT_LEADS = ("I", "II", *CHEST_LEADS)
# Each limb lead as a mixture of I and II (Einthoven and Goldberger).
LIMB_LEADS = {
    "I": (1, 0),
    "II": (0, 1),
    "III": (-1, 1),
    "aVR": (-0.5, -0.5),
    "aVL": (1, -0.5),
    "aVF": (-0.5, 1),
    "-aVR": (0.5, 0.5),
}
_SPELLINGS = {lead.upper(): lead for lead in (*TWELVE_LEADS, "MLII")}


@functools.lru_cache
def lead_name(name: str) -> str:
    """The standard spelling of a lead (``avr`` gives ``aVR``); other names are kept."""
    return _SPELLINGS.get(name.strip().upper(), name.strip())


def lead_columns(wanted: Sequence[str], available: Sequence[str]) -> list[int]:
    """Where each wanted lead stands among those available."""
    names = [lead_name(lead) for lead in wanted]
    if missing := [lead for lead in names if lead not in available]:
        raise ValueError(f"No lead {', '.join(missing)}: the leads are {', '.join(available)}.")
    return [available.index(lead) for lead in names]


def zero_gaps(signal: Array) -> Array:
    """A copy with 0 for each NaN. ``np.nan_to_num`` also seeks infinities, which is far slower."""
    return np.where(np.isnan(signal), 0, signal)


@dataclass(frozen=True, eq=False)
class ECG:
    """One recording. Neither it nor its signal can be changed.

    Args:
        signal: Shape (samples, leads), in mV. NaN marks a gap. One lead may be one-dimensional.
        fs: Sampling rate in Hz.
        leads: A name for each column.
        age: In years, if known.
        sex: ``"male"`` or ``"female"``, if known.
    """

    signal: Array
    fs: float
    leads: Sequence[str]
    age: float | None = None
    sex: str | None = None

    def __post_init__(self) -> None:
        signal = np.array(self.signal, dtype=float, order="C")
        if signal.ndim == 1:
            signal = signal[:, None]
        names = [self.leads] if isinstance(self.leads, str) else self.leads
        leads = tuple(lead_name(lead) for lead in names)
        if signal.ndim != 2 or signal.shape[1] != len(leads) or not leads:
            raise ValueError(
                f"The signal has shape {signal.shape}, but {len(leads)} lead names "
                f"call for (samples, {len(leads)})."
            )
        if len(set(leads)) < len(leads):
            raise ValueError(f"A lead is named twice: {', '.join(leads)}.")
        if np.isinf(signal).any():
            raise ValueError("The signal holds infinite values. Mark gaps with NaN.")
        if not 0 < self.fs < np.inf:
            raise ValueError(f"fs must be a positive rate in Hz, not {self.fs}.")
        if self.sex not in (None, "male", "female"):
            raise ValueError(f"sex must be 'male', 'female' or None, not {self.sex!r}.")
        signal.flags.writeable = False
        object.__setattr__(self, "signal", signal)
        object.__setattr__(self, "leads", leads)
        if self.age is not None and np.isnan(self.age):
            object.__setattr__(self, "age", None)

    def __repr__(self) -> str:
        return f"ECG({self.duration:.4g} s at {self.fs:g} Hz, leads {' '.join(self.leads)})"

    @property
    def duration(self) -> float:
        """Length in seconds."""
        return len(self.signal) / self.fs

    def lead(self, name: str) -> Array:
        """The samples of one lead, in mV."""
        return self.signal[:, lead_columns([name], self.leads)[0]]

    def pick(self, *leads: str) -> "ECG":
        """The same recording with only these leads, in this order."""
        if leads == self.leads:
            return self
        return replace(self, signal=self.signal[:, lead_columns(leads, self.leads)], leads=leads)

    def crop(self, start: float, stop: float) -> "ECG":
        """The part between two times, in seconds. The second may lie past the end."""
        if not 0 <= start < min(stop, self.duration):
            raise ValueError(f"Cannot cut {start} s to {stop} s from {self.duration:g} s.")
        part = self.signal[round(start * self.fs) : round(stop * self.fs)]
        return self if len(part) == len(self.signal) else replace(self, signal=part)
