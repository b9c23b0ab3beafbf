"""HDF5, which is also MATLAB's format 7.3. An array is read only as far as it is needed."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ecglib.io.recording import Channels, Stack
from ecglib.io.variables import find_ecgs
from ecglib.record import Array

MOST_ARRAYS = 100_000
CHUNK_MB = 200  # a chunk is expanded whole, however little of it is wanted
_LONGEST_TEXT = 10_000


def open_hdf5(path: Path, leads: Sequence[str] | None) -> Channels | Stack:
    """Its arrays and attributes. A link to another file is never followed."""
    file = h5py.File(path, "r", rdcc_nbytes=CHUNK_MB * 10**6 // 4, locking=False)
    names: list[str] = []

    def note(name: str) -> bool | None:
        names.append(name)
        return len(names) > MOST_ARRAYS or None  # anything but None ends the visit

    if file.visit(note):
        raise ValueError(f"it has more than the limit of {MOST_ARRAYS:,} arrays")
    variables: dict[str, Any] = _attributes("", file)
    for name in names:
        if name.startswith("#refs#"):  # the contents of MATLAB's cells
            continue
        item = file[name]
        variables |= _attributes(f"{name}/", item)
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            variables[name] = _values(item)
    return find_ecgs(variables, leads)


def _attributes(prefix: str, item: Any) -> dict[str, Array]:
    names = [name for name in item.attrs if not name.startswith(("MATLAB_", "H5PATH"))]
    return {prefix + name: np.asarray(item.attrs[name]) for name in names}


def _values(dataset: h5py.Dataset) -> Any:
    if dataset.external or dataset.is_virtual:
        raise ValueError("it keeps its samples in other files, which are not opened")
    if math.prod(dataset.chunks or ()) * dataset.dtype.itemsize > CHUNK_MB * 1e6:
        raise ValueError(f"it is stored in chunks of more than the limit of {CHUNK_MB} MB")
    kind = dataset.attrs.get("MATLAB_class")
    if kind == b"char" and dataset.size <= _LONGEST_TEXT:
        return np.array(_matlab_lines(dataset))
    if kind == b"cell" and dataset.size <= _LONGEST_TEXT:
        cells = [dataset.file[reference] for reference in np.ravel(dataset[()])]
        texts = [cell for cell in cells if cell.attrs.get("MATLAB_class") == b"char"]
        return np.array([_matlab_lines(cell)[0] for cell in texts if cell.size <= _LONGEST_TEXT])
    return dataset


def _matlab_lines(dataset: h5py.Dataset) -> list[str]:
    return ["".join(map(chr, line)) for line in np.atleast_2d(dataset[()].T)]
