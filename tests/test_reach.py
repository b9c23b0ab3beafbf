import ast

import pytest

from ecglib import cache, reach

LIBRARY = {
    "__init__": "",
    "steps": '''
import numpy as np
from ecglib import parts
from ecglib.parts import Scaler

def step(x: int):
    """Documented."""
    from ecglib.lazy import late
    neighbour = Scaler().apply(x)
    return np.sqrt(parts.helper(neighbour)) + late()

def neighbour():
    return 1
''',
    "parts": """
TABLE = {"a": 1}
TABLE |= {"b": 2}
UNUSED = 3

def helper(x):
    return x * TABLE["b"]

def spare():
    return UNUSED

class Scaler:
    def apply(self, x):
        return x / 4
""",
    "lazy": "def late():\n    return shipped(), 5\ndef shipped():\n    return 0",
}


@pytest.fixture
def library(tmp_path, monkeypatch):
    root = tmp_path / "ecglib"
    (root / "pretrained").mkdir(parents=True)

    def write(old="", new="", weights="1", **modules):
        assert old in "".join(LIBRARY.values())
        for name, text in (LIBRARY | modules).items():
            (root / f"{name}.py").write_text(text.replace(old, new))
        (root / "pretrained/a.npz").write_text(weights)
        monkeypatch.setattr(reach, "ROOT", root)
        return cache.library_code("ecglib.steps.step")

    return write


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("np.sqrt", "np.exp"),
        ("import numpy as np", "import cupy as np"),
        ("x * TABLE", "x + TABLE"),
        ('"a": 1', '"a": 0'),
        ('"b": 2', '"b": 0'),
        ("UNUSED = 3", "UNUSED = 3\nTABLE.update(b=0)"),
        ("x / 4", "x / 5"),
        (", 5", ", 6"),
    ],
)
def test_an_edit_that_is_reached_counts(library, old, new):
    assert library() != library(old, new)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("Documented.", "Reworded."),
        ("x: int", "x: float"),
        ("x / 4", "x / 4  # why"),
        ("return 1", "return 2"),
        ("UNUSED = 3", "UNUSED = 4"),
        ("def spare", "import os\ndef renamed"),
    ],
)
def test_an_edit_beside_it_does_not(library, old, new):
    assert library() == library(old, new)


def test_moving_a_function_does_not_count(library):
    steps = LIBRARY["steps"].replace("parts.helper", "helper")
    steps = steps.replace("from ecglib import parts", "from ecglib.elsewhere import helper")
    before, after = LIBRARY["parts"].split("UNUSED = 3")
    moved = before + 'def helper(x):\n    return x * TABLE["b"]'
    parts = after[after.index("class") :]
    assert library() == library(steps=steps, parts=parts, elsewhere=moved)


def test_shipped_weights_count_where_they_are_read(library):
    assert library() != library(weights="2")


@pytest.mark.parametrize(
    ("script", "follows_spare"),
    [
        ("from ecglib import parts\nparts.helper(1)", False),
        ("import ecglib.parts\necglib.parts.spare()", True),
        ("from ecglib import parts\ngetattr(parts, name)()", True),
        ("from ecglib.parts import *\nspare()", True),
    ],
)
def test_a_module_that_is_used_whole_counts_whole(library, script, follows_spare):
    digests = set()
    for value in "34":
        library("UNUSED = 3", f"UNUSED = {value}")
        digests.add(reach.Library().of_script(ast.parse(script)).digest)
    assert (len(digests) == 2) == follows_spare


def test_old_names_lead_to_todays_code():
    for old in ("ecglib.models.deep.sample", "ecglib.models.network.Block", "ecglib.detect_beats"):
        assert cache.library_code(old) != cache.library_code("nothing")


def test_every_python_gives_the_same_digest():
    """These constructs are parsed or compiled differently from one version to the next."""
    script = """
from elsewhere import x
class Steps:
    def scale(self, values, *, width=2):
        return [f"{x:{width}.{2}f} {v!r}" for v in values if (lambda x: x)(v)], {x for x in x}
"""
    assert reach.Library().of_script(ast.parse(script)).digest == "d1f378d103a45f7df101"
