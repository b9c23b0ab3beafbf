"""Arrays from NumPy and MATLAB. No pickle is ever loaded."""

import math
import struct
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ecglib.io.recording import LARGEST_MB, Channels, Stack, check_size
from ecglib.io.variables import find_ecgs
from ecglib.record import Array

_OBJECTS = "it holds Python objects, which are never loaded. Save plain numbers"


def open_numpy(path: Path, leads: Sequence[str] | None) -> Channels | Stack:
    """An ``.npy`` file. In each ECG, time runs along the longer axis."""
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except ValueError as error:
        if "object" not in str(error).lower():
            raise ValueError("it is damaged or cut short") from error
        raise ValueError(_OBJECTS) from None
    if array.dtype.kind not in "iuf" or max(array.shape, default=0) < 100:
        raise ValueError(
            f"it holds {array.dtype.name} of shape {array.shape}, not an ECG's samples"
        )
    return find_ecgs({"ecg": array}, leads)


def is_npz(path: Path) -> bool:
    """Whether an archive holds NumPy's arrays, and nothing else."""
    with zipfile.ZipFile(path) as archive:
        return bool(archive.namelist()) and all(n.endswith(".npy") for n in archive.namelist())


def open_npz(path: Path, leads: Sequence[str] | None) -> Channels | Stack:
    """Named arrays, of which only the small ones are read at once."""
    archive = zipfile.ZipFile(path)
    members = {name.removesuffix(".npy"): _Member(archive, name) for name in archive.namelist()}
    plain = {name: member for name, member in members.items() if not member.dtype.hasobject}
    if not plain:
        raise ValueError(_OBJECTS)
    return find_ecgs(plain, leads)


class _Member:
    """An array in an archive, which reads only the rows that it is asked for."""

    def __init__(self, archive: zipfile.ZipFile, name: str):
        self._archive = archive
        self._name = name
        self._file: IO[bytes] | None = None
        with archive.open(name) as file:
            is_first_version = npy.read_magic(file) == (1, 0)
            read_header = (
                npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
            )
            self.shape, self._is_fortran, self.dtype = read_header(file)
            self._start = file.tell()

    def __getitem__(self, place: tuple[Any, ...]) -> Array:
        shape = self.shape
        if self._is_fortran:
            shape, place = shape[::-1], place[::-1]
        rows = self._rows(shape, place) if shape else self._read(0, ())
        return rows.T if self._is_fortran else rows

    def _rows(self, shape: tuple[int, ...], place: tuple[Any, ...]) -> Array:
        first, *rest = place or (slice(None),)
        if isinstance(first, slice):
            start, stop, _ = first.indices(shape[0])
            rows = self._read(start * math.prod(shape[1:]), (stop - start, *shape[1:]))
            return rows[slice(None), *rest]
        return self._read(first * math.prod(shape[1:]), shape[1:])[tuple(rest)]

    def _read(self, skipped: int, shape: tuple[int, ...]) -> Array:
        size = math.prod(shape) * self.dtype.itemsize
        if size > LARGEST_MB * 1e6:
            raise ValueError(f"a piece of it expands to over {LARGEST_MB} MB. Save it as .npy")
        self._file = self._file or self._archive.open(self._name)  # kept, since seeking on is quick
        self._file.seek(self._start + skipped * self.dtype.itemsize)
        return np.frombuffer(self._file.read(size), self.dtype).reshape(shape)


def open_matlab(path: Path, leads: Sequence[str] | None) -> Channels | Stack:
    """A ``.mat`` file of any format before 7.3."""
    from scipy.io import loadmat

    check_size(path)
    _check_expanded_size(path.read_bytes())
    return find_ecgs(dict(_variables("", loadmat(path, simplify_cells=True))), leads)


def _variables(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """Structs and cells are opened, and their contents named by their paths."""
    is_a_list = isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object)
    if isinstance(value, dict):
        for key, item in value.items():
            if not key.startswith("__"):
                yield from _variables(f"{name}/{key}".lstrip("/"), item)
    elif is_a_list and not all(isinstance(item, str | int | float) for item in value):
        for number, item in enumerate(value):
            yield from _variables(f"{name}/{number}", item)
    else:
        yield name, np.asarray(list(value) if is_a_list else value)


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
