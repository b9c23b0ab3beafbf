"""Which definitions some code reaches in the files, and a digest of exactly those.

The source is read, never imported, so the digest is the same on any computer and any Python. It
ignores comments, docstrings, annotations and the file that a definition stands in. A class counts
as one definition.
"""

import ast
import functools
import hashlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ecglib import syntax
from ecglib._moved import MOVED

ROOT = Path(__file__).resolve().parent
_FOLDER_READ_BY = {"shipped": "pretrained"}  # a definition, and the package's folder that it reads
_ON_IMPORT = ""  # stands for a module's statements that define nothing


class Place(NamedTuple):
    """Where a definition stands."""

    module: str
    name: str


@dataclass(frozen=True)
class Reach:
    """A digest of some code and all that it uses, and the strings that are written there."""

    digest: str
    strings: frozenset[str]


class Library:
    """The package's files as they are now, and a reader's own modules beside them.

    Args:
        helpers: Folders in which to look for a module that is not the package's.
        with_messages: Whether the words of errors and warnings count.
    """

    def __init__(self, helpers: Iterable[Path] = (), with_messages: bool = True):
        self._helpers = list(helpers)
        self._with_messages = with_messages
        self._sources: dict[str, bytes | None] = {}
        self._modules: dict[str, _Module | None] = {}
        self._definitions: dict[Place, _Definition] = {}

    def of_names(self, names: Iterable[str], ignore: tuple[str, ...] = ()) -> Reach:
        """From dotted names, of definitions or whole modules. ``ignore`` lists modules to skip."""
        places = [place for name in names for place in self.find(name)]
        return self._follow(_Definition("", places, set()), ignore)

    def of_script(self, script: ast.Module, ignore: tuple[str, ...] = ()) -> Reach:
        """From a program that imports the library. Its own code counts too."""
        module = _Module(script, self._with_messages)
        return self._follow(_Writer(self, module, "").definition(script.body), ignore)

    def helpers_sought(self) -> list[str]:
        """The modules outside the package that it has looked for so far, found or not."""
        return sorted(name for name in self._modules if name.partition(".")[0] != ROOT.name)

    def source(self, name: str) -> bytes | None:
        """The file of this dotted name, as it was when first asked for."""
        if name not in self._sources:
            self._sources[name] = self._read(name)
        return self._sources[name]

    def module(self, name: str) -> "_Module | None":
        """The module of this dotted name, if it is one of ours."""
        if name not in self._modules:
            source = self.source(name)
            self._modules[name] = None if source is None else _parsed(source, self._with_messages)
        return self._modules[name]

    def find(self, dotted: str, tried: frozenset[str] = frozenset()) -> list[Place]:
        """What a dotted name stands for: one definition, all of a module's, or none of ours."""
        home, inside = self._split(dotted)
        module = self.module(home)
        if module is None or dotted in tried:
            return []
        name = inside[0] if inside else None
        if name in module.statements:
            names = [name, _ON_IMPORT] if _ON_IMPORT in module.statements else [name]
            return [Place(home, str(each)) for each in names]

        places = []
        if name in module.imports:
            origins = [".".join([origin, *inside[1:]]) for origin in module.imports[name]]
        elif name and home in MOVED:
            origins = [".".join([MOVED[home], *inside])]
        else:  # the module is used whole, or finds its attributes at run time
            places = [Place(home, each) for each in sorted(module.statements)]
            origins = [origin for each in module.imports.values() for origin in each]
        for origin in origins:
            places += self.find(origin, tried | {dotted})
        return places

    def _read(self, name: str) -> bytes | None:
        parts = name.split(".")
        if not all(part.isidentifier() for part in parts):
            return None
        folders = [ROOT.parent] if parts[0] == ROOT.name else self._helpers
        for folder in folders:
            stem = folder.joinpath(*parts)
            for file in (stem.with_suffix(".py"), stem / "__init__.py"):
                # The name is compared too, since some file systems ignore case.
                if file.is_file() and file.resolve().name == file.name:
                    return file.read_bytes()
        return None

    def _split(self, dotted: str) -> tuple[str, list[str]]:
        """The innermost module that a dotted name passes through, and the rest of the name."""
        home, *inside = dotted.split(".")
        while inside:
            inner = f"{home}.{inside[0]}"
            if self.module(inner) is not None:
                home = inner
            elif inner in MOVED:
                home = MOVED[inner]
            else:
                break
            inside = inside[1:]
        return home, inside

    def _follow(self, start: "_Definition", ignore: tuple[str, ...]) -> Reach:
        digest = hashlib.sha256()
        strings: set[str] = set()
        # Numbered as they are found, so that it does not matter where a definition lives.
        numbers: dict[Place, int] = {}
        queue = [start]
        for definition in queue:  # which grows
            uses = [place for place in definition.uses if not place.module.startswith(ignore)]
            for place in uses:
                if place not in numbers:
                    numbers[place] = len(numbers)
                    queue.append(self._definition(place))
            digest.update(f"{definition.text}{[numbers[place] for place in uses]}".encode())
            strings |= definition.strings
        for place in numbers:
            if place.name in _FOLDER_READ_BY:
                for file in _files_read_by(place.name):
                    digest.update(file.read_bytes())
        return Reach(digest.hexdigest()[:20], frozenset(strings))

    def _definition(self, place: Place) -> "_Definition":
        if place not in self._definitions:
            module = self.module(place.module)
            assert module is not None  # since the place was found in it
            writer = _Writer(self, module, place.module)
            self._definitions[place] = writer.definition(module.statements[place.name])
        return self._definitions[place]


def package_files() -> list[Path]:
    """All those of the package on which a digest can rest."""
    data = [file for definition in _FOLDER_READ_BY for file in _files_read_by(definition)]
    return [*sorted(ROOT.rglob("*.py")), *data]


def _files_read_by(definition: str) -> list[Path]:
    return sorted((ROOT / _FOLDER_READ_BY[definition]).glob("[!.]*"))


class _Module:
    """The statements behind each name, and the origins of each import, wherever it stands."""

    def __init__(self, tree: ast.Module, with_messages: bool):
        origins = defaultdict(set)
        for node in ast.walk(tree):
            for name, origin in syntax.imported_names(node):
                origins[name].add(origin)
        self.imports = {name: sorted(each) for name, each in origins.items()}

        syntax.Bare().visit(tree)
        if not with_messages:
            syntax.WithoutMessages().visit(tree)
        self.statements: dict[str, list[ast.stmt]] = {}
        for statement in tree.body:
            if not isinstance(statement, ast.Pass):
                for name in set(syntax.bound_names(statement)) or {_ON_IMPORT}:
                    self.statements.setdefault(name, []).append(statement)


@functools.cache
def _parsed(source: bytes, with_messages: bool) -> _Module:
    return _Module(ast.parse(source), with_messages)


class _Definition(NamedTuple):
    text: str
    uses: list[Place]
    strings: set[str]


class _Writer:
    """Writes statements as text in which a name reads the same however it was imported."""

    def __init__(self, library: Library, module: _Module, home: str):
        self._library = library
        self._module = module
        self._home = home
        self._globals: set[ast.Name] = set()
        self._uses = [place for star in module.imports.get("*", []) for place in library.find(star)]
        self._strings: set[str] = set()

    def definition(self, statements: list[ast.stmt]) -> _Definition:
        for statement in statements:
            self._globals.update(syntax.global_reads(statement))
        return _Definition(self._text(statements), self._uses, self._strings)

    def _text(self, node: object) -> str:
        if isinstance(node, list):
            parts = [self._text(part) for part in node if not isinstance(part, ast.Pass)]
            return f"[{','.join(parts)}]"
        if not isinstance(node, ast.AST):
            return ascii(node)
        if isinstance(node, ast.Name | ast.Attribute):
            reference = self._reference(node)
            if reference:
                return reference
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            self._note_string(node.value)
        fields = []
        for name, value in sorted(ast.iter_fields(node)):
            if value is None or value == []:  # new versions of Python add fields that start empty
                continue
            strings_before = set(self._strings) if name == "keys" else None
            fields.append(f"{name}={self._text(value)}")
            if strings_before is not None:  # a table's keys are offered, not used
                self._strings = strings_before
        return f"{type(node).__name__}({','.join(fields)})"

    def _note_string(self, text: str) -> None:
        self._strings.add(text)
        if text.startswith(f"{ROOT.name}.") and self._library.module(text):  # for import_module
            self._uses += self._library.find(text)

    def _reference(self, node: ast.expr) -> str:
        """The text for a global with its attributes, or nothing if it is not one."""
        attributes: list[str] = []
        while isinstance(node, ast.Attribute):
            attributes.insert(0, node.attr)
            node = node.value
        if not isinstance(node, ast.Name) or node not in self._globals:
            return ""
        origins = list(self._module.imports.get(node.id, []))
        if self._home and node.id in self._module.statements:
            origins.append(f"{self._home}.{node.id}")
        texts = []
        for origin in origins:
            parts = [*origin.split("."), *attributes]
            places = self._library.find(".".join(parts))
            self._uses += places
            # Without the module's name, which changes when a definition moves.
            while places and places[0].name in parts[1:]:
                parts = parts[1:]
            texts.append(".".join(parts))
        return "|".join(texts)
