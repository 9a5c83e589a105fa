"""The Bellman backends, and which of them fit which set."""

import importlib

from planners.backends.protocol import BackendFactory
from planners.nature.fixed import FixedNature
from planners.nature.pair_surfaces import PairSurfaceNature
from planners.nature.pooled import PooledNature
from planners.nature.protocol import Nature
from planners.sets import DivergenceSet, ParametricSet


def choose(method: str | None, ambiguity: object, nature: Nature) -> tuple[str, BackendFactory]:
    """The method's name and its backend, which is imported only now."""
    if isinstance(nature, PairSurfaceNature):
        kind, fitting = "a per-pair ParametricSet of a two-parameter family", ["cs", "lp"]
    elif isinstance(ambiguity, ParametricSet):
        kind, fitting = "a ParametricSet", ["pbs", "lp", "cs", "exact"]
    elif isinstance(ambiguity, DivergenceSet):
        kind, fitting = "a DivergenceSet", ["nbs", "qp"]
    else:
        kind, fitting = "a problem with no ambiguity set", ["nominal"]
    name = module = fitting[0] if method is None else method
    if name not in fitting:
        raise ValueError(
            f"method must be one of {', '.join(map(repr, fitting))} for {kind}, got {method!r}"
        )
    if isinstance(nature, FixedNature):
        module = "nominal"
    elif isinstance(nature, PooledNature) and name in ("pbs", "exact"):
        module = "pooled"
    return name, importlib.import_module(f"{__name__}.{module}").make
