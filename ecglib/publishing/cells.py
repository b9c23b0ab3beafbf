"""Which of a chapter's code can move a result.

A method cell has no tag, and an experiment cell has the tag ``experiment``. Both count. A cell
tagged ``display`` does not, unless it does more than display.
"""

import ast
from collections.abc import Collection, Iterable

from ecglib import syntax
from ecglib.publishing.chapters import as_notebook

DISPLAY = "display"
# Calls that only show something, and those of which only the first two arguments count.
_SHOWING = ("say", "run.say", "run.summary", "run.opening", "run.table", "run.chart")
_KEEPING = ("run.keep", "run.compare", "run.figure")
_FINISHING = ("run.uses", "run.finish")


def parse_cell(source: str) -> ast.Module:
    """A cell may hold IPython's magics, which are no Python until they are translated."""
    try:
        return ast.parse(source)
    except SyntaxError:
        from IPython.core.inputtransformer2 import TransformerManager

        return ast.parse(TransformerManager().transform_cell(source))


def all_code(source: bytes) -> ast.Module:
    """Every code cell of a chapter, as one script."""
    cells = [cell for cell in as_notebook(source).cells if cell.cell_type == "code"]
    return ast.Module([line for cell in cells for line in parse_cell(cell.source).body], [])


def code_that_counts(source: bytes) -> ast.Module:
    """The same without the display cells, the captions and the drawing."""
    cells = [cell for cell in as_notebook(source).cells if cell.cell_type == "code"]
    trees = [_WithoutDisplay().visit(parse_cell(cell.source)) for cell in cells]
    counts = [DISPLAY not in cell.metadata.get("tags", []) for cell in cells]
    while True:
        counted = [tree for tree, does in zip(trees, counts, strict=True) if does]
        needed = {name.id for tree in counted for name in syntax.global_reads(tree)}
        more = [
            does or _has_an_effect(tree, needed) for tree, does in zip(trees, counts, strict=True)
        ]
        if more == counts:
            break
        counts = more
    imports = [
        line
        for tree in trees
        for line in tree.body
        if isinstance(line, ast.Import | ast.ImportFrom)
    ]
    return ast.Module([*imports, *(line for tree in counted for line in tree.body)], [])


def code_behind(source: bytes, functions: Iterable[str]) -> ast.Module:
    """Those of a chapter's statements on which some of its functions depend at full size."""
    statements = code_that_counts(source).body
    imported = {name for line in statements for name, _ in syntax.imported_names(line)}
    needed = set(functions)
    while True:
        kept = [line for line in statements if changes_any(line, needed, imported)]
        reads = {name.id for line in kept for name in syntax.global_reads(line)}
        if reads <= needed:
            break
        needed |= reads
    nodes = [node for line in kept for node in ast.walk(line)]
    attributes = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    for node in nodes:
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "run.sizes":
            node.keywords = [_full_size(word) for word in node.keywords if word.arg in attributes]
    imports = [line for line in statements if isinstance(line, ast.Import | ast.ImportFrom)]
    return ast.Module([*imports, *kept], [])


def changes_any(
    statement: ast.stmt, names: Collection[str], imported: Collection[str] | None = None
) -> bool:
    """Whether a statement gives one of these names a value, changes that, or patches a module.

    Without the ``imported`` names, setting any attribute counts as a patch.
    """
    if not set(syntax.bound_names(statement)).isdisjoint(names):
        return True
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return False
    for node in ast.walk(statement):
        if isinstance(node, ast.Attribute | ast.Subscript) and not isinstance(node.ctx, ast.Load):
            may_be_a_module = isinstance(node, ast.Attribute) and imported is None
            if may_be_a_module or _root(node) in (*names, *(imported or ())):
                return True
        # A call that stands alone is made for its effect.
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
            called = node.value.func
            is_method = isinstance(called, ast.Attribute) and _root(called) != "run"
            if (is_method and _root(called) in names) or _root(called) in ("setattr", "reload"):
                return True
    return False


def _full_size(word: ast.keyword) -> ast.keyword:
    if isinstance(word.value, ast.Dict):
        keys = [getattr(key, "value", None) for key in word.value.keys]
        word.value = dict(zip(keys, word.value.values, strict=True)).get("full", word.value)
    return word


def _has_an_effect(cell: ast.Module, needed: set[str]) -> bool:
    """Whether a display cell keeps a table, or changes something that the experiment reads."""
    own = set(syntax.bound_names(cell))
    if own & needed:
        return True
    for node in ast.walk(cell):
        if isinstance(node, ast.Call) and ast.unparse(node.func) in (*_KEEPING, *_FINISHING):
            return True
    for statement in cell.body:
        if isinstance(statement, ast.FunctionDef):
            continue
        for node in ast.walk(statement):
            is_part = isinstance(node, ast.Attribute | ast.Subscript)
            if is_part and not isinstance(node.ctx, ast.Load) and _root(node) not in own:  # type: ignore[attr-defined]
                return True
        # A call that stands alone is made for its effect.
        is_call = isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Call)
        if is_call and _root(statement.value) not in (*own, "display", "print"):  # type: ignore[attr-defined]
            return True
    return False


def _root(node: ast.AST) -> str:
    """The name with which ``a.b[c].d()`` begins."""
    while isinstance(node, ast.Attribute | ast.Subscript | ast.Call):
        node = node.func if isinstance(node, ast.Call) else node.value
    return node.id if isinstance(node, ast.Name) else ""


class _WithoutDisplay(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = ast.unparse(node.func)
        if name in _SHOWING or name.startswith("charts."):
            return ast.Constant(None)
        if name in _KEEPING:
            node.args = node.args[:2]
            node.keywords = [word for word in node.keywords if word.arg in ("name", "table")]
        # A chapter's own function may pass a caption on.
        node.keywords = [word for word in node.keywords if word.arg != "caption"]
        return self.generic_visit(node)
