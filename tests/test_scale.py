"""Clusters, killed runs and shared caches, with real processes on this computer."""

import logging
import os
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster

from ecglib.cache import Checkpoint
from ecglib.datasets.example import write_csv
from ecglib.datasets.simulate import simulate_ptbxl
from ecglib.interpret.batch import interpret_files
from ecglib.progress import parallel_map
from ecglib.storage import cache_home
from ecglib.trained.fitting import train_encoder

LOOPBACK = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
STEPS = """
import os, pathlib, sys, time
from ecglib.cache import cached

class Slow:
    def __reduce__(self):  # runs in the middle of the write to the cache
        if os.environ.get("HANG"):
            pathlib.Path(os.environ["HANG"]).touch()
            time.sleep(60)
        return int, (7,)

@cached
def step(n):
    print("computing", n, flush=True)
    time.sleep(0.3)
    return [bytes(100_000), Slow() if n == 2 else n]

print("done", len([step(n) for n in range(4)]))
"""
TRAINING = """
import numpy as np
from ecglib.models.deep.classifier import DeepClassifier
X = np.random.default_rng(0).normal(size=(32, 200, 2))
from ecglib.models.deep import training
training.progress = lambda steps, label: print(steps.start) or steps
print(DeepClassifier(epochs=40, snapshots=4).fit(X, X[:, 0, 0] > 0).draw(X).logits.tolist())
"""


def start(code):
    return subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True)


def kill_when(process, happened):
    while not happened():
        assert process.poll() is None, "it ended before it could be killed"
        time.sleep(0.01)
    process.kill()
    process.communicate()


def test_a_kill_during_a_cache_write_loses_only_that_step(tmp_path, monkeypatch):
    monkeypatch.setenv("HANG", str(tmp_path / "writing"))
    kill_when(start(STEPS), (tmp_path / "writing").exists)
    monkeypatch.delenv("HANG")
    assert start(STEPS).communicate()[0].splitlines() == ["computing 2", "computing 3", "done 4"]


def test_two_runs_share_a_cache_and_compute_each_step_once():
    outputs = [run.communicate()[0] for run in [start(STEPS), start(STEPS)]]
    assert all(output.endswith("done 4\n") for output in outputs)
    assert "".join(outputs).count("computing") == 4


def test_a_killed_training_resumes_at_its_last_epoch_and_ends_the_same(tmp_path, monkeypatch):
    def past_a_snapshot():
        return any(
            Checkpoint(file).load()[0][0] > 12 for file in cache_home().glob("*/[!.]*.unfinished")
        )

    kill_when(start(TRAINING), past_a_snapshot)
    first_step, resumed = start(TRAINING).communicate()[0].splitlines()
    assert 12 < int(first_step) < 40
    assert not list(cache_home().glob("*/[!.]*.unfinished"))
    monkeypatch.setenv("ECGLIB_CACHE", str(tmp_path / "unbroken"))
    assert start(TRAINING).communicate()[0].splitlines() == ["0", resumed]


@pytest.mark.filterwarnings("error:A module was patched")
def test_a_cluster_gives_the_same_results(tmp_path, monkeypatch):
    cohort = simulate_ptbxl(24)
    for name, ecg in enumerate(cohort):
        write_csv(ecg, tmp_path / f"{name}.csv", "Simulated")
    targets = pd.get_dummies(cohort.table["sex"])

    def work():
        encoder = train_encoder(cohort, targets, epochs=2, seeds=[0, 1], batch_size=8)
        return list(interpret_files(sorted(tmp_path.glob("*.csv")))), encoder.weights

    def where(_):
        from distributed import get_worker

        return get_worker().address

    with monkeypatch.context() as patch:
        patch.setenv("ECGLIB_CACHE", str(tmp_path / "the cluster's own"))
        with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster:
            patch.setenv("ECGLIB_CLUSTER", cluster.scheduler_address)
            assert all("127.0.0.1" in address for address in parallel_map(where, range(4), ""))
            there = work()
    here = work()
    assert there[0] == here[0] and len(here[0]) == 24 and "findings" in here[0][0]
    for name, weights in here[1].items():
        np.testing.assert_array_equal(there[1][name], weights)


def test_workers_with_threads_are_refused(monkeypatch):
    with LocalCluster(n_workers=1, threads_per_worker=2, **LOOPBACK) as cluster:
        monkeypatch.setenv("ECGLIB_CLUSTER", cluster.scheduler_address)
        with pytest.raises(RuntimeError, match="--nthreads 1"):
            parallel_map(abs, [1, 2], "")


def test_a_task_that_keeps_killing_its_worker_ends_the_run_with_one_line(monkeypatch):
    settings = {"scheduler_kwargs": {"allowed_failures": 0}, "silence_logs": logging.CRITICAL}
    with LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK, **settings) as cluster:
        monkeypatch.setenv("ECGLIB_CLUSTER", cluster.scheduler_address)
        with pytest.raises(RuntimeError, match="kept killing its worker"):
            parallel_map(os._exit, [1], "")
