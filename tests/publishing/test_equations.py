"""An edit to any numbered equation of the four papers moves a result of the quick run."""

import json
import re
import subprocess
import sys
from functools import cache

import pytest

from ecglib.publishing.chapters import chapter_path

# The cells in order, until a kept table differs from those that are given.
UNTIL_IT_MOVES = """
import json, sys
from IPython.core.interactiveshell import InteractiveShell
from ecglib.publishing.chapters import as_notebook

source, parameters, before = json.load(sys.stdin)
shell = InteractiveShell.instance()
for cell in as_notebook(source.encode()).cells:
    tags = set(cell.metadata.get("tags", []))
    if cell.cell_type == "code" and not tags & {"display", "solution"}:
        if "run.finish(" in cell.source:
            break
        shell.run_cell(cell.source).raise_error()
        shell.user_ns.update(parameters if "parameters" in tags else {})
        tables = shell.user_ns["run"]._own["tables"] if "run" in shell.user_ns else {}
        if before and any(tables[name] != before[name] for name in tables):
            break
print("\\n" + json.dumps(tables))
"""
TRAINS = {"train": True, "methods": "AUX"}
EDITS = {
    "linh_hermite_tsk": [
        ("np.where(peaks > 0, peaks, 1)", "np.where(peaks > 0, np.sqrt(peaks), 1)"),
        ("np.exp(-(t**2) / 2)", "np.exp(-(t**2) / 3)"),
        ("windows @ np.linalg.pinv(basis).T", "windows**3 @ np.linalg.pinv(basis).T"),
        ("(volume * np.linalg.inv(covariance))", "np.eye(len(centre))"),
        ("** (1 / (m - 1))", "** (1 / m)"),
        ("centre = weights @ points", "centre = 0.9 * weights @ points"),
        ("[share[:, None] * with_constant", "[share[:, None] ** 2 * with_constant"),
        ("rcond=1e-10", "rcond=1e-2"),
        ("return 1 - outputs.max(axis=1)", "return outputs.min(axis=1)"),
    ],
    "de_chazal_lda": [
        ("butter(4, 40,", "butter(4, 20,"),
        ("np.rint(times * fs)", "np.rint(0.8 * times * fs)"),
        ("residuals = X - means[class_of_row]", "residuals = X - X.mean(axis=0) / 2"),
        ("alpha * np.eye(len(covariance))", "alpha * np.diag(np.diag(covariance))"),
        ("offsets = np.log(priors) - ", "offsets = -"),
        ("return probabilities.mean(axis=0)", "return probabilities[-1]"),
        ("alphas[right == right.max()].max()", "alphas[right == right.min()].max()"),
    ],
    "holst_error_estimate": [
        ("np.array([1, 3, 5]) // 6", "np.array([1, 2, 3]) // 6"),
        # The chapter stops unless these two still agree on one ECG.
        ("+ second[:, -1])", "+ second[:, -1] + 1)"),
        ("(1 - outputs) / len(X)", "(1 - outputs) / len(X) ** 0.5"),
        ("return momentum * last_step - rate", "return -rate"),
        ("mean_errors / np.sqrt(sizes)", "mean_errors"),
        ("nearest) / temperature)", "nearest) / (10 * temperature))"),
        ("return assignments @ limits", "return limits[assignments.argmin(axis=1)]"),
    ],
    "vranken_uncertainty": [
        ("self.near = branch(spacing=1)", "self.near = branch(spacing=2)", TRAINS),
        ("still_to_learn**gamma", "still_to_learn ** (2 * gamma)", TRAINS),
        ("torch.randn(100, *logits.shape", "torch.randn(1, *logits.shape", TRAINS),
        ("return logits.var(axis=0, ddof=1)", "return np.ptp(logits, axis=0)"),
        ("+ (p * (1 - p)).mean(axis=0)", "- (p * (1 - p)).mean(axis=0)"),
    ],
}


def source_of(chapter):
    return chapter_path(chapter).read_text("utf-8")


def tables_of(source, parameters, before=None):
    # Any difference between two networks shows after a few steps.
    given = json.dumps([source.replace('"quick": 26_000', '"quick": 1000'), parameters, before])
    command = [sys.executable, "-c", UNTIL_IT_MOVES]
    done = subprocess.run(command, input=given, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return json.loads(done.stdout.splitlines()[-1])


@cache
def unedited(chapter, trains):
    return tables_of(source_of(chapter), TRAINS if trains else {})


@pytest.mark.parametrize("chapter", EDITS)
def test_each_equation_has_an_edit_in_the_cell_below_it(chapter):
    cells = source_of(chapter).split("\n# %%")
    below = [cells[n + 1] for n, cell in enumerate(cells) if re.search(r"\\tag\{", cell)]
    for cell, (old, *_) in zip(below, EDITS[chapter], strict=True):
        assert old in cell


@pytest.mark.real_data
@pytest.mark.equations
@pytest.mark.parametrize(
    ("chapter", "number"),
    [
        pytest.param(name, n + 1, marks=pytest.mark.xdist_group(name))
        for name in EDITS
        for n in range(len(EDITS[name]))
    ],
)
def test_an_edit_moves_a_result(chapter, number):
    old, new, *trains = EDITS[chapter][number - 1]
    before = unedited(chapter, bool(trains))
    after = tables_of(source_of(chapter).replace(old, new), TRAINS if trains else {}, before)
    moved = [name for name in after if after[name] != before[name]]
    assert set(moved) - {"effort"}


@pytest.mark.real_data
@pytest.mark.equations
@pytest.mark.parametrize(
    "chapter", [pytest.param(k, marks=pytest.mark.xdist_group(k)) for k in EDITS]
)
def test_without_an_edit_nothing_moves(chapter):
    before = unedited(chapter, False)
    assert tables_of(source_of(chapter), {}, before) == before
