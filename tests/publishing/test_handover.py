"""A chapter starts from stored predictions only while they are what its code would make."""

import pytest
from click.testing import CliRunner

from ecglib.cli import main
from ecglib.publishing.execution import execute
from ecglib.publishing.results import read_notebook
from ecglib.publishing.sweep import sweep

TRAINS = """
import os
import numpy as np
import pandas as pd
from ecglib.evaluation import Predictions
from ecglib.publishing.run import Run
run = Run("tiny", globals(), [])

def make():
    with open(os.environ["TRAININGS"], "a") as log:
        log.write("x")
    return {"test": Predictions("a", pd.DataFrame(index=[1]), np.full((1, 1, 1, 1), 2.0 * n_rules))}

# %%
run.finish(score=round(run.predictions("one", make)["test"].logits.item()) + 0)
"""
TWO_MODELS = """
import numpy as np
import pandas as pd
from ecglib.evaluation import Predictions
from ecglib.publishing.run import Run
run = Run("tiny", globals(), [])
size = run.sizes(ecgs={"quick": 2, "full": 5})

def constant(logit):
    logits = np.full((1, 1, size.ecgs, 1), logit)
    return {"test": Predictions("a", pd.DataFrame(index=range(size.ecgs)), logits)}

def first():
    return constant(1.0)

def second():
    return constant(2.0)

# %%
run.summary("Two models.")
made = run.paired_predictions({"first": [first], "second": [second]})
run.finish(**{name: len(parts["test"].ecgs) for name, parts in made.items()})
"""


@pytest.fixture
def chapter(tiny_book, commit, monkeypatch, request):
    monkeypatch.setenv("TRAININGS", str(tiny_book / "notebooks/trainings"))
    file, code = tiny_book / "notebooks/tiny.py", getattr(request, "param", TRAINS)
    file.write_text(file.read_text().replace('task = "a"', "train = False") + code)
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


def ecgs_of(chapter):
    execute("tiny", {}, out := chapter.parents[1] / "out")
    return list(read_notebook(out / "tiny.ipynb")["headline"].values())


@pytest.mark.parametrize("chapter", [TWO_MODELS], indirect=True, ids=["two models"])
def test_two_models_are_never_compared_at_different_sizes(chapter):
    assert ecgs_of(chapter) == [5, 5]
    edited = chapter.read_text().replace(
        '"second": [second]', '"second": [second], "third": [first]'
    )
    chapter.write_text(edited)
    assert ecgs_of(chapter) == [5, 5, 5]
    chapter.write_text(edited.replace("constant(2.0)", "constant(3.0)"))
    assert ecgs_of(chapter) == [2, 2, 2]
