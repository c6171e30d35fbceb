"""Serves the table in `app._compat.moved`, so that programs written against an earlier release still import."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from operator import attrgetter
from types import ModuleType
from typing import Any

from app._compat.moved import DISSOLVED, MODULES, NAMES


def install() -> None:
    sys.meta_path.insert(0, _Finder())


class _Finder(MetaPathFinder):
    def __init__(self) -> None:
        self._lost: dict[str, dict[str, str]] = {}
        for old, new in NAMES.items():
            module, name = old.split(":")
            self._lost.setdefault(MODULES.get(module, module), {})[name] = new

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in MODULES:
            return ModuleSpec(name, _Alias(MODULES[name]))
        if name not in self._lost and name not in DISSOLVED:
            return None
        spec = None if name in DISSOLVED else PathFinder.find_spec(name, path)
        spec = spec or ModuleSpec(name, None, is_package=name in DISSOLVED)
        spec.loader = _WithLostNames(spec.loader, self._lost.get(name, {}))
        return spec


class _Alias(Loader):
    """Both names give the same module object, so its classes and state exist once."""

    def __init__(self, new: str) -> None:
        self._new = new

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self._new)


class _WithLostNames(Loader):
    """Loads a module as usual, if it still exists, and looks up what has left it on first use."""

    def __init__(self, usual: Loader | None, lost: dict[str, str]) -> None:
        self._usual, self._lost = usual, lost

    def __getattr__(self, name: str) -> Any:  # tracebacks and `inspect` ask a loader for the source
        return getattr(self._usual, name)

    def exec_module(self, module: ModuleType) -> None:
        def look_up(name: str) -> Any:
            if name not in self._lost:
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            home, path = self._lost[name].split(":")
            return attrgetter(path)(import_module(home))

        vars(module)["__getattr__"] = look_up
        if self._usual is not None:
            self._usual.exec_module(module)
