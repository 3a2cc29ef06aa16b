"""Code that only serves earlier releases. Their names still import from where they were."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from kernrisk._released.moved import MOVED


class _Forwarder(Loader):
    def __init__(self, homes: Sequence[str], remnant: Loader | None) -> None:
        self._homes, self._remnant = homes, remnant

    def exec_module(self, module: ModuleType) -> None:
        def forward(name: str) -> Any:
            if name == "__all__" and self._remnant is None:
                return [n for home in self._modules() for n in vars(home) if n[0] != "_"]
            for home in () if name.startswith("__") else self._modules():
                if hasattr(home, name):
                    return getattr(home, name)
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        if self._remnant is not None:
            self._remnant.exec_module(module)
        vars(module)["__getattr__"] = forward

    def _modules(self) -> list[ModuleType]:
        return [import_module(f"kernrisk.{home}") for home in self._homes]


class _MovedModules(MetaPathFinder):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package != "kernrisk" or module not in MOVED:
            return None
        spec = PathFinder.find_spec(name, path) or ModuleSpec(name, None)
        spec.loader = _Forwarder(MOVED[module], spec.loader)
        return spec


def keep_importable() -> None:
    sys.meta_path.insert(0, _MovedModules())
