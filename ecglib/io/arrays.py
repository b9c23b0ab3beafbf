"""Bare arrays from NumPy and MATLAB. No pickle is ever loaded."""

import re
import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ecglib.io.leads import is_standard_lead
from ecglib.io.recording import LARGEST_MB, MOST_CHANNELS, Channels, check_size
from ecglib.record import Array

_RATE_NAME = re.compile(r"fs|sfreq|srate|freq(uency)?|sampl(e|ing)_?(rate|freq(uency)?)", re.I)
_SIGNAL_NAME = re.compile(r"e[ck]g.*|val|data|signals?|sig", re.I)


def open_numpy(path: Path, leads: Sequence[str] | None) -> Channels:
    """An ``.npy`` file, with time along its longer axis."""
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except ValueError as error:
        if "object" not in str(error).lower():
            raise ValueError("it is damaged or cut short") from error
        raise ValueError(
            "it holds Python objects, which are never loaded. Save plain numbers"
        ) from None
    return _as_channels(array, leads, None)


def open_matlab(path: Path, leads: Sequence[str] | None) -> Channels:
    """The one array in a ``.mat`` file that could be an ECG, or its arrays named after leads."""
    from scipy.io import loadmat

    check_size(path)
    content = path.read_bytes()
    if content.startswith(b"MATLAB 7.3"):
        raise ValueError("it is in MATLAB's format 7.3. Save it again with the option -v7")
    _check_expanded_size(content)
    values = list(_variables(loadmat(path, simplify_cells=True)))
    small = {name.lower(): value for name, value in values if np.size(value) == 1}
    fs = next(
        (float(v) for k, v in small.items() if _RATE_NAME.fullmatch(k) and np.isreal(v)), None
    )
    long = [(k, v) for k, v in values if np.size(v) >= 100 and np.asarray(v).dtype.kind in "iuf"]
    if named := {name: value for name, value in long if is_standard_lead(name) and value.ndim == 1}:
        if len(set(map(len, named.values()))) > 1:
            raise ValueError("its leads differ in length, so they were not recorded together")
        return Channels.of(
            np.column_stack(list(named.values())), list(named), [""] * len(named), fs
        )
    likely = [pair for pair in long if _SIGNAL_NAME.fullmatch(pair[0])] or long
    if len(likely) != 1:
        raise ValueError(
            f"it has {len(likely)} arrays that could be the ECG. Save that one as `ecg`"
        )
    age, sex = small.get("age"), str(small.get("sex")).lower()
    return replace(
        _as_channels(likely[0][1], leads, fs),
        age=float(age) if isinstance(age, int | float) and age >= 0 else None,
        sex=sex if sex in ("male", "female") else None,
    )


def _as_channels(array: Array, leads: Sequence[str] | None, fs: float | None) -> Channels:
    array = np.squeeze(array)
    if array.dtype.kind not in "iuf" or array.ndim not in (1, 2):
        raise ValueError(
            f"it holds {array.dtype.name} of shape {array.shape}, not one ECG's samples"
        )
    array = array[:, None] if array.ndim == 1 else array if len(array) > len(array.T) else array.T
    if (width := array.shape[1]) > MOST_CHANNELS:
        raise ValueError(f"its shape is {array.shape}, which is more than {MOST_CHANNELS} leads")
    if width > 1 and not leads:
        raise ValueError(f"its {width} channels have no names. Give them with --leads")
    return Channels.of(array, [""] * width, [""] * width, fs)


def _variables(structure: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in structure.items():
        if isinstance(value, dict):
            yield from _variables(value)
        elif not name.startswith("__") and isinstance(value, np.ndarray | str | int | float):
            yield name, value


def _check_expanded_size(content: bytes) -> None:
    """Each variable may be compressed, and SciPy would expand them all."""
    at, room, order = 128, LARGEST_MB * 10**6, "<" if content[126:128] == b"IM" else ">"
    while content[126:128] in (b"IM", b"MI") and at + 8 <= len(content):
        kind, length = struct.unpack_from(f"{order}II", content, at)
        stream, rest = zlib.decompressobj(), content[at + 8 : at + 8 + length] * (kind == 15)
        while rest and not stream.eof:
            room, rest = room - len(stream.decompress(rest, 1 << 22)), stream.unconsumed_tail
            if room < 0:
                raise ValueError(f"it expands to more than the limit of {LARGEST_MB} MB")
        at += 8 + length
