"""The files in ``book/results``: the aggregate tables of each chapter's reference run."""

import json
import os
import platform
import re
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock

from ecglib.storage import atomic_path, book_home

FORMAT_VERSION = 1


def results_path(chapter: str) -> Path:
    """Where a chapter's reference run is recorded."""
    return book_home() / "book" / "results" / f"{chapter}.json"


def read_results(chapter: str) -> dict[str, Any]:
    """A chapter's recorded ``headline``, ``provenance`` and ``tables``, and its ``variants``."""
    path = results_path(chapter)
    if not path.exists():
        return {"format_version": FORMAT_VERSION, "chapter": chapter, "variants": {}}
    try:
        results = json.loads(path.read_text(encoding="utf-8-sig"))
        found = results["format_version"]
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is not a results file in UTF-8 JSON ({error!r}).") from error
    if found != FORMAT_VERSION:
        raise ValueError(f"{path} has format {found!r}; this ecglib reads {FORMAT_VERSION}.")
    return results


def write_results(chapter: str, variant: str, run: dict[str, Any]) -> None:
    """Replace one run in a chapter's file. The main run has the variant ``""``."""
    path = results_path(chapter)
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        results = read_results(chapter)
        variants = results.pop("variants")
        if variant:
            variants[variant] = run
        results |= {**({} if variant else run), "variants": dict(sorted(variants.items()))}
        text = json.dumps(plain(results), indent=1, ensure_ascii=False, allow_nan=False)
        # A table row on each line keeps diffs readable.
        text = re.sub(r"\[\n[^\[\]{}]*\]", lambda row: re.sub(r"\n *", "", row[0]), text)
        with atomic_path(path) as scratch:
            scratch.write_text(text + "\n", encoding="utf-8")


def recorded_run(chapter: str, variant: str = "") -> dict[str, Any]:
    """The ``headline``, ``provenance`` and ``tables`` of one run. Empty if it is not recorded."""
    results = read_results(chapter)
    if variant:
        return results["variants"].get(variant, {})
    return {key: results[key] for key in ("headline", "provenance", "tables") if key in results}


def read_notebook(path: str | Path) -> dict[str, Any]:
    """Read the results of a chapter that papermill, Jupyter or ``ecglib book`` has run.

    Returns:
        ``chapter``; ``parameters``; ``real``, which is False if the ECGs were simulated;
        ``headline``, the main figures by name; ``tables``, a DataFrame for each name;
        ``baseline``, the main figures before any edit or parameter, or None; and ``changes``,
        the ``value``, ``low``, ``high`` and ``verdict`` of each figure's paired difference.
    """
    results = stored_in_notebook(Path(path))
    if "tables" not in results:
        raise ValueError(f"{path} holds no results. Did the chapter run to its last cell?")
    return {key: results[key] for key in ("chapter", "parameters", "real", "headline")} | {
        "tables": {name: decode_table(table) for name, table in results["tables"].items()},
        "baseline": results.get("baseline"),
        "changes": results.get("changes", {}),
    }


def stored_in_notebook(path: Path) -> dict[str, Any]:
    """What ``Run.finish`` left in an executed notebook, or nothing."""
    try:
        cells = json.loads(path.read_bytes())["cells"]
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is not a notebook ({error!r}).") from error
    for cell in reversed(cells):
        for output in cell.get("outputs", []):
            stored = output.get("metadata", {}).get("text/html", {}).get("run")
            if stored:
                return stored
    return {}


def encode_table(table: pd.DataFrame) -> dict[str, Any]:
    """A table as JSON values. Row labels are kept, unless they are only unnamed numbers."""
    levels = [table.index.get_level_values(n) for n in range(table.index.nlevels)]
    table = table.rename_axis([_level_name(level, n) for n, level in enumerate(levels)])
    index = [name for name in table.index.names if name]
    flat = table.reset_index() if index else table
    rows = flat.astype(object).to_numpy().tolist()
    return {"index": index, "columns": list(map(str, flat.columns)), "rows": plain(rows)}


def decode_table(stored: dict[str, Any]) -> pd.DataFrame:
    """An entry of a results file's ``tables`` as a DataFrame, with NaN for a missing value."""
    rows = [[np.nan if value is None else value for value in row] for row in stored["rows"]]
    table = pd.DataFrame(rows, columns=stored["columns"])
    return table.set_index(stored["index"]) if stored["index"] else table


def environment() -> dict[str, Any]:
    """The hardware, and the versions that can move a result."""
    cpuinfo = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else []
    packages = ["numpy", "scipy", "scikit-learn", "numba", "torch"]
    return {
        "hardware": f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores",
        "software": {"python": platform.python_version(), **{p: version(p) for p in packages}},
    }


def plain(value: Any) -> Any:
    """The value in JSON's own types, with six significant digits."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return float(f"{value:.6g}") if np.isfinite(value) else None
    return value


def _level_name(level: pd.Index, number: int) -> Any:
    if level.name or pd.api.types.is_integer_dtype(level):
        return level.name
    return f"row {number + 1}" if number else "row"
