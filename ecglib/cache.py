"""A disk cache keyed by data, parameters and code.

``joblib.Memory`` watches only the decorated function, so it would serve a stale result after an
edit to something that the function calls. This key follows the calls.
"""

import dis
import functools
import inspect
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, ParamSpec, TypeVar

import joblib
from filelock import FileLock

from ecglib import reach
from ecglib.storage import atomic_path, cache_home

P = ParamSpec("P")
T = TypeVar("T")
_reused_seconds: dict[str, float] = {}
_under_way: list["Checkpoint"] = []


class Checkpoint:
    """A value on disk, with the CPU time that it took to get that far."""

    def __init__(self, path: Path):
        self.path, self.began = path, time.process_time()

    def load(self) -> tuple[Any, ...]:
        """The value in a tuple, or an empty tuple if there is none."""
        if not self.path.exists():
            return ()
        try:
            value, cost = joblib.load(self.path)
        except Exception as error:  # unpickling can raise anything
            warnings.warn(f"Recomputing {self.path}: unreadable ({error!r}).", stacklevel=2)
            return ()
        self.began -= cost
        _reused_seconds.setdefault(self.path.stem, cost)
        return (value,)

    def save(self, value: Any) -> None:
        """Replace the value."""
        with atomic_path(self.path) as scratch:
            joblib.dump((value, time.process_time() - self.began), scratch)


def cpu_seconds() -> float:
    """This process's CPU time so far, plus what each result from an earlier one had cost."""
    return time.process_time() + sum(_reused_seconds.values())


def cached(function: Callable[P, T]) -> Callable[P, T]:
    """Keep a function's results on disk.

    A result is reused while the arguments, the function, the globals that it reads and the
    library definitions that it reaches all stay the same. Comments, docstrings, the file that a
    definition stands in, and the versions of other packages do not count. Two processes that want
    one result compute it once.
    """

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        return _recall_or_compute(function, inspect.signature(function).bind(*args, **kwargs))

    return wrapper


def checkpoint() -> Checkpoint | None:
    """Where the cached step under way can keep unfinished work, in case it is killed."""
    return _under_way[-1] if _under_way else None


def fingerprint(*values: Any) -> str:
    """A digest that changes whenever these values or the code behind them do."""
    return joblib.hash(repr(_describe(values, set())))


def library_code(module: str) -> tuple[str, ...]:
    """A digest of a library module, or of one name in it, and of all that this reaches."""
    return (reach.LIBRARY.of_names([module], reach.PLUMBING).digest,)


def _recall_or_compute(function: Callable[..., T], call: inspect.BoundArguments) -> T:
    call.apply_defaults()
    key = fingerprint(function, dict(call.arguments))
    finished = Checkpoint(cache_home() / function.__name__ / f"{key}.joblib")
    finished.path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(finished.path.with_suffix(".lock")):
        if found := finished.load():
            return found[0]
        _under_way.append(unfinished := Checkpoint(finished.path.with_suffix(".unfinished")))
        try:
            result = function(*call.args, **call.kwargs)
        finally:
            _under_way.pop()
        _reused_seconds.setdefault(key, 0)
        finished.began = unfinished.began
        finished.save(result)
        unfinished.path.unlink(missing_ok=True)
        return result


def _describe(value: Any, seen: set[int]) -> Any:
    if value is None or type(value) in (str, int, float, bool, bytes):
        return value
    if isinstance(value, dict):
        return {"dict": _describe(list(value.items()), seen)}
    if isinstance(value, list | tuple):
        return [_describe(item, seen) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, functools.partial):
        return _describe([value.func, value.args, value.keywords], seen)
    if inspect.ismethod(value):
        return _describe([value.__func__, value.__self__], seen)
    if isinstance(value, ModuleType):
        return value.__name__, library_code(value.__name__)
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _describe(value.co_consts, seen)
    if inspect.isclass(value) or inspect.isroutine(value) or hasattr(value, "__wrapped__"):
        return _describe_definition(inspect.unwrap(value), seen)
    if hasattr(value, "state_dict"):  # PyTorch pickles a tensor with its address in memory
        arrays = {name: tensor.cpu().numpy() for name, tensor in value.state_dict().items()}
        return _describe([type(value), repr(value), arrays], seen)
    # Part by part: a pickle would name the class's module, and hide a pipeline's code.
    if type(value).__module__.startswith(("ecglib.", "__main__")) or hasattr(value, "get_params"):
        return _describe([type(value), value.__getstate__()], seen)
    return joblib.hash(value, coerce_mmap=True)  # a worker gets a large array as a memory map


def _describe_definition(value: Any, seen: set[int]) -> Any:
    module, name = getattr(value, "__module__", None) or "", value.__qualname__
    is_function = isinstance(value, FunctionType)
    if id(value) in seen:
        return name
    seen = seen | {id(value)}
    enclosed = [cell.cell_contents for cell in value.__closure__ or ()] if is_function else []
    if module.startswith("ecglib.") and not name.startswith("<lambda>"):
        return name, library_code(f"{module}.{name}"), _describe(enclosed, seen)
    if is_function and "site-packages" not in value.__code__.co_filename:
        code = value.__code__
        reads = [_global(value, path) for path in sorted(set(_globals_read(code)))]
        constants = [item for item in code.co_consts if item is None or item != value.__doc__]
        defaults = [value.__defaults__, value.__kwdefaults__]
        return code.co_code, code.co_names, _describe([constants, defaults, enclosed, reads], seen)
    if module == "__main__":
        methods = [item for item in vars(value).values() if inspect.isfunction(item)]
        return name, _describe([value.__bases__, methods], seen)
    return module, name


def _globals_read(code: CodeType) -> Iterator[str]:
    """Each global with the attributes taken from it, such as ``hermite.coefficients``."""
    path = ""
    for step in dis.get_instructions(code):
        if path and step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            path += f".{step.argval}"
        elif step.opname != "EXTENDED_ARG":
            yield from [path] * bool(path)
            path = step.argval if step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "IMPORT_NAME") else ""
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals_read(constant)


def _global(function: FunctionType, path: str) -> Any:
    name, *attributes = path.split(".")
    if name not in function.__globals__:
        return library_code(path)  # a builtin, or an import inside the function
    value = function.__globals__[name]
    if isinstance(value, ModuleType):
        return library_code(".".join([value.__name__, *attributes]))
    return value
