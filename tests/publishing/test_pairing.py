from jupytext.config import load_jupytext_configuration_file
from jupytext.paired_paths import paired_paths

from ecglib.storage import book_home


def test_jupyterlab_pairs_a_notebook_with_its_script():
    """Its paths are relative to the folder that it serves."""
    config = load_jupytext_configuration_file(str(book_home() / "pyproject.toml"))
    notebook = "notebooks/ecg_data.ipynb"
    pairs = paired_paths(notebook, "ipynb", config.default_formats(notebook))
    assert [path for path, _ in pairs] == [notebook, "notebooks/ecg_data.py"]
