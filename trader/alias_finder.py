"""Makes the former import paths in `trader.aliases` work."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

from trader.aliases import MODULES, NAMES


def _place(module: str, name: str) -> tuple[ModuleType, str]:
    """Where a former module's name is now."""
    home, _, new_name = NAMES.get(module, {}).get(name, "").partition(":")
    return import_module(home or MODULES.get(module, module)), new_name or name


class _FormerModule(ModuleType):
    """Holds nothing itself, so that setting or patching a name reaches the code that uses it."""

    def __getattr__(self, name: str) -> object:
        if name == "__all__":
            return [known for known in dir(self) if not known.startswith("_")]
        if name.startswith("__") or f"{self.__name__}.{name}" in MODULES:
            raise AttributeError(name)  # the import system then loads that submodule
        return getattr(*_place(self.__name__, name))

    def __setattr__(self, name: str, value: object) -> None:
        if name.startswith("__") or isinstance(value, _FormerModule):
            super().__setattr__(name, value)
        else:
            setattr(*_place(self.__name__, name), value)

    def __delattr__(self, name: str) -> None:
        delattr(*_place(self.__name__, name))

    def __dir__(self) -> list[str]:
        return sorted({*dir(import_module(MODULES[self.__name__])), *NAMES.get(self.__name__, ())})


class _KeepingFormerNames(SourceFileLoader):
    """Loads a module that has stayed where it was, but has lost some of its names."""

    def exec_module(self, module: ModuleType) -> None:
        def former(name: str) -> object:
            if name not in NAMES[self.name]:
                raise AttributeError(f"module {self.name!r} has no attribute {name!r}")
            return getattr(*_place(self.name, name))

        super().exec_module(module)
        vars(module)["__getattr__"] = former


class AliasFinder(MetaPathFinder, Loader):
    @classmethod
    def install(cls) -> None:
        # First, because an old checkout leaves empty folders that would import as packages.
        sys.meta_path.insert(0, cls())

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: object = None
    ) -> ModuleSpec | None:
        if name in MODULES:
            is_package = any(former.startswith(f"{name}.") for former in MODULES)
            return ModuleSpec(name, self, is_package=is_package)
        if name in NAMES and (spec := PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = _KeepingFormerNames(name, spec.origin)
            return spec
        return None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _FormerModule(spec.name, f"The former name of `{MODULES[spec.name]}`.")

    def exec_module(self, module: ModuleType) -> None:
        import_module(MODULES[module.__name__])
