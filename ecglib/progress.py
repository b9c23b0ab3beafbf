"""Progress bars, and work spread over the cores or over a Dask cluster."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from functools import partial
from multiprocessing import current_process
from typing import Any, TypeVar

from joblib import Parallel, cpu_count, delayed, parallel_config
from joblib.externals.loky import ProcessPoolExecutor
from tqdm import tqdm

from ecglib import workers

T = TypeVar("T")
_WORTH_WORKERS = 1000  # quick calls: for fewer, starting workers costs more than it saves
_BATCH = 100
_MOST_QUEUED = 3  # calls that may wait for the helper
_MOST_AHEAD = 2  # jobs that may wait for the caller
_kept: dict[str, Sequence[Any]] = {}  # in the helper


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """Show a bar once a loop has taken more than two seconds.

    Args:
        items: What to loop over.
        label: Stands beside the bar.
        total: How many there are, if they have no length.

    Returns:
        The same items.
    """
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
        disable=workers.is_worker(),
    )


def cluster_address() -> str | None:
    """Find the cluster.

    Returns:
        The Dask scheduler in ``$ECGLIB_CLUSTER``, which ``--cluster`` sets, or None.
    """
    return os.environ.get("ECGLIB_CLUSTER") or None


def parallel_map(function: Callable[[Any], T], items: Sequence[Any], label: str) -> list[T]:
    """Apply a function to each item on every core, or on the cluster.

    Workers import modules afresh. If that gives them other code than this process has, as after a
    patch, the work is done here instead.

    Args:
        function: Takes one item.
        items: Anything that can be pickled.
        label: For the progress bar.

    Returns:
        The results, in the order of the items.
    """
    alone = len(items) == 1 and not cluster_address()
    results = map(function, items) if alone else parallel_stream(function, items)
    return list(progress(results, label, len(items)))


def map_records(function: Callable[[Any], T], items: Any, label: str) -> list[T]:
    """As :func:`parallel_map`, for many quick calls.

    Args:
        function: Takes one item.
        items: A list or a cohort.
        label: For the progress bar.

    Returns:
        The results, in the order of the items.
    """
    if len(items) < _WORTH_WORKERS and not cluster_address():
        return list(map(function, progress(items, label, len(items))))
    batches = [items[start : start + _BATCH] for start in range(0, len(items), _BATCH)]
    results = parallel_map(partial(_map_batch, function), batches, label)
    return [result for batch in results for result in batch]


def parallel_stream(function: Callable[[Any], T], items: Iterable[Any]) -> Iterator[T]:
    """As :func:`parallel_map`, but only a few items and results are in memory at a time.

    Args:
        function: Takes one item.
        items: May be a generator.

    Yields:
        The results, in the order of the items.
    """
    address = cluster_address()
    if workers.is_worker() or (cpu_count() < 2 and not address):
        yield from map(function, items)
        return
    dispatcher = workers.Dispatcher(function)
    with ExitStack() as stack:
        if address:
            stack.enter_context(_connect(address))
            stack.enter_context(parallel_config("dask"))
        else:
            stack.enter_context(
                parallel_config("loky", initializer=workers.start, initargs=[os.getpid()])
            )
        parallel = stack.enter_context(Parallel(n_jobs=-1, return_as="generator"))
        calls = (delayed(workers.work)(dispatcher.order(item), function, item) for item in items)
        replies = parallel(calls)
        stack.callback(workers.abandon, replies)
        for reply in replies:
            yield dispatcher.result(reply, function)


def with_a_helper(
    jobs: Iterable[tuple[T, Mapping[str, Callable[..., Any]]]],
    wanted: bool = True,
    arguments: Mapping[str, Sequence[Any]] | None = None,
) -> Iterator[tuple[T, dict[str, Any]]]:
    """Let one more process make calls while this one makes the next job.

    When the helper falls behind, this process takes the next call itself. The helper holds far
    less than a pool of workers would: the calls' modules, and a few jobs.

    Args:
        jobs: Pairs of a key, and calls by name.
        wanted: If False, every call is made here.
        arguments: For every call of each name. They are sent only once.

    Yields:
        Each key with its calls' results by name.
    """
    arguments = dict(arguments or {})

    def call_here(name: str, call: Callable[..., Any]) -> Any:
        return call(*arguments.get(name, ()))

    if not wanted or workers.is_worker() or cpu_count() < 2 or current_process().daemon:
        for key, calls in jobs:
            yield key, {name: call_here(name, call) for name, call in calls.items()}
        return
    dispatcher = workers.Dispatcher(arguments)
    begun = deque[tuple[T, dict[str, Any], dict[str, Future[workers.Reply]]]]()

    def finish_oldest() -> tuple[T, dict[str, Any]]:
        key, results, sent = begun.popleft()
        for name, future in sent.items():
            results[name] = dispatcher.result(future.result(), lambda pair: call_here(*pair))
        return key, results

    one_thread = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
    start = {"initializer": _start_helper, "initargs": [os.getpid(), arguments], "env": one_thread}
    with ProcessPoolExecutor(1, **start) as helper:
        for key, calls in jobs:
            results: dict[str, Any] = {}
            sent: dict[str, Future[workers.Reply]] = {}
            begun.append((key, results, sent))
            for name, call in calls.items():
                waiting = [future for *_, futures in begun for future in futures.values()]
                if sum(not future.done() for future in waiting) < _MOST_QUEUED:
                    order = dispatcher.order(call)
                    sent[name] = helper.submit(workers.work, order, _as_helper, (name, call))
                else:
                    results[name] = call_here(name, call)
            if len(begun) > _MOST_AHEAD:
                yield finish_oldest()
        while begun:
            yield finish_oldest()


def _map_batch(function: Callable[[Any], T], batch: Iterable[Any]) -> list[T]:
    return [function(item) for item in batch]


def _start_helper(parent: int, arguments: Mapping[str, Sequence[Any]]) -> None:
    workers.start(parent)
    _kept.update(arguments)


def _as_helper(pair: tuple[str, Callable[..., T]]) -> T:
    name, call = pair
    return call(*_kept.get(name, ()))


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
