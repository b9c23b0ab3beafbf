import shutil
import subprocess

import pytest

from ecglib.storage import book_home

CHAPTER = """# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Tiny

# %% tags=["parameters"]
data = "auto"
full = False
record = False
n_rules = 21
task = "a"

# %%
print(f"share {420 // n_rules}")
"""


@pytest.fixture
def commit(tmp_path):
    def commit_all():
        git = [
            "git",
            "-C",
            tmp_path / "home",
            "-c",
            "user.name=test",
            "-c",
            "user.email=t@example.org",
        ]
        if shutil.which("git"):
            for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Start"]):
                subprocess.run([*git, *step], check=True, capture_output=True)

    return commit_all


@pytest.fixture
def tiny_book(tmp_path, monkeypatch, commit):
    """A committed one-chapter book with the real configuration."""
    home = tmp_path / "home"
    for folder in ("_ext", "_static"):
        shutil.copytree(book_home() / "book" / folder, home / "book" / folder)
    for file in ("_config.yml", "book/references.bib"):
        shutil.copy(book_home() / file, home / file)
    (home / "book/start.md").write_text("# Start\n")
    (home / "_toc.yml").write_text(
        "format: jb-book\nroot: book/start\nparts:\n- chapters:\n  - file: notebooks/tiny\n"
    )
    (home / "notebooks").mkdir()
    (home / "notebooks/tiny.py").write_text(CHAPTER)
    commit()
    monkeypatch.setenv("ECGLIB_BOOK", str(home))
    return home
