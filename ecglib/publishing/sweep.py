"""One chapter at several values of its parameters, as one table of headline figures."""

import itertools
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from ecglib.evaluation.bootstrap import named
from ecglib.publishing.build import plan_runs
from ecglib.publishing.execution import BuildError, executed_aside, side_by_side, usable_cores
from ecglib.publishing.results import stored_in_notebook


def sweep(
    chapter: str, values: Mapping[str, Sequence[Any]], jobs: int | None = None
) -> pd.DataFrame:
    """Run a chapter for every combination of some parameters' values. No page is rendered.

    Args:
        jobs: Runs at a time. By default, one for each core.

    Returns:
        A row for each run: the parameters, whether its ``ECGs`` were real or simulated, its
        ``size``, and its headline figures. A figure that can be compared with the baseline also has
        columns for ``before``, the ``change`` with its interval, and the ``verdict``. If any run
        fails, a column ``failure`` says why.
    """
    if "record" in values:
        raise ValueError("A sweep records nothing. Use `ecglib reference` for that.")
    plans = [
        plan_runs([chapter], dict(zip(values, map(str, combination), strict=True))).popitem()
        for combination in itertools.product(*values.values())
    ]
    rows = [dict(parameters) for _, parameters in plans]
    tasks = [partial(_fill_in, name, row) for (name, _), row in zip(plans, rows, strict=True)]
    side_by_side(tasks, jobs or usable_cores())
    return pd.DataFrame(rows)


def _fill_in(chapter: str, row: dict[str, Any]) -> None:
    try:
        with executed_aside(chapter, dict(row)) as folder:
            results = stored_in_notebook(folder / f"{chapter}.ipynb")
    except BuildError as error:
        row["failure"] = " ".join(str(error).split())
        return
    if not results:
        raise ValueError(f"{chapter} has no headline figures to sweep.")
    row["ECGs"] = "real" if results["real"] else "simulated"
    row["size"] = "full" if results["full"] else "quick"
    for name, value in results["headline"].items():
        row[f"{name} (result)" if name in row else name] = value
    for name, change in results["changes"].items():
        row[f"{name} before"] = results["baseline"][name]
        row |= named(f"{name} change", change) | {f"{name} verdict": change["verdict"]}
