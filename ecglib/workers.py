"""Work in other processes, on this computer or a Dask cluster, with this process's own code."""

import functools
import gc
import inspect
import os
import signal
import subprocess
import sys
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from importlib import import_module
from multiprocessing import active_children, current_process, get_context
from typing import Any, NamedTuple, TypeVar, cast

from joblib import Parallel, cpu_count, delayed, parallel_config, wrap_non_picklable_objects

from ecglib.cache import pickling, watch
from ecglib.cache.digest import Description, UndescribableError

T = TypeVar("T")

_AHEAD = 3  # tasks that may wait for each worker
_PATIENCE = 10  # seconds for which a cluster may have no worker
_working = False
_may_fork = False


class _Task(NamedTuple):
    function: Callable[[Any], Any]
    item: Any
    modules: tuple[str, ...]  # that the work uses, and that a worker imports for itself
    digest: str  # of those modules in the sender's memory
    classes: tuple[type, ...]  # that the notebook defines


class _Result(NamedTuple):
    """A worker's result or, if it has other code than the sender, the item that it was given."""

    is_done: bool
    content: bytes
    files: watch.Files


def results(function: Callable[[Any], T], items: Iterable[Any], is_long: bool) -> Iterator[T]:
    """As ``map``, with only a few items in memory at a time.

    Workers import modules afresh. If that gives them other code than this process has, as after a
    patch, the work is done here instead. So is work that is not ``is_long`` enough to repay
    starting them, unless a cluster was asked for.
    """
    address = os.environ.get("ECGLIB_CLUSTER")
    has_cores = cpu_count() > 1 and not current_process().daemon
    if _working or not (address or (is_long and has_cores)):
        yield from map(function, items)
        return
    # A module that is not loaded cannot have been changed, and may be slow to import.
    code = Description(with_data=False, may_import=sys.modules.__contains__).add(function)
    digest_of = functools.cache(_digest_of)

    def task_for(item: Any) -> _Task:
        modules = tuple(sorted(code.add(item).modules))  # an item may bring code of its own
        return _Task(function, item, modules, digest_of(modules), _notebooks_classes(code))

    tasks = map(task_for, items)
    has_warned = False
    for result in _on_a_cluster(tasks, address) if address else _on_the_cores(tasks):
        value = pickling.loads(result.content, _numbered(_notebooks_classes(code)))
        watch.note(result.files)
        if not result.is_done and not has_warned:
            has_warned = True
            warnings.warn(
                "A module was patched or edited after it was imported. Other processes would not "
                "see the same code, so this step uses one core.",
                stacklevel=2,
            )
        yield value if result.is_done else function(value)


def allow_forking() -> None:
    """Let workers start as copies of this process, which saves each the seconds of its imports.

    Only for a command of our own: a copy has none of the threads on which a program may depend.
    """
    global _may_fork
    _may_fork = sys.platform == "linux"


def is_worker() -> bool:
    """Whether this process is doing another's work."""
    return _working


def is_patched(modules: tuple[str, ...]) -> bool:
    """Whether these modules, as they stand in memory, differ from what a new process imports."""
    return _digest_of(modules) != _digest_in_a_new_process(modules)


def _on_the_cores(tasks: Iterable[_Task]) -> Iterator[_Result]:
    has_threads = threading.active_count() > 1 or "torch" in sys.modules
    if _may_fork and not has_threads:
        yield from _in_forks(tasks)
        return
    with parallel_config("loky", initializer=_start, initargs=[os.getpid()]):
        parallel = Parallel(n_jobs=-1, return_as="generator")
        found = parallel(delayed(_work)(task) for task in tasks)
    try:
        for result in found:  # noqa: UP028 (`yield from` would close it before the next step can)
            yield result
    finally:
        with warnings.catch_warnings(action="ignore"):  # of work left undone, which nobody wants
            found.close()


def _in_forks(tasks: Iterable[_Task]) -> Iterator[_Result]:
    """Through Python's own pool, since joblib's cannot fork."""
    with ProcessPoolExecutor(cpu_count(), get_context("fork"), _start_fork, (os.getpid(),)) as pool:
        calls = (wrap_non_picklable_objects(functools.partial(_work, task)) for task in tasks)
        try:
            for future in _held_back(map(pool.submit, calls), cpu_count()):
                yield future.result()
        finally:
            for worker in active_children():  # or the pool waits for work that nobody wants
                with suppress(ProcessLookupError):
                    os.kill(cast(int, worker.pid), signal.SIGINT)


def _on_a_cluster(tasks: Iterable[_Task], address: str) -> Iterator[_Result]:
    """Through Dask's own futures: joblib's back end waits for ever if a task kills its workers."""
    try:
        from distributed import CancelledError, Client, KilledWorker
        from distributed.client import ClosedClientError
        from distributed.comm import CommClosedError
    except ImportError as error:
        raise RuntimeError("A cluster needs Dask: install confident-ecg[cluster].") from error

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise RuntimeError(f"No Dask scheduler answers at {address}.") from None
    with client:
        threads = list(client.nthreads().values())
        # PyTorch has one random generator per process, so threads would spoil each other's seeds.
        if set(threads) != {1}:
            raise RuntimeError(f"{address} needs workers, each started with --nthreads 1.")

        def wait_for(future: Any) -> _Result:
            while not future.done():
                with suppress(TimeoutError):
                    future.exception(timeout=_PATIENCE)
                if not future.done() and not client.nthreads():
                    with suppress(TimeoutError):  # a worker that died may be started again
                        client.wait_for_workers(1, timeout=_PATIENCE)
                        continue
                    raise RuntimeError(f"The cluster at {address} has no worker left.")
            return future.result()

        # As calls, or Dask would search each task's tuples and lists for keys.
        calls = (functools.partial(_work, task) for task in tasks)
        futures = (client.submit(call, key=uuid.uuid4().hex) for call in calls)
        try:
            yield from map(wait_for, _held_back(futures, len(threads)))
        except KilledWorker:
            raise RuntimeError(
                f"A task kept killing its worker at {address}. It may need more memory."
            ) from None
        except (CancelledError, CommClosedError, ClosedClientError):
            raise RuntimeError(f"The connection to the cluster at {address} was lost.") from None


def _held_back(futures: Iterable[T], n_workers: int) -> Iterator[T]:
    """Each in turn, once enough later ones have been submitted to keep the workers busy."""
    waiting: deque[T] = deque()
    for future in futures:
        waiting.append(future)
        if len(waiting) > _AHEAD * n_workers:
            yield waiting.popleft()
    yield from waiting


def _work(task: _Task) -> _Result:
    """In a worker: apply the function, provided that the code here is the sender's."""
    global _working
    names = {id(kind): name for name, kind in _numbered(task.classes).items()}
    has_same_code = _has_same_code(task.modules, task.digest)
    if not gc.isenabled():  # the imports are over
        gc.freeze()
        gc.enable()
    if not has_same_code:
        return _Result(False, pickling.dumps(task.item, names), {})
    _working = True
    try:
        with watch.files_read() as files:
            value = task.function(task.item)
    finally:
        _working = False
    return _Result(True, pickling.dumps(value, names), watch.without_temporary(files))


def _start(parent: int) -> None:
    """In a new worker. It ends with its parent, even if that is killed with no time to say so."""
    # What imports make lasts to the end, so searching it for garbage only adds to the wait.
    gc.disable()

    def wait() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # elsewhere, an orphan keeps its parent's number
        threading.Thread(target=wait, daemon=True).start()


def _start_fork(parent: int) -> None:
    def stop(*_: object) -> None:
        if _working:  # and never halfway through a result, for whose rest the pool would wait
            os._exit(1)

    signal.signal(signal.SIGINT, stop)
    _start(parent)


def _notebooks_classes(code: Description) -> tuple[type, ...]:
    classes = filter(inspect.isclass, list(code.definitions))
    return tuple(kind for kind in classes if kind.__module__ == "__main__")


def _numbered(classes: Iterable[type]) -> dict[str, type]:
    return {str(number): kind for number, kind in enumerate(classes)}


def _digest_of(modules: tuple[str, ...]) -> str:
    description = Description(may_import=modules.__contains__, portable=True)
    try:
        return description.add([import_module(name) for name in modules]).digest
    except (ImportError, UndescribableError):
        return f"unknown in process {os.getpid()}"


@functools.cache
def _digest_in_a_new_process(modules: tuple[str, ...]) -> str:
    script = f"from ecglib.workers import _digest_of; print(_digest_of({modules!r}))"
    return subprocess.check_output([sys.executable, "-P", "-c", script], text=True).strip()


@functools.cache
def _has_same_code(modules: tuple[str, ...], digest: str) -> bool:
    return _digest_of(modules) == digest
