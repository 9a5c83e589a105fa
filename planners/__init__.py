"""Robust planning for MDPs, and the evaluation of any policy.

Data goes one way: samples -> `Estimate` -> ambiguity set -> `solve` -> `Plan` -> evaluation.
Names are imported when first used, so that the command line starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from planners.agents.policies import policy_table
    from planners.core.backend import Backend, BackendFactory, Problem, Update
    from planners.core.context import SolverContext
    from planners.core.nature import BestResponse, Nature
    from planners.estimation.estimates import Estimate
    from planners.estimation.samples import estimate, estimate_from_records
    from planners.evaluation.action_values import action_values
    from planners.evaluation.compare.pipeline import compare
    from planners.evaluation.compare.result import Comparison
    from planners.evaluation.exact import WorstCase, evaluate, worst_case
    from planners.evaluation.frontier import Frontier, frontier
    from planners.evaluation.rollout.pipeline import rollout
    from planners.evaluation.rollout.results import Rollouts
    from planners.plans.plan import Plan
    from planners.sets.divergence import DivergenceSet
    from planners.sets.intervals import IntervalSet
    from planners.sets.parametric import ParametricSet
    from planners.sets.protocol import AmbiguitySet
    from planners.simulation.rule import Rule
    from planners.simulation.search import search
    from planners.solver.solve import solve
    from prmdp_gym import __version__ as __version__

__all__ = [
    "AmbiguitySet",
    "Backend",
    "BackendFactory",
    "BestResponse",
    "Comparison",
    "DivergenceSet",
    "Estimate",
    "Frontier",
    "IntervalSet",
    "Nature",
    "ParametricSet",
    "Plan",
    "Problem",
    "Rollouts",
    "Rule",
    "SolverContext",
    "Update",
    "WorstCase",
    "action_values",
    "compare",
    "estimate",
    "estimate_from_records",
    "evaluate",
    "frontier",
    "policy_table",
    "rollout",
    "search",
    "solve",
    "worst_case",
]

_NAMES_BY_MODULE = {
    "core.backend": ("Backend", "BackendFactory", "Problem", "Update"),
    "estimation.estimates": ("Estimate",),
    "estimation.samples": ("estimate", "estimate_from_records"),
    "evaluation.action_values": ("action_values",),
    "evaluation.compare.pipeline": ("compare",),
    "evaluation.exact": ("WorstCase", "evaluate", "worst_case"),
    "evaluation.frontier": ("Frontier", "frontier"),
    "evaluation.rollout.pipeline": ("rollout",),
    "evaluation.rollout.results": ("Rollouts",),
    "evaluation.compare.result": ("Comparison",),
    "plans.plan": ("Plan",),
    "agents.policies": ("policy_table",),
    "core.nature": ("BestResponse", "Nature"),
    "sets.divergence": ("DivergenceSet",),
    "sets.intervals": ("IntervalSet",),
    "sets.parametric": ("ParametricSet",),
    "sets.protocol": ("AmbiguitySet",),
    "simulation.rule": ("Rule",),
    "simulation.search": ("search",),
    "core.context": ("SolverContext",),
    "solver.solve": ("solve",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return importlib.import_module("prmdp_gym").__version__
        if name in ("baselines", "sales"):
            return importlib.import_module(f"{__name__}.{name}")
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"{__name__}.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
