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


def test_library_code_is_followed_through_imports(tmp_path, monkeypatch):
    (tmp_path / "ecglib").mkdir()
    (tmp_path / "ecglib/outer.py").write_text("from ecglib.inner import LIMIT")
    monkeypatch.setattr(cache, "_ROOT", tmp_path)
    digests = []
    for text in ['"""Old."""\nLIMIT = 1', '"""New."""\nLIMIT = 1  # why', '"""New."""\nLIMIT = 2']:
        (tmp_path / "ecglib/inner.py").write_text(text)
        digests.append(cache.library_code.__wrapped__("ecglib.outer"))
    assert digests[0] == digests[1] != digests[2]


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
