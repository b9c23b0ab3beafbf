"""Module names of earlier releases, and where those modules live now."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "ecglib.batch": "ecglib.interpret.batch",
    "ecglib.wording": "ecglib.interpret.wording",
    "ecglib.build": "ecglib.publishing.build",
    "ecglib.chapters": "ecglib.publishing.chapters",
    "ecglib.drift": "ecglib.publishing.drift",
    "ecglib.report": "ecglib.publishing.report",
    "ecglib.results": "ecglib.publishing.results",
    "ecglib.run": "ecglib.publishing.run",
    "ecglib.online": "ecglib.models.online",
    "ecglib.models.augment": "ecglib.models.deep.augment",
    "ecglib.models.devices": "ecglib.models.deep.augment",
    "ecglib.models.encoder": "ecglib.models.deep.encoder",
    "ecglib.models.layers": "ecglib.models.deep.layers",
    "ecglib.models.network": "ecglib.models.deep.network",
    "ecglib.models.streaming": "ecglib.models.deep.streaming",
    "ecglib.models.training": "ecglib.models.deep.training",
    # These two became packages, which pass on the names of their old contents.
    "ecglib.interpret": "ecglib.interpret.findings",
    "ecglib.models.deep": "ecglib.models.deep.classifier",
}


class OldNames:
    """The import system's last resort. An old name gives the very same module as the new one."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
