"""Keeping the numerical libraries from starting more threads than help."""

import functools
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import ThreadpoolController, threadpool_limits

_thread_pools = functools.cache(ThreadpoolController)  # finding them takes milliseconds


def use_few_threads() -> None:
    """For a whole program. Our matrices are small, and threads that wait for each other spin.

    On a busy machine that costs many times the work itself. A setting of the user's own stands.
    """
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")  # PyTorch's threads then sleep
    if {"OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"}.isdisjoint(os.environ):
        os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for what is loaded later
        if "numpy" in sys.modules:
            threadpool_limits(1, user_api="blas")


@contextmanager
def one_thread() -> Iterator[None]:
    """For one call, in anyone's program. Its own setting is back afterwards."""
    with _thread_pools().limit(limits=1):
        yield
