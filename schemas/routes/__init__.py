"""One module for each calculation: its request, its response and its `ROUTE`."""

from importlib import import_module
from pkgutil import iter_modules

from schemas.base import Route


def catalogue() -> list[Route]:
    """Every calculation that the service offers."""
    return [import_module(f"{__name__}.{module.name}").ROUTE for module in iter_modules(__path__)]
