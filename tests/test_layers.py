"""Imports point one way."""

import ast
from pathlib import Path

import ecglib

ORDER = """storage cache progress record io datasets signal features models online confidence
evaluation trained interpret wording batch charts chapters results drift run build report cli"""


def test_no_module_imports_one_below_it():
    rank = {name: number for number, name in enumerate(ORDER.split())}
    root = Path(ecglib.__file__).parent
    upwards = [
        f"{file.relative_to(root)} imports {node.module}"
        for file in root.rglob("[!_]*.py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom)
        and node.module.startswith("ecglib.")
        and rank[node.module.split(".")[1]] > rank[Path(file.relative_to(root).parts[0]).stem]
    ]
    assert upwards == []
