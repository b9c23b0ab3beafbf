import os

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
