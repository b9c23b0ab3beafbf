"""A disk cache keyed by data, parameters and code. When in doubt, it computes again.

``joblib.Memory`` watches only the decorated function, so it would serve a stale result after an
edit to something that the function calls. This key follows the calls.
"""

import functools
import inspect
import time
import warnings
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from filelock import FileLock

from ecglib.cache import pickling, watch
from ecglib.cache.digest import Description, UndescribableError
from ecglib.storage import atomic_path, cache_home

P = ParamSpec("P")
T = TypeVar("T")
_CHECKSUM_BYTES = 4
_reused_seconds: dict[str, float] = {}
_under_way: list["Checkpoint | None"] = []
_stopwatches: list["Stopwatch"] = []


class Checkpoint:
    """A value on disk, with its CPU time. The ``definitions`` in it are named, and not copied."""

    def __init__(self, path: Path, definitions: Sequence[Any] = ()):
        self.path = path
        self.began = time.process_time()
        self._named = {str(number): definition for number, definition in enumerate(definitions)}

    def load(self) -> tuple[Any, ...]:
        """The value in a tuple, which is empty if it is absent, damaged or out of date."""
        if not self.path.exists():
            return ()
        try:
            stored = memoryview(self.path.read_bytes())
            content = stored[_CHECKSUM_BYTES:]
            if _checksum(content) != stored[:_CHECKSUM_BYTES]:
                raise ValueError("its checksum is wrong")
            value, cost, files = pickling.loads(content, self._named)
        except Exception as error:  # unpickling can raise anything
            warnings.warn(f"Recomputing {self.path}: unreadable ({error!r}).", stacklevel=2)
            return ()
        if not watch.unchanged(files):
            return ()
        watch.note(files)
        self.began -= cost
        _count(self.path.stem, cost)
        return (value,)

    def save(self, value: Any, files: watch.Files | None = None) -> None:
        """Replace the value."""
        names = {id(definition): name for name, definition in self._named.items()}
        content = pickling.dumps((value, time.process_time() - self.began, files or {}), names)
        with atomic_path(self.path) as scratch, scratch.open("wb") as file:
            file.write(_checksum(content))
            file.write(content)


def cpu_seconds() -> float:
    """This process's CPU time so far, plus what each result from the cache had cost."""
    return time.process_time() + sum(_reused_seconds.values())


class Stopwatch:
    """In a ``with`` block, finds what the block's work would cost with an empty cache.

    Attributes:
        seconds: Of CPU time, once the block has ended.
    """

    def __enter__(self) -> "Stopwatch":
        self.reused: dict[str, float] = {}
        self._began = time.process_time()
        _stopwatches.append(self)
        return self

    def __exit__(self, *error: object) -> None:
        _stopwatches.remove(self)
        self.seconds = time.process_time() - self._began + sum(self.reused.values())


def cached(function: Callable[P, T]) -> Callable[P, T]:
    """Keep a function's results on disk. Two processes that want one result compute it once.

    A result is reused while all of these stay the same: the arguments, the globals that the
    function reads, the code that it reaches as that stands in memory, the versions of the packages
    that it calls, and the files that it opened. Comments and docstrings do not count.
    """

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        return _recall_or_compute(function, inspect.signature(function).bind(*args, **kwargs))

    return wrapper


def checkpoint() -> Checkpoint | None:
    """Where the cached step under way can keep unfinished work. None outside such a step."""
    return _under_way[-1] if _under_way else None


def fingerprint(*values: Any) -> str:
    """A digest that changes whenever these values or the code behind them do."""
    return Description().add(values).digest


def _recall_or_compute(function: Callable[..., T], call: inspect.BoundArguments) -> T:
    call.apply_defaults()
    try:
        description = Description().add([function, dict(call.arguments)])
    except UndescribableError as error:
        warnings.warn(f"{function.__name__} is not cached, because {error}.", stacklevel=3)
        return _compute(function, call, None)
    folder = cache_home() / function.__name__.strip("<>")
    folder.mkdir(parents=True, exist_ok=True)
    finished = Checkpoint(folder / f"{description.digest}.result", description.definitions)
    with FileLock(finished.path.with_suffix(".lock")):
        found = finished.load()
        if found:
            return found[0]
        unfinished = Checkpoint(finished.path.with_suffix(".unfinished"))
        with watch.files_read() as files:
            result = _compute(function, call, unfinished)
        _count(description.digest, 0)
        finished.began = unfinished.began
        finished.save(result, _data_files(files))
        unfinished.path.unlink(missing_ok=True)
        return result


def _compute(
    function: Callable[..., T], call: inspect.BoundArguments, saved: Checkpoint | None
) -> T:
    _under_way.append(saved)
    try:
        return function(*call.args, **call.kwargs)
    finally:
        _under_way.pop()


def _count(result: str, seconds: float) -> None:
    """Each clock counts a result once."""
    for reused in (_reused_seconds, *(stopwatch.reused for stopwatch in _stopwatches)):
        reused.setdefault(result, seconds)


def _data_files(files: watch.Files) -> watch.Files:
    """Code is in the key already, and there a reworded comment does not count."""
    kept = watch.without_temporary(files)
    return {path: was for path, was in kept.items() if not path.endswith(".py")}


def _checksum(content: bytes | memoryview) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES)
