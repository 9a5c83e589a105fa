"""The Bellman backends. Each module has a `make`, and each set lists those that fit it.

For a ParametricSet: `pbs` (parametric bisection search), `pooled`, `exact`, and on a grid `lp` and
`cs` (cutting surfaces). For a DivergenceSet: `nbs` (non-parametric bisection search) and `qp`. For
an IntervalSet: `intervals`. For no set: `nominal`. For a user's own: `greedy`.
"""

import importlib
from typing import Any


def lazily(module: str) -> Any:
    """Return a backend factory that imports `module` on first use, as some are slow to load."""

    def make(problem: Any) -> Any:
        return importlib.import_module(f"{__name__}.{module}").make(problem)

    return make
