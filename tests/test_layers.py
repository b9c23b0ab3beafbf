"""Imports point one way, and the tests mirror the library."""

import ast
from pathlib import Path

import ecglib

ROOT = Path(ecglib.__file__).parent
ORDER = """storage cache threads workers progress compiling record io signal datasets features
models confidence evaluation trained charts interpret audit publishing
cli""".split()  # noqa: SIM905
PAPERS_TIER = ["signal", "features", "models", "confidence", "evaluation"]  # and datasets


def imported(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "relative imports would hide from this test"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def upward_imports(layer, source):
    layers = [name.split(".")[1] for name in imported(source) if name.startswith("ecglib.")]
    return [other for other in layers if ORDER.index(other) > ORDER.index(layer)]


def test_no_module_imports_a_later_layer():
    for file in set(ROOT.rglob("*.py")) - set(ROOT.glob("__*.py")):
        layer = Path(file.relative_to(ROOT).parts[0]).stem
        assert upward_imports(layer, file.read_text(encoding="utf-8")) == [], file


def test_of_the_papers_tier_only_datasets_reads_files():
    for file in (file for layer in PAPERS_TIER for file in (ROOT / layer).rglob("*.py")):
        names = imported(file.read_text(encoding="utf-8"))
        assert [name for name in names if name.startswith("ecglib.io")] == [], file


def test_every_spelling_of_an_upward_import_is_seen():
    source = "import ecglib.cli\nfrom ecglib import charts\ndef f():\n from ecglib.io.read import x"
    assert upward_imports("record", source) == ["cli", "charts", "io"]


def test_every_package_has_a_folder_of_tests():
    packages = [file.parent.relative_to(ROOT) for file in ROOT.rglob("__init__.py")]
    packages.remove(Path("cli"))  # each command is tested with its tool
    assert [p for p in packages if not any((Path(__file__).parent / p).glob("test_*.py"))] == []
