"""Many twelve-lead ECGs of one length, read from disk as they are needed."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from filelock import FileLock

from ecglib import workers
from ecglib.cache import fingerprint
from ecglib.cache.watch import signature
from ecglib.progress import progress
from ecglib.record import ECG, TWELVE_LEADS, Array, lead_columns
from ecglib.storage import atomic_path, cache_home

_WORTH_WORKERS = 1000  # records: for fewer, starting workers costs more than it saves
_BATCH = 100
_MISSING = -32768  # stands for NaN in a store


class Records:
    """What every collection of ECGs offers. It has a ``table``, and yields an ECG for each row."""

    table: pd.DataFrame

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, rows: slice) -> Self:
        return replace(self, table=self.table.iloc[rows])  # type: ignore[type-var]

    def __iter__(self) -> Iterator[ECG]:
        raise NotImplementedError

    def ecg(self, record: Any) -> ECG:
        """One record, by its entry in the table's index."""
        return next(iter(self.select([record])))

    def select(self, records: Any) -> Self:
        """Some of the records, by a boolean mask or by entries in the table's index."""
        return replace(self, table=self.table.loc[records])  # type: ignore[type-var]

    def map(self, function: Callable[[ECG], Any], label: str = "Records") -> list[Any]:
        """Apply a function to every record, in batches and on every core."""
        batches = [self[start : start + _BATCH] for start in range(0, len(self), _BATCH)]
        is_long = len(self) >= _WORTH_WORKERS
        results = workers.results(lambda batch: list(map(function, batch)), batches, is_long)
        return list(progress(chain.from_iterable(results), label, len(self)))


@dataclass(frozen=True, eq=False)
class Cohort(Records):
    """A table with a row per record, and the waveforms that go with it.

    Args:
        name: The data set and its version.
        table: Has at least ``patient``, ``age``, ``sex``, ``fold`` and ``row``, the record's
            place in the store.
        fs: Sampling rate in Hz.
        n_samples: Length of every record.
        store: A file of 16-bit microvolts, named by its content.
    """

    name: str
    table: pd.DataFrame
    fs: float
    n_samples: int
    store: Path

    def __iter__(self) -> Iterator[ECG]:
        people = self.table[["age", "sex"]].itertuples(index=False)
        for signal, (age, sex) in zip(self._read(), people, strict=True):
            yield ECG(signal, self.fs, TWELVE_LEADS, age, sex if pd.notna(sex) else None)

    def __getstate__(self) -> dict[str, Any]:
        # As plain text, equal tables hash equally whatever their layout in memory.
        table = self.table.to_json(orient="split", double_precision=15)
        return {**vars(self), "table": table, "store": str(self.store)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        table = pd.DataFrame(**json.loads(state["table"]))
        vars(self).update(state, table=table, store=Path(state["store"]))

    def labelled(self, labels: pd.Series, min_count: int = 30) -> "Cohort":
        """The records that have a label, in the column ``label``, without the rarer classes."""
        table = self.table.assign(label=labels)
        return replace(self, table=table[table["label"].map(labels.value_counts()) >= min_count])

    def signals(self, leads: Sequence[str] = TWELVE_LEADS) -> Array:
        """Every waveform, as (records, samples, leads) in mV."""
        columns = lead_columns(leads, TWELVE_LEADS)
        signals = np.empty((len(self), self.n_samples, len(columns)), np.float32)
        for target, signal in zip(signals, self._read(), strict=True):
            target[:] = signal[:, columns]
        return signals

    def _read(self) -> Iterator[Array]:
        size = 2 * self.n_samples * len(TWELVE_LEADS)
        with self.store.open("rb") as file:
            for row in self.table["row"]:
                file.seek(row * size)
                counts = np.frombuffer(file.read(size), "<i2").reshape(self.n_samples, -1)
                yield np.where(counts == _MISSING, np.nan, counts / 1000)


@dataclass(frozen=True, eq=False)
class Listed(Records):
    """ECGs of any length and leads. ``read`` makes each from its entry in the column ``source``."""

    name: str
    table: pd.DataFrame
    read: Callable[[Any], ECG]

    def __iter__(self) -> Iterator[ECG]:
        return map(self.read, self.table["source"])


def store_signals(key: Any, signals: Iterable[Array]) -> Path:
    """Cache waveforms of (samples, leads) in mV. Put the functions that make them in the key."""
    folder = cache_home() / "waveforms"
    folder.mkdir(parents=True, exist_ok=True)
    pointer = folder / f"{fingerprint(key)}.txt"
    with FileLock(pointer.with_suffix(".lock")):
        note = pointer.read_text(errors="replace") if pointer.exists() else ""
        name, _, was = note.partition(" ")
        store = folder / name
        if was and signature(store) == was:
            return store
        if not _is_whole(store):
            store = _write_store(signals, pointer.with_suffix(".int16"))
        with atomic_path(pointer) as scratch:
            scratch.write_text(f"{store.name} {signature(store)}")
        return store


def _write_store(signals: Iterable[Array], unnamed: Path) -> Path:
    """It is named by its content, so that results survive a fresh download of the same data."""
    digest = hashlib.sha256()
    with atomic_path(unnamed) as scratch, scratch.open("wb") as file:
        for signal in signals:
            counts = np.clip(np.rint(signal * 1000), -32767, 32767)
            microvolts = np.where(np.isnan(counts), _MISSING, counts).astype("<i2").tobytes()
            digest.update(microvolts)
            file.write(microvolts)
    return unnamed.replace(unnamed.with_stem(digest.hexdigest()[:32]))


def _is_whole(store: Path) -> bool:
    if not signature(store) or not store.is_file():
        return False
    with store.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32] == store.stem
