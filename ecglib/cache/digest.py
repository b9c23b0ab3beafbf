"""A digest of values and of the code behind them, as they stand in this process's memory.

The files cannot tell that. A reader may have patched a method, changed a constant, or edited a
module with or without reloading it.
"""

import ast
import dis
import functools
import hashlib
import inspect
import linecache
import sys
from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from joblib.hashing import NumpyHasher

from ecglib.cache.watch import signature
from ecglib.storage import is_installed

# Modules that move work and results about, and cannot change what they are.
_PLUMBING = ("cache", "compiling", "progress", "storage", "threads", "workers")
# Python and pickle keep these on a class for their own use.
_BOOKKEEPING = {
    "__annotate_func__",
    "__annotations__",
    "__annotations_cache__",
    "__classdictcell__",
    "__dataclass_fields__",
    "__dataclass_params__",
    "__dict__",
    "__doc__",
    "__firstlineno__",
    "__module__",
    "__orig_bases__",
    "__replace__",
    "__slotnames__",
    "__static_attributes__",
    "__weakref__",
    "_abc_impl",
}


class UndescribableError(TypeError):
    """A value holds something, such as an open file, whose state cannot be read."""


class Description:
    """Grows with each value that is added, and with every definition that the value reaches.

    Args:
        with_data: If False, arrays and other packages' objects count only by their type.
        may_import: Whether to import a module that a function imports only when it is called.
        portable: Leave out what differs between computers: paths, and packages' versions.

    Attributes:
        definitions: The reader's and the library's functions and classes, in the order found.
        modules: Those that another process would have to import, to have the same definitions.
    """

    def __init__(
        self,
        with_data: bool = True,
        may_import: Callable[[str], bool] = bool,
        portable: bool = False,
    ):
        self.definitions: list[Any] = []
        self.modules: set[str] = set()
        self._with_data = with_data
        self._may_import = may_import
        self._portable = portable
        self._numbers: dict[int, int] = {}
        self._open: list[int] = []  # values whose parts are being described
        self._n_described = 0
        self._hash = hashlib.sha256()

    @property
    def digest(self) -> str:
        """Of all that has been added."""
        return self._hash.hexdigest()[:32]

    def add(self, value: Any) -> "Description":
        """Take in one more value."""
        self._hash.update(ascii(self._value(value)).encode())
        while self._n_described < len(self.definitions):
            definition = self.definitions[self._n_described]
            self._n_described += 1
            self._hash.update(ascii(self._definition(definition)).encode())
        return self

    def _value(self, value: Any) -> Any:
        if value is None or type(value) in (str, int, float, complex, bool, bytes):
            return value
        if id(value) in self._open:  # it holds itself
            return "again", self._open.index(id(value))
        self._open.append(id(value))
        try:
            return self._parts(value)
        finally:
            self._open.pop()

    def _parts(self, value: Any) -> Any:
        # PyTorch wraps an optimiser's step when the first one is made. That is no edit.
        if isinstance(value, FunctionType) and getattr(value, "hooked", False):
            return self._value(getattr(value, "__wrapped__", value.__code__))
        if isinstance(value, ModuleType) or _is_definition(value):
            return self._reference(value)
        if isinstance(value, dict):
            return "dict", [(self._value(key), self._value(item)) for key, item in value.items()]
        if isinstance(value, list | tuple):
            return self._reference(type(value)), [self._value(item) for item in value]
        if isinstance(value, set | frozenset):
            return "set", [self._value(item) for item in sorted(value, key=repr)]
        if isinstance(value, functools.partial):
            return self._value([value.func, value.args, value.keywords])
        if inspect.ismethod(value):
            return self._value([value.__func__, value.__self__])
        if isinstance(value, property):
            return self._value([value.fget, value.fset])
        if isinstance(value, functools.cached_property):
            return self._value(value.func)
        if hasattr(value, "__wrapped__"):  # by a compiler, a memo, or classmethod
            return self._value(value.__wrapped__)
        if isinstance(value, CodeType):
            return value.co_code, value.co_names, self._value(value.co_consts)
        if isinstance(value, Path):
            return None if self._portable else (str(value), _contents(value))
        return self._instance(value)

    def _instance(self, value: Any) -> Any:
        if hasattr(value, "state_dict") and hasattr(value, "modules"):  # a PyTorch network
            layers = [type(layer) for layer in value.modules()]
            return self._value([layers, repr(value), dict(value.state_dict())])
        if hasattr(value, "detach"):  # a tensor is pickled with its address in memory
            return self._value(value.detach().cpu().numpy())
        # Part by part, so that equal values are equal however they were made.
        if _is_own(type(value).__module__) or hasattr(value, "get_params"):
            return self._value([type(value), value.__getstate__()])
        if isinstance(value, SimpleNamespace):
            return self._value(vars(value))
        # Such as SciPy's `binom`, which holds the global random state but does not depend on it.
        for name, member in vars(sys.modules.get(type(value).__module__, sys)).items():
            if member is value:
                return self._reference(type(value)), name
        if not self._with_data:
            return self._reference(type(value))
        try:
            return _Hasher(self._reference).hash(value)
        except Exception as error:  # pickling can raise anything
            raise UndescribableError(f"a {type(value).__name__} cannot be compared") from error

    def _reference(self, definition: Any) -> Any:
        """Our own get a number, so that it does not matter which file they stand in."""
        module = _module_of(definition)
        if not _is_own(module):
            return self._foreign(definition, module)
        if id(definition) not in self._numbers:
            self._numbers[id(definition)] = len(self.definitions)
            self.definitions.append(definition)
            is_local = "<" in getattr(definition, "__qualname__", "")
            if module != "__main__" and not is_local:
                self.modules.add(module)
        return self._numbers[id(definition)]

    def _foreign(self, definition: Any, module: str) -> Any:
        """Another package's counts by name and version, and by whatever of ours it wraps."""
        package = module.partition(".")[0]
        version = getattr(sys.modules.get(package), "__version__", "")
        wrapped = getattr(definition, "__wrapped__", None)
        if wrapped is None and isinstance(definition, FunctionType):
            enclosed = map(_cell_contents, definition.__closure__ or ())
            wrapped = list(filter(_is_definition, enclosed))
        name = getattr(definition, "__qualname__", "")
        return module, name, "" if self._portable else str(version), self._value(wrapped)

    def _definition(self, definition: Any) -> Any:
        if isinstance(definition, FunctionType):
            return self._function(definition)
        members = sorted(vars(definition).items())
        if isinstance(definition, ModuleType):
            return self._value([pair for pair in members if _is_content(*pair)])
        members = [(name, member) for name, member in members if name not in _BOOKKEEPING]
        return self._value([definition.__name__, definition.__bases__, members])

    def _function(self, function: FunctionType) -> Any:
        code = function.__code__
        _check_compiled(function)
        constants = [item for item in code.co_consts if item is None or item != function.__doc__]
        enclosed = [_cell_contents(cell) for cell in function.__closure__ or ()]
        defaults = [function.__defaults__, function.__kwdefaults__]
        read = [_look_up(function.__globals__, path) for path in _globals_read(code)]
        imported = list(self._imported(function))
        return (
            code.co_code,
            code.co_names,
            self._value([constants, defaults, enclosed, read, imported]),
        )

    def _imported(self, function: FunctionType) -> Iterator[Any]:
        """What it imports from our own modules when it is called."""
        for name, attribute in _imports(function.__code__):
            name = resolve_name(name, function.__globals__.get("__package__"))
            if not _is_own(name) or not self._may_import(name):
                continue
            try:
                module = import_module(name)
            except ImportError:  # then the function cannot use it either
                continue
            self.modules.add(name)
            if attribute and not hasattr(module, attribute) and hasattr(module, "__path__"):
                if self._may_import(f"{name}.{attribute}"):
                    yield import_module(f"{name}.{attribute}")
            else:
                yield getattr(module, attribute, module)


class SourceDescription(Description):
    """A digest that is the same on any computer and any Python, for what is kept in the book.

    A chapter's definitions count by their source, since bytecode changes with each Python. Those of
    the library count only by name. ``stand_ins`` replace globals, by their ``id``.
    """

    def __init__(self, stand_ins: Mapping[int, Any]):
        super().__init__(portable=True)
        self._stand_ins = stand_ins

    def _reference(self, definition: Any) -> Any:
        if inspect.isfunction(definition) and hasattr(definition, "__wrapped__"):
            return self._value(definition.__wrapped__)
        module = _module_of(definition)
        if _is_own(module) and module.partition(".")[0] != "ecglib":
            return super()._reference(definition)
        return definition.__name__.rpartition(".")[2]

    def _function(self, function: FunctionType) -> Any:
        known = function.__globals__.items()
        namespace = {name: self._stand_ins.get(id(value), value) for name, value in known}
        paths = [p for p in _globals_read(function.__code__) if p.partition(".")[0] in namespace]
        read = [_look_up(namespace, path) for path in paths]
        enclosed = [_cell_contents(cell) for cell in function.__closure__ or ()]
        defaults = [function.__defaults__, function.__kwdefaults__]
        return _source_of(function.__code__), self._value([defaults, enclosed, read])

    def _instance(self, value: Any) -> Any:
        if hasattr(value, "to_csv"):
            return value.to_csv(float_format="%.6g", lineterminator="\n")
        if isinstance(value, np.ndarray):  # another processor rounds the last bits otherwise
            return (value.round(6) + 0.0 if value.dtype.kind == "f" else value).tolist()
        if _is_own(type(value).__module__) or isinstance(value, SimpleNamespace):
            return super()._instance(value)
        return self._value(value.get_params()) if hasattr(value, "get_params") else repr(value)


class _Hasher(NumpyHasher):
    """Finds the definitions inside another package's object. A pickle would only name them."""

    def __init__(self, reference: Callable[[Any], Any]):
        super().__init__(coerce_mmap=True)  # a worker gets a large array as a memory map
        self._reference = reference

    def save(self, value: Any) -> None:
        if _is_definition(value) and _is_own(_module_of(value)):
            value = f"definition {self._reference(value)}"
        super().save(value)


def _is_definition(value: Any) -> bool:
    return isinstance(value, FunctionType) or inspect.isclass(value)


def _module_of(definition: Any) -> str:
    if isinstance(definition, ModuleType):
        return definition.__name__
    if isinstance(definition, FunctionType):  # a wrapper borrows the __module__ of what it wraps
        return definition.__globals__.get("__name__") or "__main__"
    return definition.__module__


def _is_own(module: str) -> bool:
    """Whether it is the library's, the notebook's or a reader's, and so may have been edited."""
    package, _, inside = module.partition(".")
    if package in ("ecglib", "__main__"):
        return inside.partition(".")[0] not in _PLUMBING
    return package not in sys.stdlib_module_names and not is_installed(package)


def _is_content(name: str, value: Any) -> bool:
    """A package gains an attribute for each of its modules that anybody imports."""
    return not name.startswith("__") and not isinstance(value, ModuleType)


def _contents(path: Path) -> list[Any]:
    files = sorted(path.glob("[!.]*")) if path.is_dir() else [path]
    return [(file.name, signature(file)) for file in files if not file.is_dir()]


def _cell_contents(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # the variable has no value yet
        return None


def _look_up(namespace: dict[str, Any], path: str) -> Any:
    """Of a module or a table of settings, only the part that is named counts."""
    name, *attributes = path.split(".")
    value = namespace.get(name)  # None for a builtin
    for attribute in attributes:
        if not isinstance(value, ModuleType | SimpleNamespace):
            break
        if isinstance(value, ModuleType) and not _is_own(value.__name__):
            break
        value = getattr(value, attribute, None)
    return value


def _check_compiled(function: FunctionType) -> None:
    """Compiled code would ignore a change, and its result be stored as if it had not."""
    frozen = getattr(function, "frozen_globals", None)
    if frozen is None:
        return
    for path in _globals_read(function.__code__):
        name = path.partition(".")[0]
        now = function.__globals__.get(name)
        if name in frozen:
            unchanged = now is frozen[name] or repr(now) == repr(frozen[name])
        else:  # a builtin, or a compiled function that stands further down
            unchanged = now is None or getattr(now, "__module__", "") == function.__module__
        if not unchanged:
            raise RuntimeError(
                f"{function.__module__}.{name} was changed at run time, but {function.__name__} "
                "is compiled and would not notice. Edit the file instead, and restart Python."
            )


def _source_of(code: CodeType) -> Any:
    """The syntax tree of each function that starts on this one's line."""
    tree = ast.parse("".join(linecache.getlines(code.co_filename)))
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef | ast.Lambda)]
    return [
        _as_lists(node)
        for node in functions
        if [*getattr(node, "decorator_list", []), node][0].lineno == code.co_firstlineno
    ] or code.co_code  # where there is no source, as for what a dataclass writes


def _as_lists(node: Any) -> Any:
    """Without docstrings, and without the empty fields that each new Python adds."""
    if isinstance(node, list):
        return [_as_lists(part) for part in node if not _is_docstring(part)]
    if not isinstance(node, ast.AST):
        return node
    fields = [pair for pair in ast.iter_fields(node) if pair[1] not in (None, [])]
    return type(node).__name__, [(name, _as_lists(value)) for name, value in fields]


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


@functools.cache
def _globals_read(code: CodeType) -> list[str]:
    """Each global with the attributes taken from it, such as ``hermite.coefficients``."""
    paths: list[str] = []
    in_path = False
    for step in _instructions(code):
        if in_path and step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            paths[-1] += f".{step.argval}"
            continue
        in_path = step.opname in ("LOAD_GLOBAL", "LOAD_NAME")
        if in_path:
            paths.append(step.argval)
    return sorted(set(paths))


@functools.cache
def _imports(code: CodeType) -> list[tuple[str, str]]:
    """Pairs of a module and a name in it. The name is empty where the whole module is imported."""
    steps = list(_instructions(code))
    pairs = []
    for position, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            level, names = steps[position - 2].argval, steps[position - 1].argval
            pairs += [("." * level + step.argval, name) for name in names or [""]]
    return pairs
