"""An edit made while Python runs reaches the cache and the workers."""

import os
import subprocess
import sys
import time

import psutil
import pytest

START = """
import importlib, pathlib, sys
import numpy as np
from scipy.special import softmax
from sklearn.base import clone
from ecglib.cache import cached
from ecglib.models.fuzzy import GustafsonKessel
from ecglib.models.tsk import TSKClassifier
from ecglib.progress import parallel_map

X = np.random.default_rng(0).normal(size=(200, 3))
y = X[:, 0] * X[:, 1] > 0

@cached
def fitted(model):
    return clone(model).fit(X, y)

def in_workers(model):
    return parallel_map(fitted, [model, clone(model).set_params(n_rules=2)], "Fits")[0]
"""
TWO_CORES = os.environ | {"LOKY_MAX_CPU_COUNT": "2", "PYTHONDONTWRITEBYTECODE": "1"}


def python(code, folder):
    (folder / "chapter.py").write_text(START + code)
    variables = TWO_CORES | {"ECGLIB_CACHE": os.environ["ECGLIB_CACHE"]}
    done = subprocess.run(
        [sys.executable, "chapter.py"], cwd=folder, env=variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def test_a_patched_method_is_what_trains(tmp_path):
    code = """
before = in_workers(TSKClassifier(4)).outputs(X)
original = GustafsonKessel._memberships
GustafsonKessel._memberships = lambda self, X: softmax(-self.squared_distances(X) / 2, axis=1)
patched = in_workers(TSKClassifier(4)).outputs(X)
print(np.allclose(patched, TSKClassifier(4).fit(X, y).outputs(X)), np.allclose(patched, before))
GustafsonKessel._memberships = original
print(np.allclose(in_workers(TSKClassifier(4)).outputs(X), before))
"""
    done = python(code, tmp_path)
    assert done.stdout.split() == ["True", "False", "True"]
    assert done.stderr.count("this step uses one core") == 1


def test_a_subclass_trains_in_workers_is_cached_and_stays_the_notebooks_own(tmp_path):
    code = """
class Shifted(TSKClassifier):
    def fit(self, X, y):
        print("training", file=sys.stderr)
        self.mark_ = MARK
        return super().fit(X, y)

for MARK in (1, 2):
    model = in_workers(Shifted(4))
    print(type(model) is Shifted, model.mark_, type(fitted(Shifted(4))) is Shifted)
"""
    first, again = python(code, tmp_path), python(code, tmp_path)
    assert (
        first.stdout.split() == again.stdout.split() == ["True", "1", "True", "True", "2", "True"]
    )
    assert (first.stderr.count("training"), again.stderr.count("training")) == (4, 0)


def test_a_helper_module_counts_as_it_stands_in_memory(tmp_path):
    (tmp_path / "helper.py").write_text("SCALE = 2\ndef scaled(x):\n    return SCALE * x\n")
    code = """
import helper

@cached
def step(x):
    return helper.scaled(x)

def show():
    print(*parallel_map(step, [1, 10], "Steps"))

show()
file = pathlib.Path("helper.py")
file.write_text(file.read_text().replace("SCALE * x", "SCALE + 1 + x"))
show()
importlib.reload(helper)
show()
helper.SCALE = 5
show()
"""
    assert python(code, tmp_path).stdout.splitlines() == ["2 20", "2 20", "4 13", "7 16"]
    assert python(code, tmp_path).stdout.splitlines()[0] == "4 13"


def test_a_file_that_a_worker_read_counts(tmp_path):
    code = """
@cached
def lengths():
    return parallel_map(lambda name: len(open(name).read()), ["a.csv", "a.csv"], "Files")

print(*lengths())
"""
    for text in ("a", "abc"):
        (tmp_path / "a.csv").write_text(text)
        assert python(code, tmp_path).stdout.split() == [str(len(text))] * 2


@pytest.mark.skipif(os.name != "posix", reason="an orphan cannot tell that it is one")
@pytest.mark.parametrize("ending", ["terminate", "kill"])
def test_workers_end_with_their_parent(ending):
    code = """
import time
from ecglib.workers import results
for _ in results(time.sleep, [0, 300, 300], is_long=True):
    print(flush=True)
"""
    parent = psutil.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, env=TWO_CORES)
    parent.stdout.readline()
    children = parent.children()
    assert len(children) >= 2
    getattr(parent, ending)()
    parent.wait()

    def is_alive(child):
        try:
            return child.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 60
    while any(map(is_alive, children)) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not any(map(is_alive, children))
