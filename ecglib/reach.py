"""Which of the library's definitions some code reaches, and a digest of exactly those.

The source is read, never imported. A digest ignores comments, docstrings, annotations and the
file that a definition stands in. A class counts as one definition.
"""

import ast
import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import CodeType

from ecglib._moved import MOVED

# These cannot change a result.
PLUMBING = ("ecglib.cache", "ecglib.reach", "ecglib.storage", "ecglib.progress")
Place = tuple[str, str]  # a module, and a name in it
_READ_BY = {"shipped": "pretrained"}  # a definition, and the folder of the package that it reads
_ON_IMPORT = ""  # stands for a module's statements that define nothing


@dataclass(frozen=True)
class Reach:
    """A digest of some code and all that it uses, and the strings that are written there."""

    digest: str
    strings: frozenset[str]


class Library:
    """The package under ``root``, as it is at this moment."""

    def __init__(self, root: Path):
        self._root = root
        self._sources = {
            ".".join(file.relative_to(root.parent).with_suffix("").parts).removesuffix(
                ".__init__"
            ): file.read_text(encoding="utf-8")
            for file in root.rglob("*.py")
        }
        self._modules: dict[str, _Module] = {}
        self._definitions: dict[Place, _Definition] = {}

    def of_names(self, names: Iterable[str], ignore: tuple[str, ...] = ()) -> Reach:
        """From dotted names, of definitions or whole modules. ``ignore`` lists modules to skip."""
        return self._follow([place for name in names for place in self._find(name)], ignore)

    def of_script(self, script: ast.Module, ignore: tuple[str, ...] = ()) -> Reach:
        """From a program that imports the library. Its own code counts too."""
        module = _Module(script)
        return self._follow([], ignore, _Definition(script.body, "", module, self))

    def _follow(
        self, pending: list[Place], ignore: tuple[str, ...], start: "_Definition | None" = None
    ) -> Reach:
        digest, numbers, strings = hashlib.sha256(), dict[Place, int](), set[str]()
        queue = [start] if start else []

        def number(places: list[Place]) -> list[int]:
            """By order of discovery, so that it does not matter where a definition lives."""
            kept = [place for place in places if not place[0].startswith(ignore)]
            for place in kept:
                if place not in numbers:
                    numbers[place] = len(numbers)
                    queue.append(self._definition(place))
            return [numbers[place] for place in kept]

        number(pending)
        for definition in queue:  # which grows
            digest.update(f"{definition.text}{number(definition.uses)}".encode())
            strings |= definition.strings
        for folder in (_READ_BY[name] for _, name in numbers if name in _READ_BY):
            for file in sorted((self._root / folder).glob("[!.]*")):
                digest.update(file.read_bytes())
        return Reach(digest.hexdigest()[:20], frozenset(strings))

    def _module(self, name: str) -> "_Module":
        if name not in self._modules:
            self._modules[name] = _Module(ast.parse(self._sources[name]))
        return self._modules[name]

    def _definition(self, place: Place) -> "_Definition":
        if place not in self._definitions:
            module = self._module(place[0])
            self._definitions[place] = _Definition(module.names[place[1]], place[0], module, self)
        return self._definitions[place]

    def _find(self, dotted: str, seen: frozenset[str] = frozenset()) -> list[Place]:
        """What a dotted name stands for: one definition, all of a module's, or none of ours."""
        name, *rest = dotted.split(".")
        if name not in self._sources or dotted in seen:
            return []
        while rest and ((inner := f"{name}.{rest[0]}") in self._sources or inner in MOVED):
            name, rest = inner if inner in self._sources else MOVED[inner], rest[1:]
        module, seen = self._module(name), seen | {dotted}
        if rest and rest[0] in module.names:
            return [(name, rest[0]), *[(name, _ON_IMPORT)] * (_ON_IMPORT in module.names)]
        own: list[Place] = []
        if rest and rest[0] in module.imports:
            others = [".".join([home, *rest[1:]]) for home in module.imports[rest[0]]]
        elif rest and name in MOVED:
            others = [".".join([MOVED[name], *rest])]
        else:
            own = [(name, each) for each in sorted(module.names)]
            others = [home for homes in module.imports.values() for home in homes]
        return own + [place for other in others for place in self._find(other, seen)]


class _Module:
    """The statements behind each name, and the origin of each import, wherever it stands."""

    def __init__(self, tree: ast.Module):
        self.imports: dict[str, list[str]] = {}
        for node in ast.walk(tree):
            for name, home in _imported(node):
                self.imports[name] = sorted({*self.imports.get(name, []), home})
        _Bare().visit(tree)
        names = defaultdict(list)
        for statement in tree.body:
            if not isinstance(statement, ast.Pass):
                for name in set(_defined(statement)) or {_ON_IMPORT}:
                    names[name].append(statement)
        self.names: Mapping[str, list[ast.stmt]] = dict(names)


class _Definition:
    """Statements as text in which an imported name reads the same however it was imported."""

    def __init__(self, statements: list[ast.stmt], home: str, module: _Module, library: Library):
        self._home, self._scope, self._library = home, module, library
        # With their imports gone, the compiler tells local variables from everything else.
        self._not_local = set(_names_read(compile(ast.Module(statements, []), home, "exec")))
        self.uses = [place for star in module.imports.get("*", []) for place in library._find(star)]
        self.strings: set[str] = set()
        self.text = self._text(statements)

    def _text(self, node: object) -> str:
        if isinstance(node, list):
            return f"[{','.join(self._text(n) for n in node if not isinstance(n, ast.Pass))}]"
        if not isinstance(node, ast.AST):
            return repr(node)
        if isinstance(node, ast.Name | ast.Attribute) and (text := self._reference(node)):
            return text
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            self.strings.add(node.value)
            if "." in node.value and node.value in self._library._sources:  # for import_module
                self.uses += self._library._find(node.value)
        before = set(self.strings) if isinstance(node, ast.Dict) else None
        fields = []
        for field, value in ast.iter_fields(node):
            fields.append(self._text(value))
            if field == "keys" and before is not None:  # a table's keys are offered, not used
                self.strings = before
        return f"{type(node).__name__}({','.join(fields)})"

    def _reference(self, node: ast.expr) -> str:
        path: list[str] = []
        while isinstance(node, ast.Attribute):
            path.insert(0, node.attr)
            node = node.value
        if not isinstance(node, ast.Name) or node.id not in self._not_local:
            return ""
        homes = list(self._scope.imports.get(node.id, []))
        if self._home and node.id in self._scope.names:
            homes.append(f"{self._home}.{node.id}")
        texts = []
        for dotted in (".".join([home, *path]) for home in homes):
            self.uses += (places := self._library._find(dotted))
            parts, name = dotted.split("."), places[0][1] if places else None
            texts.append(
                ".".join(parts[-parts[::-1].index(name) - 1 :] if name in parts else parts)
            )
        return "|".join(texts)


class _Bare(ast.NodeTransformer):
    """Removes what cannot change a result."""

    def visit(self, node: ast.AST) -> ast.AST:
        match node:
            case ast.Import() | ast.ImportFrom() | ast.Expr(value=ast.Constant()):
                return ast.copy_location(ast.Pass(), node)
            case ast.FunctionDef():
                node.returns = None
            case ast.arg():
                node.annotation = None
            case ast.AnnAssign():  # which a dataclass needs, whatever it says
                node.annotation = ast.copy_location(ast.Constant(None), node)
        return self.generic_visit(node)


def _names_read(code: CodeType) -> Iterator[str]:
    """The globals and attributes that compiled code mentions, at any depth."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_read(constant)


def _imported(node: ast.AST) -> Iterator[tuple[str, str]]:
    if isinstance(node, ast.Import):
        for alias in node.names:
            top = alias.name.partition(".")[0]
            yield (alias.asname, alias.name) if alias.asname else (top, top)
    elif isinstance(node, ast.ImportFrom):
        for alias in node.names:
            yield alias.asname or alias.name, f"{node.module}.{alias.name}".removesuffix(".*")


def _defined(node: ast.AST) -> Iterator[str]:
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        yield node.name
    elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
        yield node.id
    elif not isinstance(node, ast.comprehension):
        for child in ast.iter_child_nodes(node):
            yield from _defined(child)


# Read now, so that a file edited during a long run is not mistaken for the code that is running.
LIBRARY = Library(Path(__file__).resolve().parent)
