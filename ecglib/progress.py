"""Progress bars, and work spread over the cores or over a Dask cluster."""

import os
import sys
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from itertools import starmap
from multiprocessing import current_process
from typing import Any, TypeVar

from joblib import Parallel, cpu_count, delayed, parallel_config
from joblib.externals.loky import ProcessPoolExecutor
from tqdm import tqdm

T = TypeVar("T")
_FEW, _BATCH = 1000, 100
_QUEUED, _AHEAD = 3, 2  # calls that may wait for the helper, and jobs that may wait for the caller
_kept: dict[str, Sequence[Any]] = {}  # in the helper
_in_worker = False


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """Show a bar once the loop has taken more than two seconds."""
    # Under a book build every refresh becomes a line of the log.
    interval = 10 if "ECGLIB_BUILDING" in os.environ else 0.5
    return tqdm(
        items,
        label,
        total,
        leave=False,
        delay=2,
        mininterval=interval,
        file=sys.stderr,
        position=0,  # stacked bars move the cursor, which a log shows as stray characters
        disable=_in_worker,
    )


def cluster_address() -> str | None:
    """The Dask scheduler in ``$ECGLIB_CLUSTER``, which ``--cluster`` sets."""
    return os.environ.get("ECGLIB_CLUSTER") or None


def parallel_map(function: Callable[[Any], T], items: Sequence[Any], label: str) -> list[T]:
    """Apply a function to each item on every core, or on the cluster, keeping the order."""
    alone = len(items) == 1 and not cluster_address()
    results = map(function, items) if alone else parallel_stream(function, items)
    return list(progress(results, label, len(items)))


def map_records(function: Callable[[Any], T], items: Any, label: str) -> list[T]:
    """As :func:`parallel_map`, for many quick calls on the items of a list or a cohort."""
    if len(items) < _FEW and not cluster_address():  # workers would cost more than they save
        return list(map(function, progress(items, label, len(items))))
    batches = [items[start : start + _BATCH] for start in range(0, len(items), _BATCH)]
    results = parallel_map(lambda batch: list(map(function, batch)), batches, label)
    return [result for batch in results for result in batch]


def parallel_stream(function: Callable[[Any], T], items: Iterable[Any]) -> Iterator[T]:
    """As :func:`parallel_map`, but only a few items and results are in memory at a time."""
    if _in_worker:
        yield from map(function, items)
        return
    with ExitStack() as stack:
        if address := cluster_address():
            stack.enter_context(_connect(address))
            stack.enter_context(parallel_config("dask"))
        parallel = stack.enter_context(Parallel(n_jobs=-1, return_as="generator"))
        yield from parallel(delayed(_as_worker)(function, item) for item in items)


def with_a_helper(
    jobs: Iterable[tuple[T, Mapping[str, Callable[..., Any]]]],
    wanted: bool = True,
    arguments: Mapping[str, Sequence[Any]] | None = None,
) -> Iterator[tuple[T, dict[str, Any]]]:
    """Each key with its calls' results. One more process calls while this one makes the next job.

    When the helper falls behind, this process takes the next call itself. The helper holds far
    less than a pool of workers would: the calls' modules, and a few jobs. Every call of one name
    gets the same ``arguments``, which are sent only once.
    """
    same = defaultdict(tuple, arguments or {})
    if not wanted or _in_worker or cpu_count() < 2 or current_process().daemon:
        yield from ((key, {n: c(*same[n]) for n, c in calls.items()}) for key, calls in jobs)
        return
    one_thread = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
    with ProcessPoolExecutor(1, initializer=_keep, initargs=[same], env=one_thread) as helper:
        begun = deque[tuple[T, dict[str, Future[Any]]]]()
        for key, calls in jobs:
            begun.append((key, futures := {}))
            for name, call in calls.items():
                if sum(not f.done() for _, job in begun for f in job.values()) < _QUEUED:
                    futures[name] = helper.submit(_as_helper, name, call)
                else:
                    futures[name] = Future()
                    futures[name].set_result(call(*same[name]))
            if len(begun) > _AHEAD:
                yield _finished(*begun.popleft())
        yield from starmap(_finished, begun)


def _keep(arguments: Mapping[str, Sequence[Any]]) -> None:
    _kept.update(arguments)


def _as_helper(name: str, call: Callable[..., T]) -> T:
    return call(*_kept.get(name, ()))


def _finished(key: T, futures: Mapping[str, Future[Any]]) -> tuple[T, dict[str, Any]]:
    return key, {name: future.result() for name, future in futures.items()}


def _as_worker(function: Callable[[Any], T], item: Any) -> T:
    global _in_worker
    _in_worker = True
    try:
        return function(item)
    finally:
        _in_worker = False


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise RuntimeError("A cluster needs Dask: install confident-ecg[cluster].") from error
    client = Client(address, timeout=10)
    # PyTorch has one random generator per process, so threads would spoil each other's seeds.
    if set(client.nthreads().values()) != {1}:
        client.close()
        raise RuntimeError(f"{address} needs workers, each started with --nthreads 1.")
    return client
