import ast
import os
from types import SimpleNamespace

import pytest

# The tests run two at a time, and threads would only fight over the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def private_folders(request, tmp_path, monkeypatch):
    """Keep tests away from the user's data and cache, unless they ask for real data."""
    for variable in ("ECGLIB_BUILDING", "ECGLIB_DEVICE"):
        monkeypatch.delenv(variable, raising=False)
    if not request.node.get_closest_marker("real_data"):
        monkeypatch.setenv("ECGLIB_DATA", str(tmp_path / "data"))
        monkeypatch.setenv("ECGLIB_CACHE", str(tmp_path / "cache"))


@pytest.fixture(scope="session")
def written_in():
    """Gives the functions of a chapter's method cells, with their imports and these constants."""
    from ecglib.publishing.chapters import read_chapter
    from ecglib.publishing.edits import parse_cell

    def definitions(chapter, *constants, tags=([], ["parameters"]), **given):
        namespace = dict(given)
        for cell in read_chapter(chapter).cells:
            own_tags = cell.metadata.get("tags", [])
            if cell.cell_type != "code" or own_tags not in tags:
                continue
            for line in parse_cell(cell.source).body:
                is_constant = isinstance(line, ast.Assign) and (
                    own_tags == ["parameters"] or ast.unparse(line.targets[0]) in constants
                )
                is_function = isinstance(line, ast.FunctionDef | ast.ClassDef)
                if is_constant or is_function or isinstance(line, ast.Import | ast.ImportFrom):
                    try:
                        exec(compile(ast.Module([line], []), chapter, "exec"), namespace)
                    except NameError:  # a default that comes from the data
                        assert is_function
        return namespace

    return definitions


@pytest.fixture(scope="session")
def variations(written_in):
    """The changes that the chapter on rhythm models makes to its recordings."""
    return SimpleNamespace(**written_in("rhythm_models", tags=[["hide-input"]]))
