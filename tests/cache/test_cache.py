import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from ecglib import cache, detect_beats
from ecglib.datasets.simulate import simulate_ptbxl
from ecglib.features import hermite
from ecglib.signal import peaks
from ecglib.storage import atomic_path, cache_home

CHAPTER = """
def helper(x):
    return x * scale

@cached
def expensive(x, power=1):
    print("computing")
    return helper(x) ** power
"""


def chapter(source=CHAPTER, scale=2):
    namespace = {"__name__": "__main__", "cached": cache.cached, "scale": scale}
    exec(source, namespace)
    return namespace["expensive"]


def test_a_result_is_reused_by_another_run(capsys):
    assert [chapter()(3), chapter()(3, power=1), chapter("# a comment" + CHAPTER)(x=3)] == [6] * 3
    assert capsys.readouterr().out.count("computing") == 1


def test_data_parameters_globals_and_called_code_are_all_in_the_key():
    assert chapter()(np.array([3])) == 6
    assert chapter()(np.array([4])) == 8
    assert chapter()(np.array([3]), power=2) == 36
    assert chapter(scale=5)(np.array([3])) == 15
    assert chapter(CHAPTER.replace("x * scale", "x + scale"))(np.array([3])) == 5


TRAINING = """
import numpy as np
from ecglib.models.deep import DeepClassifier
X = np.random.default_rng(0).normal(size=(8, 100, 2))
DeepClassifier(epochs=1).fit(X, np.arange(8) % 2)
"""


def test_a_network_survives_a_move_and_its_neighbours_edits_but_not_its_own(tmp_path):
    root = shutil.copytree(Path(cache.__file__).parents[1], tmp_path / "ecglib")

    def networks_after(old="", new=""):
        for file in root.glob("models/deep/*.py"):
            if old and old in (text := file.read_text(encoding="utf-8")):
                file.write_text(text.replace(old, new), encoding="utf-8")
        subprocess.run([sys.executable, "-c", TRAINING], cwd=tmp_path, check=True)
        return len(list(cache_home().glob("trained_weights/*.result")))

    assert networks_after() == 1
    (root / "models/deep/network.py").rename(root / "models/deep/resnet.py")
    with (root / "models/deep/training.py").open("a") as file:
        file.write("def neighbour():\n    return 1\n")
    assert networks_after("deep.network", "deep.resnet") == 1
    assert networks_after("HEAD_WEIGHTS = (1.0, 0.3)", "HEAD_WEIGHTS = (1.0, 0.4)") == 2


def test_a_chapter_that_uses_one_name_of_a_module_depends_on_that_one(monkeypatch):
    source = "from ecglib.features import hermite" + CHAPTER.replace("scale", "hermite.WIDTH")
    before = cache.fingerprint(chapter(source))
    monkeypatch.setattr(hermite, "RR_HISTORY", 3)
    assert cache.fingerprint(chapter(source)) == before
    assert chapter(source)(1) == 8
    monkeypatch.setattr(hermite, "WIDTH", 5)
    assert chapter(source)(1) == 5
    monkeypatch.undo()
    assert chapter(source)(1) == 8


@pytest.mark.filterwarnings("error")
def test_a_function_inside_another_packages_object_counts():
    source = "import numpy as np" + CHAPTER.replace("def helper", "@np.vectorize\ndef helper")
    source += "helper = np.array([helper], object)"
    source = source.replace("helper(x) **", "helper[0](x) **")
    assert chapter(source)(3) == 6
    assert chapter(source.replace("x * scale", "x + scale"))(3) == 5


def test_the_files_that_a_step_read_count_even_through_another_step(tmp_path, capsys):
    source = CHAPTER.replace("def helper", "@cached\ndef helper").replace(
        "x * scale", "len(open(x).read())"
    )
    labels = tmp_path / "labels.csv"
    labels.write_text("a,b")
    assert chapter(source)(str(labels)) == chapter(source)(str(labels)) == 3
    assert chapter(source)(str(labels), power=2) == 9  # of which the inner step was stored
    assert capsys.readouterr().out.count("computing") == 2
    labels.write_text("a,bc")
    assert [chapter(source)(str(labels), power) for power in (1, 2)] == [4, 16]


def test_a_new_file_in_a_folder_that_was_listed_counts(tmp_path):
    source = "import os" + CHAPTER.replace("x * scale", "len(os.listdir(x))")
    (folder := tmp_path / "ecgs").mkdir()
    os.utime(folder, (0, 0))
    assert chapter(source)(str(folder)) == 0
    (folder / "a.csv").touch()
    assert chapter(source)(str(folder)) == 1


def test_what_cannot_be_compared_is_computed_again(capsys):
    source = CHAPTER.replace("x * scale", "next(scale)")
    numbers = (number for number in (4, 5))
    with pytest.warns(UserWarning, match="not cached, because a generator"):
        assert [chapter(source, numbers)(0), chapter(source, numbers)(0)] == [4, 5]


def test_a_constant_that_compiled_code_has_frozen_stops_the_step(monkeypatch):
    monkeypatch.setattr(peaks, "LOOK_BACK", 2.0)
    with pytest.raises(RuntimeError, match="LOOK_BACK was changed at run time"):
        cache.fingerprint(detect_beats)


@pytest.mark.parametrize("damage", [lambda b: b[:-2], lambda b: b[:-1] + b"?", lambda b: b""])
def test_damaged_waveforms_are_written_again(damage):
    whole = simulate_ptbxl(3).signals()
    store = simulate_ptbxl(3).store
    store.write_bytes(damage(store.read_bytes()))
    os.utime(store, (0, 0))
    assert np.array_equal(simulate_ptbxl(3).signals(), whole)


def test_using_an_optimiser_is_no_change_to_it():
    namespace = {"__name__": "__main__"}
    source = "import torch\nclass Own(torch.optim.SGD):\n    def step(self): return {}"
    exec(source.format(1), namespace)
    before = cache.fingerprint(namespace["Own"])
    exec("Own([torch.zeros(1)])", namespace)
    assert cache.fingerprint(namespace["Own"]) == before
    exec(source.format(2) + "\nOwn([torch.zeros(1)])", namespace)
    assert cache.fingerprint(namespace["Own"]) != before


def test_a_damaged_entry_is_recomputed():
    chapter()(3)
    (entry,) = cache_home().rglob("*.result")
    entry.write_bytes(entry.read_bytes()[:5])
    with pytest.warns(UserWarning, match="Recomputing"):
        assert chapter()(3) == 6


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    target = tmp_path / "result"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(target) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
