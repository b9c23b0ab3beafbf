"""Pickles that can hold what a notebook defines, and that give back those very definitions.

A plain pickle cannot find such a class in a worker. Cloudpickle would give back a copy, which no
longer sees the notebook's variables.
"""

import io
import pickle
from collections.abc import Mapping
from typing import Any

import cloudpickle


def dumps(value: Any, names: Mapping[int, str]) -> bytes:
    """``names`` has a name for the ``id`` of each object that is to be referred to, not copied."""

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, part: Any) -> str | None:
            return names.get(id(part))

    content = io.BytesIO()
    Pickler(content).dump(value)
    return content.getvalue()


def loads(content: bytes | memoryview, named: Mapping[str, Any]) -> Any:
    """The reverse, given the object for each name."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name: str) -> Any:
            return named[name]

    return Unpickler(io.BytesIO(content)).load()
