"""Python source reduced to what can change a result, in a form that every Python 3 agrees on."""

import ast
from collections.abc import Iterator

Function = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
Comprehension = ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp
# Calls whose words only reach a person, with the number of first arguments that still count.
_SPEAKING = {"warnings.warn": 0, "warn": 0, "progress": 1, "parallel_map": 2, "map_records": 2}


class Bare(ast.NodeTransformer):
    """Removes imports, docstrings and annotations."""

    def visit(self, node: ast.AST) -> ast.AST:
        match node:
            case ast.Import() | ast.ImportFrom() | ast.Expr(value=ast.Constant()):
                return ast.Pass()
            case ast.FunctionDef():
                node.returns = None
            case ast.arg():
                node.annotation = None
            case ast.AnnAssign():  # which a dataclass needs, whatever it says
                node.annotation = ast.Constant(None)
            case ast.JoinedStr():  # some versions of Python leave empty pieces in an f-string
                node.values = [part for part in node.values if getattr(part, "value", None) != ""]
        return self.generic_visit(node)


class WithoutMessages(ast.NodeTransformer):
    """Removes the words of errors, warnings and progress bars. Their conditions stay."""

    def visit(self, node: ast.AST) -> ast.AST:
        match node:
            case ast.Raise(exc=ast.Call() as error):
                error.args, error.keywords = [], []
            case ast.Assert():
                node.msg = None
            case ast.Call() if ast.unparse(node.func) in _SPEAKING:
                node.args = node.args[: _SPEAKING[ast.unparse(node.func)]]
        return self.generic_visit(node)


def imported_names(node: ast.AST) -> Iterator[tuple[str, str]]:
    """Each name that an import statement binds, with the dotted name that it stands for."""
    if isinstance(node, ast.Import):
        for alias in node.names:
            package = alias.name.partition(".")[0]
            yield (alias.asname, alias.name) if alias.asname else (package, package)
    elif isinstance(node, ast.ImportFrom):
        for alias in node.names:
            yield alias.asname or alias.name, f"{node.module}.{alias.name}".removesuffix(".*")


def bound_names(node: ast.AST) -> Iterator[str]:
    """The names that some code defines or assigns in its own scope, apart from imports."""
    if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
        yield node.name
    elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
        yield node.id
    elif not isinstance(node, ast.comprehension | ast.Lambda):
        if isinstance(node, ast.ExceptHandler) and node.name:
            yield node.name
        for child in ast.iter_child_nodes(node):
            yield from bound_names(child)


def global_reads(node: ast.AST, local: frozenset[str] = frozenset()) -> Iterator[ast.Name]:
    """Each place at which some code reads a name that is no local variable."""
    if isinstance(node, ast.Name):
        if node.id not in local and not isinstance(node.ctx, ast.Store):
            yield node
        return
    if isinstance(node, ast.AugAssign) and isinstance(node.target, ast.Name):
        if node.target.id not in local:
            yield node.target
        yield from global_reads(node.value, local)
        return
    inner = local | _own_variables(node)
    for child in ast.iter_child_nodes(node):
        # Defaults and decorators are computed outside the function.
        is_outside = isinstance(child, ast.arguments) or child in getattr(
            node, "decorator_list", []
        )
        yield from global_reads(child, local if is_outside else inner)
    if isinstance(node, Comprehension):  # and so is the first thing that is looped over
        yield from global_reads(node.generators[0].iter, local)


def _own_variables(node: ast.AST) -> set[str]:
    if isinstance(node, Comprehension):
        return {name for loop in node.generators for name in bound_names(loop.target)}
    if not isinstance(node, Function):
        return set()
    body = node.body if isinstance(node.body, list) else [node.body]
    arguments = {part.arg for part in ast.walk(node.args) if isinstance(part, ast.arg)}
    assigned = {name for statement in body for name in bound_names(statement)}
    shared = [part.names for part in ast.walk(node) if isinstance(part, ast.Global)]
    return (arguments | assigned).difference(*shared)
