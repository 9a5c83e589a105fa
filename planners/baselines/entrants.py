"""The learning algorithms that enter a contest or the suite: built-in ones, and users' own."""

import contextlib
import functools
import inspect
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from planners.agents.kinds import PolicyKind, kind_of
from planners.agents.policies import as_tables
from planners.baselines import networks, q_learning, training
from planners.baselines.agents import ALGORITHMS, train_for
from planners.baselines.extra import require_rl
from planners.sets.parametric import ParametricSet
from planners.solver.criterion import Criterion
from prmdp_gym import Inventory, checks
from prmdp_gym.models.mdp import MDP

AGENTS = tuple(name + suffix for name in ALGORITHMS for suffix in ("", "-sampled"))
ADVERSARIAL = tuple(f"{name}-adversary" for name in networks.ALGORITHMS)
PLANNERS = ("robust", "robust chi2", "nominal", "base stock", "(s, S)", "optimum")
# Agents seed torch's and NumPy's global generators, so a Dask worker's threads must take turns.
_GLOBAL_GENERATORS = threading.RLock()

Train = Callable[[Any, ParametricSet, int], Any]  # train(env, ambiguity, seed) returns a policy
Agents = Sequence[str | Train] | Mapping[str, str | Train]


class Entrant(NamedTuple):
    """A learning algorithm, and the name of its row in the results."""

    name: str
    algorithm: str | Train  # one of `AGENTS` or `ADVERSARIAL`, or a user's function

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.algorithm, str)

    @property
    def is_tabular(self) -> bool:
        """Whether it is Q-learning, which needs tables and is quick enough for every data set."""
        return isinstance(self.algorithm, str) and self.algorithm.startswith(q_learning.NAME)

    @property
    def is_adversarial(self) -> bool:
        return self.is_built_in and self.algorithm in ADVERSARIAL

    def train(
        self,
        model: MDP | Inventory,
        ambiguity: ParametricSet,
        seed: int,
        steps: int | None,
        criterion: Criterion,
    ) -> tuple[Any, float]:
        """Train on one data set. Returns the policy and the training time in seconds."""
        if not isinstance(self.algorithm, str):
            # What a user's function prints must not end up in the JSON of a command.
            with _GLOBAL_GENERATORS, contextlib.redirect_stdout(sys.stderr):
                return self._run(self.algorithm, model, ambiguity, seed)
        algorithm = self.algorithm.removesuffix("-sampled").removesuffix("-adversary")
        under = ambiguity.estimate if algorithm == self.algorithm else ambiguity
        with _GLOBAL_GENERATORS:
            agent = train_for(criterion, model, algorithm, under, steps, seed, self.is_adversarial)
        return agent, agent.seconds

    def _run(
        self, function: Train, model: MDP | Inventory, ambiguity: ParametricSet, seed: int
    ) -> tuple[Any, float]:
        env = training.environment(model, ambiguity.estimate.theta)
        env.reset(seed=seed)
        env.action_space.seed(seed)
        began, who = time.perf_counter(), f"agent {self.name!r}, on seed {seed},"
        try:
            policy = function(env, ambiguity, seed)
        except (Exception, SystemExit) as error:
            raise ValueError(f"{who} raised {_describe(error)}") from error
        seconds = time.perf_counter() - began
        if policy is None:
            raise ValueError(f"{who} returned None; its function must return the policy")
        try:
            return _checked(model, ambiguity.estimate.theta, policy), seconds
        except Exception as error:
            cause = error if isinstance(error, ValueError) else _describe(error)
            raise ValueError(f"{who} returned no policy for this model: {cause}") from error


def entrants_of(agents: Agents) -> list[Entrant]:
    """Convert the argument `agents` to entrants. A function in a list keeps its own name."""
    if isinstance(agents, Mapping):
        entrants = [Entrant(str(name), algorithm) for name, algorithm in agents.items()]
    elif isinstance(agents, str) or callable(agents):
        raise ValueError(f"agents must be a list or a dict, such as [{agents!r}]")
    else:
        entrants = [Entrant(_name_of(each), each) for each in agents]

    by_name: dict[str, Entrant] = {}
    for entrant in entrants:
        name, algorithm = entrant
        if callable(algorithm):
            _check_signature(name, algorithm)
        else:
            checks.choice("each agent", algorithm, AGENTS + ADVERSARIAL)
            if not entrant.is_tabular:
                require_rl()
        if name in PLANNERS or by_name.setdefault(name, entrant) != entrant:
            raise ValueError(f"two methods are called {name!r}; give the agent another name")
    return list(by_name.values())


def check_seeds(
    seeds: Sequence[int], agent_seeds: Sequence[int] | None
) -> tuple[list[int], set[int]]:
    """Validate and return all the seeds, and the subset on which slow agents train."""
    every = seed_list("seeds", seeds)
    if agent_seeds is None:
        return every, set(every)
    some = set(seed_list("agent_seeds", agent_seeds))
    if outside := sorted(some.difference(every)):
        raise ValueError(
            f"agent_seeds must be among seeds, since agents are compared on the same data sets, "
            f"but {outside[0]} is not"
        )
    return every, some


def seed_list(name: str, seeds: Sequence[int]) -> list[int]:
    """Validate a sequence of seeds, and drop any repeats with a warning."""
    if not hasattr(seeds, "__len__"):
        raise ValueError(f"{name} must be a sequence, such as range(10), got {seeds!r}")
    if not len(seeds):
        raise ValueError(f"{name} must not be empty")
    checks.integer(f"the number of {name}", len(seeds), high=10**6)
    distinct = list(dict.fromkeys(checks.integer("each seed", seed) for seed in seeds))
    if len(distinct) < len(seeds):
        warnings.warn(f"{name} repeats a seed, which counts once", RuntimeWarning, stacklevel=4)
    return distinct


def _name_of(algorithm: Any) -> str:
    if isinstance(algorithm, functools.partial):
        return _name_of(algorithm.func)
    if callable(algorithm):
        return str(getattr(algorithm, "__name__", type(algorithm).__name__))
    return str(algorithm)


def _check_signature(name: str, function: Train) -> None:
    try:
        inspect.signature(function).bind("env", "ambiguity", "seed")
    except TypeError as error:
        raise ValueError(
            f"agent {name!r} must be a function of (env, ambiguity, seed): {error}"
        ) from None
    except ValueError:  # a function written in C may have no signature
        pass


def _checked(model: MDP | Inventory, theta: Any, policy: Any) -> Any:
    """Convert a user's policy for `compare`. Raises ValueError if it does not fit the model."""
    kind = kind_of(policy)
    if isinstance(model, Inventory):
        if kind is PolicyKind.TABLE:
            raise ValueError(f"an Inventory needs an agent, a Rule or a function, got {policy!r}")
        if kind is PolicyKind.FUNCTION:
            observation, _ = training.environment(model, theta).reset(seed=0)
            try:
                policy(observation)
            except Exception as error:
                raise ValueError(f"given {observation!r}, it raised {_describe(error)}") from error
        return policy
    tables, horizon = as_tables(model, policy)
    if horizon is not None:
        raise ValueError(f"it has a horizon of {horizon} periods, and the other methods have none")
    return tables[0] if kind is PolicyKind.FUNCTION else policy


def _describe(error: BaseException) -> str:
    """Describe an exception and the line that raised it, since a command shows no traceback."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({frame.filename}, line {frame.lineno})"
