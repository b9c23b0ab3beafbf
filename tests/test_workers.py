"""Work on several cores ends cleanly, and compiled code needs nowhere to write."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

from ecglib import compiling

ENDLESS = """
import itertools, os, time
from ecglib.workers import results

def work(_):
    time.sleep(0.01)
    return os.getpid()

for worker in results(work, itertools.count(), is_long=True):
    print(worker, flush=True)
    if os.environ.get("ONE_IS_ENOUGH"):
        break
"""


def start(**environment):
    environment = os.environ | {"LOKY_MAX_CPU_COUNT": "2"} | environment
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", ENDLESS], env=environment, text=True, **pipes)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.skipif(os.name != "posix" or os.cpu_count() < 2, reason="needs signals and two cores")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_workers_end_with_their_parent(name):
    with start() as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        assert worker.pid != parent.pid
        parent.send_signal(getattr(signal, name))
        parent.communicate(timeout=60)  # the pipes close when their last holder has gone
    psutil.wait_procs([worker], timeout=2)
    assert has_ended(worker)


def test_workers_collect_garbage_while_they_work():
    script = (
        "import gc; from ecglib.workers import results;"
        "print(set(results(lambda _: gc.isenabled(), range(4), is_long=True)))"
    )
    environment = os.environ | {"LOKY_MAX_CPU_COUNT": "2"}
    output = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert output.strip() == "{True}"


def test_stopping_early_prints_no_warning():
    output, errors = start(ONE_IS_ENOUGH="1").communicate()
    assert (len(output.split()), errors) == (1, "")


def test_a_loop_compiles_where_its_machine_code_cannot_be_kept(monkeypatch):
    def double(x):
        return 2 * x

    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    assert compiling.compiled()(double)(21) == 42
