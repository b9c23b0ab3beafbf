import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from ecglib import cache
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
    root = shutil.copytree(Path(cache.__file__).parent, tmp_path / "ecglib")

    def networks_after(old="", new=""):
        for file in root.glob("models/deep/*.py"):
            if old and old in (text := file.read_text(encoding="utf-8")):
                file.write_text(text.replace(old, new), encoding="utf-8")
        subprocess.run([sys.executable, "-c", TRAINING], cwd=tmp_path, check=True)
        return len(list(cache_home().glob("trained_weights/*.joblib")))

    assert networks_after() == 1
    (root / "models/deep/network.py").rename(root / "models/deep/resnet.py")
    with (root / "models/deep/training.py").open("a") as file:
        file.write("def neighbour():\n    return 1\n")
    assert networks_after("deep.network", "deep.resnet") == 1
    assert networks_after("HEAD_WEIGHTS = (1.0, 0.3)", "HEAD_WEIGHTS = (1.0, 0.4)") == 2


def test_a_chapter_that_uses_one_function_of_a_module_depends_on_that_one(monkeypatch):
    asked = []
    monkeypatch.setattr(cache, "library_code", asked.append)
    cache.fingerprint(
        chapter(
            "from ecglib.features import hermite" + CHAPTER.replace("x * scale", "hermite.WIDTH")
        )
    )
    assert "ecglib.features.hermite.WIDTH" in asked and "ecglib.features.hermite" not in asked


def test_a_damaged_entry_is_recomputed():
    chapter()(3)
    (entry,) = cache_home().rglob("*.joblib")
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
