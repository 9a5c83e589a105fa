"""The Bellman backends. Each module has a `make`, and each set lists those that fit it."""

import importlib
from typing import Any


def lazily(module: str) -> Any:
    """The factory of a backend whose module is imported only on use, as some are slow to load."""

    def make(problem: Any) -> Any:
        return importlib.import_module(f"{__name__}.{module}").make(problem)

    return make
