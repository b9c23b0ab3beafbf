"""A chapter's parameters, checked before any work is done."""

import ast
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any

from ecglib.publishing.edits import parse_cell


def require(
    parameter: str,
    value: Any,
    choices: Collection[Any] = (),
    above: float | None = None,
    below: float | None = None,
) -> Any:
    """Give a parameter's value back, if it is among the choices or between the limits."""
    if choices and value not in choices:
        valid = ", ".join(map(str, choices))
        raise ValueError(f"{parameter} cannot be {value!r}: choose from {valid}.")
    if (above is not None and not value > above) or (below is not None and not value < below):
        limits = {"above": above, "below": below}
        valid = " and ".join(f"{k} {limit:g}" for k, limit in limits.items() if limit is not None)
        raise ValueError(f"{parameter} cannot be {value!r}: it must be {valid}.")
    return value


def checked_parameters(defaults: Mapping[str, Any], namespace: Mapping[str, Any]) -> dict[str, Any]:
    """Their values in a chapter's namespace. Papermill itself lets any name and any type in."""
    cells = namespace.get("In", [])
    injected = [parse_cell(cell) for cell in cells if cell.startswith("# Parameters\n")]
    for name in (name for cell in injected for name in assigned_names(cell)):
        if name not in defaults:
            raise ValueError(f"No parameter {name!r}. The valid ones: {', '.join(defaults)}.")
    values = {name: namespace.get(name, default) for name, default in defaults.items()}
    for name, default in defaults.items():
        if not _is_like(values[name], default):
            example = "True or False, with a capital letter"
            if not isinstance(default, bool):
                example = f"a value like {default!r}"
            raise ValueError(f"{name} takes {example}, not {values[name]!r}.")
    require("data", values["data"], ["auto", "real", "simulated"])
    require("seed", values.get("seed", 0), above=-1, below=2**31)
    return values


def assigned_names(cell: ast.Module) -> list[str]:
    """Those to which a cell's own lines give a value."""
    return [ast.unparse(line.targets[0]) for line in cell.body if isinstance(line, ast.Assign)]


def _is_like(value: Any, default: Any) -> bool:
    if isinstance(default, bool) or isinstance(value, bool):
        return type(value) is type(default)
    if isinstance(default, int | float):
        return isinstance(value, Integral if isinstance(default, int) else Real)
    return isinstance(value, str) or not isinstance(default, str)
