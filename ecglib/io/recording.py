"""A recording that is open but not yet read, so that a long one can be taken in pieces."""

import copy
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from ecglib.io.leads import arrange, name_channels, standard_order
from ecglib.io.person import Facts, age_and_sex
from ecglib.io.units import infer_unit, millivolts_per
from ecglib.record import ECG, Array

RATES = 100, 10_000  # Hz
LONGEST_DAYS = 7
MOST_CHANNELS = 256
LARGEST_MB = 100  # for the formats that are read whole
_READ_WHOLE = 100_000  # samples. For so few, each opening of the file costs more than reading them
_USUAL_PADDING = 10  # seconds


class UnusableFileError(ValueError):
    """The fault lies in a file, and not in this library. The message does not name the file."""


@contextmanager
def blaming_the_file() -> Iterator[None]:
    """Turn whatever a damaged file makes a parser raise into one line. Only parse inside it."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split()).rstrip(".")[:300]
        if type(error) not in (ValueError, UnusableFileError) and not isinstance(error, OSError):
            cause = f"it is damaged or cut short ({cause or type(error).__name__})"
        raise UnusableFileError(cause) from error


@dataclass(frozen=True)
class Channels:
    """What a file holds, as the file itself states it. Every format's reader gives one of these.

    Args:
        labels: A name for each channel.
        units: A unit for each, or ``""``.
        fs: The sampling rate in Hz, or None.
        n_samples: The length of every channel.
        read: Gives (samples, channels) for a start, a stop and a list of channels.
        facts: Names and values, among which may be the age and the sex of the patient.
        notes: Anything that the reader had to assume.
        spare: Channels that are no leads, unless the user names them.
        took_gain: The reader has already applied the user's gain.
    """

    labels: Sequence[str]
    units: Sequence[str]
    fs: float | None
    n_samples: int
    read: Callable[[int, int, list[int]], Array]
    facts: Facts = ()
    notes: Sequence[str] = ()
    spare: Collection[int] = ()
    took_gain: bool = False

    @classmethod
    def of(
        cls, signal: Array, labels: Sequence[str], units: Sequence[str], fs: float | None
    ) -> "Channels":
        """From (samples, channels)."""

        def read(start: int, stop: int, columns: list[int]) -> Array:
            return np.asarray(signal[start:stop, columns], float)

        return cls(labels, units, fs, len(signal), read)

    def has_whole_numbers(self) -> bool:
        """Whether its first samples could be a converter's counts."""
        columns = list(range(len(self.labels)))
        return bool(
            (np.nan_to_num(self.read(0, min(self.n_samples, 2000), columns)) % 1 == 0).all()
        )

    def scaled(self, factors: Array, units: Sequence[str]) -> "Channels":
        """With each channel multiplied by its factor, which brings it to these units."""

        def read(start: int, stop: int, columns: list[int]) -> Array:
            return self.read(start, stop, columns) * factors[columns]

        return replace(self, read=read, units=units)


@dataclass(frozen=True)
class Stack:
    """Several ECGs in one file: each one's id or position, and how to open it by position."""

    MOST: ClassVar[int] = 2_000_000
    names: Sequence[str]
    open: Callable[[int], Channels]


def check_size(path: Path, most_mb: int = LARGEST_MB) -> None:
    """Refuse a file that is too large, before reading it."""
    if path.stat().st_size > most_mb * 1e6:
        raise ValueError(f"it is larger than the limit of {most_mb:,} MB for its format")


class Recording:
    """The ECG leads among a file's channels, in mV. Get one from ``open_recording``."""

    def __init__(
        self,
        channels: Channels,
        fs: float | None = None,
        units: str | None = None,
        leads: Sequence[str] | None = None,
        gain: float | None = None,
    ):
        self._channels = channels
        self._skipped = 0
        self._whole: Array | None = None
        self.notes = list(channels.notes)
        self.age, self.sex = age_and_sex(channels.facts)
        self.n_samples, self.fs = channels.n_samples, self._rate(fs)
        self.duration = self.n_samples / self.fs
        if not self.n_samples:
            raise ValueError("it holds no samples")
        if self.duration > LONGEST_DAYS * 86_400:
            raise ValueError(f"it is longer than the limit of {LONGEST_DAYS} days")
        self._names = name_channels(channels.labels, leads, channels.spare)
        voltages = {
            i: name
            for i, name in self._names.items()
            if not channels.units[i] or millivolts_per(channels.units[i])
        }
        if not voltages and not units and not gain:
            raise ValueError(
                "none of its leads is in V, mV or µV. If they are, add --units. If they are a "
                "converter's counts, add --gain COUNTS_PER_MV"
            )
        self._names = voltages or self._names
        self.leads = standard_order(list(self._names.values()))
        self._gains = self._to_millivolts(units, gain)

    @classmethod
    def of(cls, ecg: ECG) -> "Recording":
        """An ECG that is already in memory."""
        channels = Channels.of(ecg.signal, ecg.leads, ["mV"] * len(ecg.leads), ecg.fs)
        recording = cls(channels)
        recording.age, recording.sex = ecg.age, ecg.sex
        return recording

    @blaming_the_file()
    def ecg(self, start: int = 0, stop: int | None = None) -> ECG:
        """The part between two sample numbers, or all of it."""
        stop = self.n_samples if stop is None else min(stop, self.n_samples)
        signal = arrange(self._read(start, stop) * self._gains, list(self._names.values()))
        return ECG(signal, self.fs, self.leads, self.age, self.sex)

    def without_padding(self) -> tuple["Recording", float]:
        """Without the zeros or NaN that fill out either end, and the seconds cut from the start."""
        before = self._n_blank(from_the_end=False)
        after = self._n_blank(from_the_end=True) if before < self.n_samples else 0
        n_left = self.n_samples - before - after
        if n_left in (0, self.n_samples):
            return self, 0.0
        bare = copy.copy(self)
        bare._skipped += before
        bare.n_samples = n_left
        bare.duration = n_left / self.fs
        cut = self.duration - bare.duration
        if cut > _USUAL_PADDING:  # which may have been electrodes that were off
            bare.notes = [
                *self.notes,
                f"{cut:,.0f} s at its ends hold no signal, and were left out.",
            ]
        return bare, before / self.fs

    @blaming_the_file()
    def _read(self, start: int, stop: int) -> Array:
        first, last = self._skipped + start, self._skipped + stop
        if self._channels.n_samples > _READ_WHOLE:
            return self._channels.read(first, last, list(self._names))
        if self._whole is None:
            self._whole = self._channels.read(0, self._channels.n_samples, list(self._names))
        return self._whole[first:last]

    def _n_blank(self, from_the_end: bool) -> int:
        count = 0
        while count < self.n_samples:
            size = min(max(count, 64), 1_000_000, self.n_samples - count)
            start = self.n_samples - count - size if from_the_end else count
            has_signal = np.fmax.reduce(np.abs(self._read(start, start + size)), axis=1) > 0
            if has_signal.any():
                count += int(has_signal[:: -1 if from_the_end else 1].argmax())
                break
            count += size
        return count

    def _rate(self, given: float | None) -> float:
        stated = self._channels.fs
        if (fs := given if stated is None else stated) is None:
            raise ValueError("it states no sampling rate. Give one with --fs")
        if given and abs(given - fs) > 1e-3 * fs:
            self.notes.append(f"--fs {given:g} was not used: the file states {fs:g} Hz.")
        if not RATES[0] <= fs <= RATES[1]:
            raise ValueError(f"its rate is {fs:g} Hz, outside {RATES[0]} to {RATES[1]:,} Hz")
        return float(fs)

    def _to_millivolts(self, given: str | None, per_mv: float | None) -> Array:
        stated = [millivolts_per(self._channels.units[i]) for i in self._names]
        if per_mv:
            if all(stated) and not self._channels.took_gain:
                self.notes.append(f"--gain {per_mv:g} was not used: the file states its scale.")
            return np.array([gain or 1 / per_mv for gain in stated])
        known = {gain for gain in stated if gain}
        if given and all(stated) and known != {millivolts_per(given)}:
            self.notes.append(f"--units {given} was not used: the file states another unit.")
        if not given and not all(stated):
            unstated = [i for i, gain in zip(self._names, stated, strict=True) if not gain]
            given = infer_unit(
                self._channels.read(0, min(self.n_samples, round(20 * self.fs)), unstated)
            )
            self.notes.append(
                f"The file states no unit. It was read as {given}, the only one that gives it "
                "the size of an ECG; --units settles it."
            )
        return np.array([gain or millivolts_per(given or "") for gain in stated])
