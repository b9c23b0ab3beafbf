"""What passes between a process and its workers, so that they compute what it would have."""

import functools
import gc
import inspect
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable
from importlib import import_module
from typing import Any, NamedTuple

from ecglib import pickling, watch
from ecglib.live import Description, UndescribableError

_working = False


class Order(NamedTuple):
    """Goes with each item."""

    modules: tuple[str, ...]  # that the work uses, and that a worker imports for itself
    digest: str  # of those modules in the sender's memory
    classes: tuple[type, ...]  # that the notebook defines


class Reply(NamedTuple):
    """A worker's result or, if it has other code than the sender, the item that it was given."""

    is_done: bool
    content: bytes
    files: watch.Files


class Dispatcher:
    """Writes the orders for some work, and opens the replies."""

    def __init__(self, work: Any):
        # A module that is not loaded cannot have been changed, and may be slow to import.
        self._seen = Description(with_data=False, may_import=sys.modules.__contains__).add(work)
        self._digests: dict[tuple[str, ...], str] = {}
        self._has_warned = False

    def order(self, item: Any) -> Order:
        """For one more item, which may bring code of its own."""
        self._seen.add(item)
        modules = tuple(sorted(self._seen.modules))
        if modules not in self._digests:
            self._digests[modules] = _digest_of(modules)
        return Order(modules, self._digests[modules], self._classes())

    def result(self, reply: Reply, do_here: Callable[[Any], Any]) -> Any:
        """The worker's result, or that of doing its work here."""
        value = pickling.loads(reply.content, dict(_numbered(self._classes())))
        if reply.is_done:
            watch.note(reply.files)
            return value
        if not self._has_warned:
            self._has_warned = True
            warnings.warn(
                "A module was patched or edited after it was imported. Other processes would not "
                "see the same code, so this step uses one core.",
                stacklevel=2,
            )
        return do_here(value)

    def _classes(self) -> tuple[type, ...]:
        classes = filter(inspect.isclass, list(self._seen.definitions))
        return tuple(kind for kind in classes if kind.__module__ == "__main__")


def work(order: Order, function: Callable[[Any], Any], item: Any) -> Reply:
    """In a worker: apply the function, provided that the code here is the sender's."""
    global _working
    names = {id(kind): name for name, kind in _numbered(order.classes)}
    has_same_code = _has_same_code(order.modules, order.digest)
    if not gc.isenabled():  # the imports are over
        gc.freeze()
        gc.enable()
    if not has_same_code:
        return Reply(False, pickling.dumps(item, names), {})
    _working = True
    try:
        with watch.files_read() as files:
            result = function(item)
    finally:
        _working = False
    return Reply(True, pickling.dumps(result, names), watch.without_temporary(files))


def is_worker() -> bool:
    """Whether this process is doing another's work."""
    return _working


def start(parent: int) -> None:
    """In a new worker, before it imports what its work needs."""
    # What imports make lasts to the end, so searching it for garbage only adds to the wait.
    gc.disable()
    _end_with(parent)


def _end_with(parent: int) -> None:
    """Even if that is killed with no time to say so."""

    def wait() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # elsewhere, an orphan keeps its parent's number
        threading.Thread(target=wait, daemon=True).start()


def abandon(replies: Generator[Any, None, None]) -> None:
    """Stop the work that is left. Joblib would warn of it, but the caller has what it wanted."""
    with warnings.catch_warnings(action="ignore"):
        replies.close()


def _numbered(classes: Iterable[type]) -> list[tuple[str, type]]:
    return [(str(number), kind) for number, kind in enumerate(classes)]


def _digest_of(modules: tuple[str, ...]) -> str:
    description = Description(may_import=modules.__contains__, portable=True)
    try:
        return description.add([import_module(name) for name in modules]).digest
    except (ImportError, UndescribableError):
        return f"unknown in process {os.getpid()}"


@functools.cache
def _has_same_code(modules: tuple[str, ...], digest: str) -> bool:
    return _digest_of(modules) == digest
