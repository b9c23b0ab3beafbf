"""A chapter starts from stored predictions only while they are what its code would make."""

import pytest
from click.testing import CliRunner

from ecglib.cli import main
from ecglib.publishing.sweep import sweep

TRAINS = """
import os
import numpy as np
import pandas as pd
from ecglib.evaluation.predictions import Predictions
from ecglib.publishing.run import Run
run = Run("tiny", globals(), [])

def make():
    with open(os.environ["TRAININGS"], "a") as log:
        log.write("x")
    return {"test": Predictions("a", pd.DataFrame(index=[1]), np.full((1, 1, 1, 1), 2.0 * n_rules))}

# %%
run.finish(score=round(run.predictions("one", make)["test"].logits.item()) + 0)
"""


@pytest.fixture
def chapter(tiny_book, commit, monkeypatch):
    monkeypatch.setenv("TRAININGS", str(tiny_book / "notebooks/trainings"))
    file = tiny_book / "notebooks/tiny.py"
    file.write_text(file.read_text().replace('task = "a"', "train = False") + TRAINS)
    (tiny_book / "book/reference.yml").write_text("- - chapter: tiny\n")
    commit()
    result = CliRunner().invoke(main, ["reference"])
    assert result.exit_code == 0, result.output
    return file


def trainings_and_score(chapter, **parameters):
    (log := chapter.with_name("trainings")).write_text("")
    values = {"full": ["False"]} | {name: [value] for name, value in parameters.items()}
    score = sweep("tiny", values)["score"].item()
    return len(log.read_text()), score


def test_only_what_training_depends_on_trains_again(chapter):
    assert trainings_and_score(chapter) == (0, 42)
    assert trainings_and_score(chapter, train="True") == (1, 42)
    assert trainings_and_score(chapter, n_rules="5") == (1, 10)
    chapter.write_text(chapter.read_text().replace("+ 0)", "+ 1)"))
    assert trainings_and_score(chapter) == (0, 43)
    chapter.write_text(chapter.read_text().replace("2.0 *", "3.0 *"))
    assert trainings_and_score(chapter) == (1, 64)
