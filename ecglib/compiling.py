"""Compiling a loop with Numba."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """As ``numba.njit``. The machine code is kept on disk if there is anywhere to write it."""

    def decorate(function: Any) -> Any:
        try:
            fast = njit(cache=True, **options)(function)
        except RuntimeError:  # a read-only install, and no writable home
            fast = njit(**options)(function)
        if fast is not function:  # as it is under NUMBA_DISABLE_JIT
            # Numba takes globals for constants. By these, the cache tells that one has changed.
            function.frozen_globals = dict(function.__globals__)
            _forgive_damage(fast._cache)
        return fast

    return decorate


def _forgive_damage(cache: Any) -> None:
    """Numba would stop at a file of its own that was cut short. We compile again instead."""
    load = cache.load_overload

    def load_or_forget(*signature: Any) -> Any:
        try:
            return load(*signature)
        except Exception:  # unpickling can raise anything
            cache.flush()
            return None

    cache.load_overload = load_or_forget
