"""Work on several cores ends cleanly, and compiled code needs nowhere to write."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from ecglib import compiling

ENDLESS = """
import itertools, os, time
from ecglib.workers import allow_forking, results

if os.environ["FORK"]:
    allow_forking()

def work(number):
    time.sleep(0.01 if number < 4 else float(os.environ.get("LATER_SECONDS", 0.01)))
    return os.getpid()

for worker in results(work, itertools.count(), is_long=True):
    print(worker, flush=True)
    if os.environ.get("ONE_IS_ENOUGH"):
        break
"""


@pytest.fixture(params=["", "1"], ids=["started afresh", "forked"])
def start(request):
    def started(**environment):
        environment = os.environ | {"LOKY_MAX_CPU_COUNT": "2", "FORK": request.param} | environment
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        command = [sys.executable, "-c", ENDLESS]
        return subprocess.Popen(command, env=environment, text=True, **pipes)

    return started


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.skipif(os.name != "posix" or os.cpu_count() < 2, reason="needs signals and two cores")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_workers_end_with_their_parent(start, name):
    with start() as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        assert worker.pid != parent.pid
        parent.send_signal(getattr(signal, name))
        parent.communicate(timeout=60)  # the pipes close when their last holder has gone
    psutil.wait_procs([worker], timeout=2)
    assert has_ended(worker)


@pytest.mark.skipif(os.name != "posix" or os.cpu_count() < 2, reason="needs signals and two cores")
@pytest.mark.parametrize("name", ["interrupted", "worker killed"])
def test_a_run_that_cannot_go_on_does_not_wait_for_long_tasks(start, name):
    with start(LATER_SECONDS="100") as parent:
        workers = [int(parent.stdout.readline()) for _ in range(4)]
        time.sleep(0.3)
        if name == "interrupted":
            parent.send_signal(signal.SIGINT)
        else:
            os.kill(workers[0], signal.SIGKILL)
        parent.communicate(timeout=60)
    assert parent.returncode


@pytest.mark.skipif(sys.platform != "linux" or os.cpu_count() < 2, reason="forks on Linux alone")
def test_workers_are_forked_only_if_allowed_and_no_other_thread_runs():
    script = """
import os, sys, threading
from ecglib.workers import allow_forking, results
sys.is_a_copy = True
if "allow" in sys.argv:
    allow_forking()
if "thread" in sys.argv:
    threading.Thread(target=threading.Event().wait, daemon=True).start()
print(*set(results(lambda _: hasattr(sys, "is_a_copy"), range(4), is_long=True)))
"""
    environment = os.environ | {"LOKY_MAX_CPU_COUNT": "2"}
    said = [
        subprocess.check_output([sys.executable, "-c", script, *words], env=environment).strip()
        for words in (["allow"], [], ["allow", "thread"])
    ]
    assert said == [b"True", b"False", b"False"]


def test_workers_collect_garbage_while_they_work():
    script = (
        "import gc; from ecglib.workers import results;"
        "print(set(results(lambda _: gc.isenabled(), range(4), is_long=True)))"
    )
    environment = os.environ | {"LOKY_MAX_CPU_COUNT": "2"}
    output = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert output.strip() == "{True}"


def test_stopping_early_prints_no_warning(start):
    output, errors = start(ONE_IS_ENOUGH="1").communicate()
    assert (len(output.split()), errors) == (1, "")


def test_a_loop_compiles_where_its_machine_code_cannot_be_kept(monkeypatch):
    def double(x):
        return 2 * x

    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    assert compiling.compiled()(double)(21) == 42
