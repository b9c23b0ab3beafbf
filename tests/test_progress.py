import os
from functools import partial

import pytest

from ecglib import progress


@pytest.mark.parametrize("cores", [1, 2])
def test_a_helper_keeps_the_order_and_needs_a_second_core(monkeypatch, cores):
    monkeypatch.setattr(progress, "cpu_count", lambda: cores)
    jobs = [("square", partial(pow, 3, 2)), ("process", os.getpid), ("cube", partial(pow, 3, 3))]
    results = dict(progress.with_a_helper(jobs))
    assert list(results) == ["square", "process", "cube"]
    assert (results["square"], results["cube"]) == (9, 27)
    assert (results["process"] == os.getpid()) == (cores == 1)


def test_a_helpers_error_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(progress, "cpu_count", lambda: 2)
    with pytest.raises(ValueError, match="no number"):
        list(progress.with_a_helper([(0, partial(int, "no number"))]))
