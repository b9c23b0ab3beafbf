"""Long loops: a progress bar, and the same loop spread over the cores or over a cluster."""

import functools
import io
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from tqdm import tqdm

from ecglib import workers

T = TypeVar("T")


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """Show a bar once a loop has taken more than two seconds."""
    is_building = "ECGLIB_BUILDING" in os.environ
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    is_in_a_notebook = hasattr(shell, "kernel") and not is_building
    return tqdm(
        items,
        label,
        total,
        leave=is_in_a_notebook,
        delay=2,
        mininterval=10 if is_building else 0.5,  # there every refresh becomes a line of the log
        file=_bar_of_cell(shell.execution_count) if shell and is_in_a_notebook else sys.stderr,
        position=0,  # stacked bars move the cursor, which a log shows as stray characters
        disable=workers.is_worker(),
    )


def parallel_map(function: Callable[[Any], T], items: Sequence[Any], label: str) -> list[T]:
    """Apply a function to each item on every core, or on the cluster, and keep their order."""
    return list(progress(workers.results(function, items, len(items) > 1), label, len(items)))


class _CellBar(io.StringIO):
    """One output that every bar of a cell redraws. A saved notebook would keep each refresh."""

    output: Any = None

    def write(self, text: str) -> int:
        from IPython.display import Pretty, display

        if text.strip() and self.output:
            self.output.update(Pretty(text.strip()))
        elif text.strip():
            self.output = display(Pretty(text.strip()), display_id=True)
        return len(text)


@functools.lru_cache(maxsize=1)
def _bar_of_cell(_number: int) -> _CellBar:
    return _CellBar()
