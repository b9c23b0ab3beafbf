"""A disk cache keyed by data, parameters and code.

``joblib.Memory`` watches only the decorated function, so it would serve a stale result after an
edit to something that the function calls. This key follows the calls.
"""

import ast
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

from ecglib.storage import atomic_path, cache_home

P = ParamSpec("P")
T = TypeVar("T")
_ROOT = Path(__file__).resolve().parent.parent
# These cannot change a result.
_PLUMBING = {"ecglib.cache", "ecglib.storage", "ecglib.progress"}
_reused_seconds: dict[str, float] = {}


def cpu_seconds() -> float:
    """This process's CPU time so far, plus what each result from an earlier one had cost."""
    return time.process_time() + sum(_reused_seconds.values())


def cached(function: Callable[P, T]) -> Callable[P, T]:
    """Keep a function's results on disk.

    A result is reused while the arguments, the function, the globals that it reads and the
    library code that it reaches all stay the same. Comments and docstrings do not count, nor do
    the versions of other packages. Two processes that want one result compute it once.
    """

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        call = inspect.signature(function).bind(*args, **kwargs)
        call.apply_defaults()
        key = joblib.hash([_describe(function, set()), _describe(dict(call.arguments), set())])
        path = cache_home() / function.__name__ / f"{key}.joblib"
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            if path.exists():
                try:
                    result, cost = joblib.load(path)
                except Exception as error:  # unpickling can raise anything
                    warnings.warn(f"Recomputing {path}: unreadable ({error!r}).", stacklevel=2)
                else:
                    _reused_seconds.setdefault(key, cost)
                    return result
            start, _reused_seconds[key] = time.process_time(), 0
            result = function(*args, **kwargs)
            with atomic_path(path) as scratch:
                joblib.dump((result, time.process_time() - start), scratch)
            return result

    return wrapper


def _describe(value: Any, seen: set[int]) -> Any:
    """Something to hash that changes whenever the value or the code behind it does."""
    if isinstance(value, dict):
        return [(key, _describe(item, seen)) for key, item in value.items()]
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
    if inspect.isclass(value) or inspect.isroutine(value):
        return _describe_definition(inspect.unwrap(value), seen)
    if hasattr(value, "get_params"):  # a pipeline hides other estimators
        return joblib.hash(value), _describe([type(value), value.get_params(deep=False)], seen)
    return joblib.hash(value), _describe(type(value), seen)


def _describe_definition(value: Any, seen: set[int]) -> Any:
    module, name = getattr(value, "__module__", None) or "", value.__qualname__
    if _source_file(module):
        return module, name, library_code(module)
    file = getattr(getattr(value, "__code__", None), "co_filename", "")
    if id(value) in seen or "site-packages" in file:
        return name
    seen.add(id(value))
    if isinstance(value, FunctionType):
        names = sorted(set(_names_read(value.__code__)) & set(value.__globals__))
        reads = [value.__globals__[name] for name in names]
        reads += [cell.cell_contents for cell in value.__closure__ or ()]
        code = value.__code__
        constants = [item for item in code.co_consts if item is None or item != value.__doc__]
        defaults = [value.__defaults__, value.__kwdefaults__]
        return code.co_code, code.co_names, _describe([constants, defaults, reads], seen)
    if module == "__main__":
        methods = [item for item in vars(value).values() if inspect.isfunction(item)]
        return name, _describe([value.__bases__, methods], seen)
    return module, name


def _names_read(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_read(constant)


def _source_file(module: str) -> Path | None:
    if module.split(".")[0] != "ecglib" or module in _PLUMBING:
        return None
    stem = _ROOT.joinpath(*module.split("."))
    return next((p for p in (stem.with_suffix(".py"), stem / "__init__.py") if p.exists()), None)


@functools.cache
def library_code(module: str) -> tuple[str, ...]:
    """Digests of a library module and of every library module that it imports."""
    digests, pending = {}, [module]
    while pending:
        name = pending.pop()
        if name in digests or not (file := _source_file(name)):
            continue
        tree = ast.parse(file.read_text(encoding="utf-8"))
        for node in ast.walk(tree):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                node.value.value = ""  # a docstring
            elif isinstance(node, ast.Import):
                pending += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module:
                pending += [node.module, *(f"{node.module}.{a.name}" for a in node.names)]
        digests[name] = joblib.hash(ast.dump(tree))
    return tuple(sorted(digests.values()))
