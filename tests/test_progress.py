import os
from functools import partial

import pytest

from ecglib import progress


@pytest.mark.parametrize("cores", [1, 2])
def test_a_helper_keeps_the_order_and_needs_a_second_core(monkeypatch, cores):
    monkeypatch.setattr(progress, "cpu_count", lambda: cores)
    jobs = [(n, {"power": partial(pow, 3, n), "process": os.getpid}) for n in (2, 1, 3)]
    results = list(progress.with_a_helper(jobs))
    assert [(n, found["power"]) for n, found in results] == [(2, 9), (1, 3), (3, 27)]
    assert (results[0][1]["process"] == os.getpid()) == (cores == 1)


def test_a_helpers_error_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(progress, "cpu_count", lambda: 2)
    with pytest.raises(ValueError, match="no number"):
        list(progress.with_a_helper([(0, {"n": partial(int, "no number")})]))


def test_calls_are_shared_out_when_the_helper_falls_behind(monkeypatch):
    monkeypatch.setattr(progress, "cpu_count", lambda: 2)
    jobs = [(n, {"power": partial(pow, n), "process": os.getpid}) for n in range(6)]
    # The helper is still starting when the first jobs have been made.
    results = list(progress.with_a_helper(jobs, arguments={"power": [2]}))
    assert [(n, found["power"]) for n, found in results] == [(n, n * n) for n in range(6)]
    assert len({found["process"] for _, found in results}) == 2
