"""Recordings whose beats or waves were marked by people: two from MIT-BIH, and LUDB."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb

from ecglib.cache import cached
from ecglib.datasets.catalogue import locate, report_absent
from ecglib.record import ECG, Array, lead_name

BEAT_SYMBOLS = "NLRBAaJSVrFejnE/fQ?"
FLUTTER_WAVE = "!"
LINH_CLASSES = {"N": "N", "L": "L", "R": "R", "A": "A", "V": "V", FLUTTER_WAVE: "I", "E": "E"}
_AAMI_GROUPS = {"N": "NLRej", "S": "AaJS", "V": "VE", "F": "F"}
AAMI_CLASSES = {symbol: name for name, symbols in _AAMI_GROUPS.items() for symbol in symbols}

# The division of de Chazal et al. 2004. The four paced records are in neither half.
_MITDB_GROUPS = {
    "DS1": "101 106 108 109 112 114 115 116 118 119 122 124 201 203 205 207 208 209 215 220 "
    "223 230",
    "DS2": "100 103 105 111 113 117 121 123 200 202 210 212 213 214 219 221 222 228 231 232 "
    "233 234",
    "paced": "102 104 107 217",
}
_LUDB_SIZE, _SVDB_SIZE = 200, 78
_T_END = 4  # its place in a row of wave marks


@dataclass(frozen=True, eq=False)
class AnnotatedECG:
    """An ECG with reference marks.

    Args:
        name: The record's name.
        patient: The same for two records of one person.
        group: Its part of the data set's split.
        ecg: The signal.
        samples: Where each beat or flutter wave is.
        symbols: Its MIT-BIH annotation code.
        unscored: (start, stop) samples of stretches that have no reference beats.
        waves: Wave boundaries, with the columns of :func:`ecglib.delineate`.
        rhythms: The rhythm that begins at each of some samples.
    """

    name: str
    patient: str
    group: str
    ecg: ECG
    samples: Array
    symbols: Array
    unscored: list[tuple[int, int]] = field(default_factory=list)
    waves: pd.DataFrame | None = None
    rhythms: dict[int, str] = field(default_factory=dict)

    def rhythm_at(self, samples: Array) -> Array:
        """The annotated rhythm, such as ``AFIB``, or nothing where none is marked."""
        names = np.array(["", *self.rhythms.values()])
        return names[np.searchsorted(list(self.rhythms), samples, side="right")]

    @property
    def beats(self) -> Array:
        """Everything but flutter waves, as the reference for beat detection."""
        return self.samples[self.symbols != FLUTTER_WAVE]

    @property
    def main_lead(self) -> str:
        """MLII, wherever it is stored, or else the first lead."""
        return "MLII" if "MLII" in self.ecg.leads else self.ecg.leads[0]


def load_mitdb(root: str | Path | None = None) -> list[AnnotatedECG]:
    """The MIT-BIH Arrhythmia Database, in groups ``DS1``, ``DS2`` and ``paced``."""
    folder = locate("mitdb", root)
    groups = {name: group for group, names in _MITDB_GROUPS.items() for name in names.split()}
    present = [name for name in sorted(groups) if _is_whole(folder / name, ["atr"])]
    report_absent("mitdb", len(present), len(groups))
    return [_read_holter(folder / name, groups[name], "mitdb") for name in present]


def load_svdb(root: str | Path | None = None) -> list[AnnotatedECG]:
    """The Supraventricular Arrhythmia Database, in groups ``test`` and ``training``.

    Records 800, 804, ... are the test. Where a header gives no gain, WFDB's usual 200 counts per mV
    are assumed.
    """
    folder = locate("svdb", root)
    present = [s for n in range(800, 900) if _is_whole(s := folder / str(n), ["atr"])]
    report_absent("svdb", len(present), _SVDB_SIZE)
    return [_read_holter(s, "training" if int(s.name) % 4 else "test", "svdb") for s in present]


def load_ludb(root: str | Path | None = None) -> list[AnnotatedECG]:
    """LUDB, in groups ``tuning`` (record numbers 1, 5, 9, ...) and ``test`` (the rest).

    The header gains would scale every lead to 1 mV, so they are ignored and the stored integers are
    read as microvolts: only then does III equal II minus I.
    """
    folder = locate("ludb", root)
    extensions = ["i", "ii", "iii", "avr", "avl", "avf", "v1", "v2", "v3", "v4", "v5", "v6"]
    stems = [folder / str(number) for number in range(1, _LUDB_SIZE + 1)]
    present = [stem for stem in stems if _is_whole(stem, extensions)]
    report_absent("ludb", len(present), _LUDB_SIZE)
    return [_read_ludb(stem) for stem in present]


@contextmanager
def naming_damage(stem: Path, dataset: str) -> Iterator[None]:
    """Turn whatever a damaged file makes ``wfdb`` raise into an error that names the record."""
    try:
        yield
    except (ValueError, IndexError, KeyError, TypeError, OSError) as error:
        raise ValueError(f"Cannot read {stem} ({error}). Run `ecglib fetch {dataset}`.") from error


def _is_whole(stem: Path, annotations: list[str]) -> bool:
    """Whether the files are there, and no download was cut short."""
    if not all(stem.with_suffix(f".{suffix}").is_file() for suffix in ["hea", "dat", *annotations]):
        return False
    header = stem.with_suffix(".hea").read_text(errors="replace").split()
    if len(header) < 6 or not (header[1] + header[3]).isdigit():
        return False
    size = int(header[1]) * int(header[3]) * (1.5 if "212" in header[5:8] else 2)
    # An annotation file ends with two zero bytes.
    ended = all(stem.with_suffix(f".{a}").read_bytes().endswith(b"\0\0") for a in annotations)
    return ended and stem.with_suffix(".dat").stat().st_size >= size


def _read_holter(stem: Path, group: str, dataset: str) -> AnnotatedECG:
    with naming_damage(stem, dataset):
        record = wfdb.rdrecord(str(stem))
        ecg = ECG(record.p_signal, record.fs, record.sig_name)
        samples, symbols, notes = _read_annotations(stem.with_suffix(".atr"))
    ends = [*samples[symbols == "]"], len(ecg.signal)]
    flutter = list(zip(samples[symbols == "["], ends, strict=False))
    keep = np.isin(symbols, [*BEAT_SYMBOLS, FLUTTER_WAVE])
    patient = "201" if stem.name == "202" else stem.name
    changes = zip(samples.tolist(), symbols, notes, strict=True)
    rhythms = {at: note.strip("(\0") for at, symbol, note in changes if symbol == "+"}
    marks = samples[keep], symbols[keep]
    return AnnotatedECG(stem.name, patient, group, ecg, *marks, flutter, rhythms=rhythms)


@cached
def _read_annotations(file: Path) -> tuple[Array, Array, list[str]]:
    """Their samples, symbols and notes. Parsing them takes longer than reading the signal."""
    found = wfdb.rdann(str(file.with_suffix("")), file.suffix[1:])
    return found.sample, np.array(found.symbol), found.aux_note


def _read_ludb(stem: Path) -> AnnotatedECG:
    with naming_damage(stem, "ludb"):
        record = wfdb.rdrecord(str(stem), physical=False)
        ecg = ECG(record.d_signal / 1000, record.fs, record.sig_name)
        marks = _all_wave_marks(stem, record.sig_name)
    waves = pd.DataFrame(
        marks, columns=["lead", "peak", "qrs_onset", "qrs_offset", "t_end", "p_onset", "p_offset"]
    )
    waves = waves.sort_values("peak", kind="stable", ignore_index=True)
    waves.insert(0, "beat", (waves["peak"].diff() > 0.2 * ecg.fs).cumsum())
    beats = waves.groupby("beat")["peak"].median().round().astype(int).to_numpy()
    # The first and last beats were left unmarked.
    margin = round(0.15 * ecg.fs)
    unscored = [(0, beats[0] - margin), (beats[-1] + margin, len(ecg.signal))]
    group = "tuning" if int(stem.name) % 4 == 1 else "test"
    symbols = np.full(len(beats), "?")
    waves = waves.drop(columns="peak")
    return AnnotatedECG(stem.name, stem.name, group, ecg, beats, symbols, unscored, waves)


@cached
def _all_wave_marks(stem: Path, leads: list[str]) -> list[list]:
    return [row for lead in leads for row in _wave_marks(stem, lead)]


def _wave_marks(stem: Path, lead: str) -> list[list]:
    """A wave is written as "(", its peak, ")". A T wave belongs to the complex before it, and a P
    wave to the one straight after it."""
    notes = wfdb.rdann(str(stem), lead)
    samples, symbols = notes.sample, [*notes.symbol, ""]
    rows = []
    p_wave = no_wave = [np.nan, np.nan]
    for i, symbol in enumerate(symbols[:-1]):
        onset = samples[i - 1] if symbols[i - 1] == "(" else np.nan
        offset = samples[i + 1] if symbols[i + 1] == ")" else np.nan
        if symbol == "p":
            p_wave = [onset, offset]
        elif symbol == "N":
            rows.append([lead_name(lead), samples[i], onset, offset, np.nan, *p_wave])
            p_wave = no_wave
        elif symbol == "t" and rows and np.isnan(rows[-1][_T_END]):
            rows[-1][_T_END] = offset
    return rows
