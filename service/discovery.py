"""Finds the modules of a plug-in folder, so that adding a file adds a command, route, job, study or page."""

from importlib import import_module
from pkgutil import iter_modules
from types import ModuleType


def module_names(package: ModuleType) -> list[str]:
    """The names of a package's public modules, without importing them."""
    return sorted(module.name for module in iter_modules(package.__path__) if not module.name.startswith("_"))


def modules_in(package: ModuleType) -> list[ModuleType]:
    """A package's public modules, by name."""
    return [import_module(f".{name}", package.__name__) for name in module_names(package)]
