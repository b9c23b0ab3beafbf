"""Progress bars, and work spread over the cores."""

import os
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from joblib import Parallel, delayed
from tqdm import tqdm

T = TypeVar("T")


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """Show a bar once the loop has taken more than two seconds."""
    # Under a book build every refresh becomes a line of the log.
    interval = 10 if "ECGLIB_BUILDING" in os.environ else 0.5
    return tqdm(items, label, total, leave=False, delay=2, mininterval=interval, file=sys.stderr)


def parallel_map(function: Callable[[Any], T], items: Sequence[Any], label: str) -> list[T]:
    """Apply a function to each item on every core, keeping the order."""
    results = Parallel(n_jobs=-1, return_as="generator")(delayed(function)(i) for i in items)
    return list(progress(results, label, len(items)))
