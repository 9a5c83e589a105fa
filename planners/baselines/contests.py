"""Compare robust plans with every baseline, on the same sampled data sets."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from planners import workers
from planners.baselines.entrants import PLANNERS, Agents, Entrant, check_seeds, entrants_of
from planners.baselines.rules import best_rule
from planners.core.context import check_model
from planners.display import progress
from planners.estimation.estimates import Estimate
from planners.estimation.events import observe_events
from planners.estimation.samples import estimate
from planners.evaluation.compare.exact import ExactJudge
from planners.evaluation.compare.result import Comparison
from planners.evaluation.compare.trials import REFERENCE, PolicyTrial, paired
from planners.evaluation.exact import optimum
from planners.sets.divergence import DivergenceSet
from planners.sets.parametric import ParametricSet
from planners.solver.criteria import criterion_for
from planners.solver.criterion import Criterion
from planners.solver.solve import SolverOptions, solve_for
from planners.solver.undiscounted.endless import EndlessError
from prmdp_gym import ParametricMDP, checks
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.event_mdp import EventLaw, EventMDP
from prmdp_gym.models.laws import ParametricLaw
from prmdp_gym.problems.inventory import Newsvendor

_MEMBERS = 100  # drawn from each set, for the sampled mean
_REDRAWS = 100  # attempts to draw a data set in which every event has a chance to occur
_OPTIMUM = "The optimum knows the true parameter."
_CHI2 = (
    "Robust chi2 plans and promises over a divergence set, but every worst case is over the "
    "parametric set."
)
_Round = tuple[int, str | None]  # a data set's index, and a slow agent or None for all the others


def contest(
    mdp: ParametricMDP,
    theta: Any = None,
    *,
    discount: float | None = None,
    n: int = 10,
    pooled: bool = True,
    seeds: Sequence[int] = (0, 1, 2),
    agents: Agents = (),
    steps: int | None = None,
    alpha: float = 0.05,
    kind: str = "wald",
    average: bool = False,
    caution: float = 1.0,
    agent_seeds: Sequence[int] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
) -> Comparison:
    """For each seed, draw data at the true parameter, give it to every method, and compare them.

    Values vary far more between data sets than between methods. So the result shows `shortfall` and
    `regret` first. These are differences on the same data set, in which most of that variation
    cancels.

    Every worst case is over the parametric set. The plan "robust chi2" is made for a divergence
    set, and its promise is over that set.

    The intervals are 95% t intervals over the data sets. The printed result calls a difference from
    the robust plan real if its interval excludes 0. It tests the shortfall and the paired
    difference in true value, and makes no correction for testing several methods.

    Args:
        mdp: The model.
        theta: The true parameter. By default it is the model's own.
        discount: The same for every method. With 1, the total reward of an episode.
        n: The number of samples, in total or per state-action pair.
        pooled: Whether the samples give one estimate, or one for each pair.
        seeds: One data set is drawn for each. `range(100)` is enough to separate most methods.
        agents: A list of algorithms, or a dict of them by name. "q-learning", "ppo", "a2c" and
            "dqn" train at the estimate. With "-sampled" after its name, an agent trains on
            parameters drawn from the set. With "-adversary", a neural agent trains against the
            worst member, and is evaluated as a stochastic policy. Your own algorithm is a function
            `train(env, ambiguity, seed)` that returns any policy. Its `env` uses the estimated
            parameter, and has episodes of 100 periods. What it prints goes to standard error. A
            policy that draws its own action at random is refused, since it has no exact value.
        steps: The training steps of each built-in agent, as for `train_agent`.
        alpha: As for `ParametricSet`.
        kind: As for `ParametricSet`.
        average: True for the long-run reward per period, with no discount.
        caution: The caution of the two robust plans, as for `solve`.
        agent_seeds: The seeds on which neural agents and your functions run; by default all. If
            there are fewer, a second table averages every method over just those data sets.
        jobs: The number of processes. With more than one, a script must call this under `if
            __name__ == "__main__":`. The results do not depend on `jobs`.
        scheduler: The address of a Dask scheduler, to run on its workers instead.

    Returns:
        A Comparison, with intervals over the data sets.

    Raises:
        ValueError: If an argument is invalid, or your function raises or returns no policy.
        ImportError: If an agent needs stable-baselines3, and that is not installed.
        OSError: If the workers fail.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(4, "poisson")
        >>> def always_two(env, ambiguity, seed):
        ...     return lambda stock: 2
        >>> table = planners.baselines.contest(mdp, 2.0, discount=0.9, agents={"mine": always_two})
        >>> [row["policy"] for row in table.rows]
        ['robust', 'robust chi2', 'nominal', 'base stock', '(s, S)', 'mine', 'optimum']
        >>> table["mine"]["shortfall"] > 0
        True
    """
    truth = true_law(mdp, theta)
    n = checks.integer("n", n, low=1)
    if isinstance(mdp, EventMDP) and not pooled:
        raise ValueError("a model with several events has no estimate per pair; use pooled=True")
    if pooled and not is_shared(truth):
        raise ValueError("a theta for each pair needs pooled=False")
    checks.memory(f"a sample with n={n}", 40.0 * n)
    seeds, slow_seeds = check_seeds(seeds, agent_seeds)
    entrants = {entrant.name: entrant for entrant in entrants_of(agents)}
    steps = None if steps is None else checks.integer("steps", steps, low=1)
    jobs = checks.integer("jobs", jobs, low=1)
    criterion = criterion_for(mdp, discount, average=average)
    best = optimum(mdp, truth.theta, criterion)  # refuses a model with no finite optimum
    setup = _Contest(
        mdp, truth.theta, n, pooled, seeds, alpha, kind, caution, criterion, entrants, steps
    )

    # Users' functions go first, so that a fault in one shows early. Slow rounds go before quick
    # ones, so that the workers finish together.
    slow = [entrant for entrant in entrants.values() if not entrant.is_tabular]
    slow.sort(key=lambda entrant: entrant.is_built_in)
    slow_sets = [index for index, seed in enumerate(seeds) if seed in slow_seeds]
    rounds: list[_Round] = [(index, entrant.name) for index in slow_sets for entrant in slow]
    rounds += [(index, None) for index in range(1, len(seeds))]
    by_data_set: list[dict[str, PolicyTrial]] = [{} for _ in seeds]
    with progress.status(None) as say:
        by_data_set[0] = setup.play((0, None))  # this compiles the kernels, for workers to load
        done = 0

        def record(index: int, trials: dict[str, PolicyTrial]) -> None:
            nonlocal done
            by_data_set[rounds[index][0]] |= trials
            done += 1
            say(f"{done:,} of {len(rounds):,} runs done")

        if failure := workers.run(setup.play, rounds, record, jobs, scheduler):
            raise OSError(failure)

    trials: dict[str, list[PolicyTrial]] = {
        name: [] for name in (*PLANNERS[:-1], *entrants, "optimum")
    }
    for index, played in enumerate(by_data_set):
        for name, trial in played.items():
            trials[name].append(paired(trial, played[REFERENCE])._replace(data_set=index))
    entered = {name: each for name, each in trials.items() if each}
    note = f"{_OPTIMUM} {_CHI2}" if "robust chi2" in entered else _OPTIMUM
    return Comparison(mdp, truth, best.discount, entered, best.average, (note,))


def true_law(mdp: ParametricMDP, theta: Any) -> ParametricLaw:
    """The law that data sets are drawn from."""
    if not isinstance(check_model(mdp), ParametricMDP):
        raise ValueError(
            f"drawing data needs a ParametricMDP, got {mdp!r}; planners.compare takes any model"
        )
    return mdp.law(theta)


def is_shared(law: Any) -> bool:
    """Whether all pairs, or all the interim labels of each event, have the same parameter."""
    if isinstance(law, EventLaw):
        stages = law.mdp.stages.stages
        return all(law.theta[stage.name].shape == stage.family.shape for stage in stages)
    return bool(law.theta.shape == law.family.shape)


def draw_estimate(
    mdp: ParametricMDP, theta: FloatArray, n: int, pooled: bool, seed: int
) -> Estimate:
    """The estimate from one data set, which is drawn at the true parameter."""
    rng = np.random.default_rng(seed)
    if isinstance(mdp, EventMDP):
        count_of = partial(mdp.stages.law(theta).counts, rng=rng)
        for _ in range(_REDRAWS):
            samples, sizes = observe_events(mdp, rng.random(n), count_of)
            if not (unseen := [event for event in sizes if not sizes[event].any()]):
                return estimate(mdp, samples, sizes=sizes)
        raise ValueError(
            f"event {unseen[0]!r} had size 0 throughout {_REDRAWS} data sets of n={n} periods, so "
            "it cannot be estimated; raise n"
        )
    if pooled:
        return estimate(mdp, mdp.family.sample(np.broadcast_to(theta, (n, *theta.shape)), rng))
    return estimate(mdp, mdp.sample(theta, n, rng))


@dataclass(frozen=True)
class _Contest:
    """Everything that a worker needs to play one round."""

    mdp: ParametricMDP
    theta: FloatArray
    n: int
    pooled: bool
    seeds: list[int]
    alpha: float
    kind: str
    caution: float
    criterion: Criterion
    entrants: dict[str, Entrant]
    steps: int | None

    def play(self, which: _Round) -> dict[str, PolicyTrial]:
        """On one data set, run and evaluate either one slow agent or all the fast methods."""
        index, slow_agent = which
        mdp, seed = self.mdp, self.seeds[index]
        fit = draw_estimate(mdp, self.theta, self.n, self.pooled, seed)
        ambiguity = ParametricSet(fit, self.alpha, self.kind)
        seeds = np.random.SeedSequence(seed)
        judge = ExactJudge(mdp, mdp.law(self.theta), ambiguity, self.criterion, _MEMBERS, seeds)
        if slow_agent is None:
            trials = {
                name: judge.trial(name, plan) for name, plan in self._plans(ambiguity, seed).items()
            }
            entrants = [entrant for entrant in self.entrants.values() if entrant.is_tabular]
        else:
            trials, entrants = {}, [self.entrants[slow_agent]]
        for entrant in entrants:
            policy, seconds = entrant.train(mdp, ambiguity, seed, self.steps, self.criterion)
            trials[entrant.name] = judge.trial(entrant.name, policy, not entrant.is_adversarial)
            trials[entrant.name].measures["seconds"] = seconds
        return trials

    def _plans(self, ambiguity: ParametricSet, seed: int) -> dict[str, Any]:
        mdp, fit, criterion = self.mdp, ambiguity.estimate, self.criterion
        sets: dict[str, Any] = {REFERENCE: ambiguity}
        if not isinstance(mdp, EventMDP):
            sets["robust chi2"] = DivergenceSet(fit, self.alpha)
        plans: dict[str, Any] = {"optimum": optimum(mdp, self.theta, criterion)}
        for name, against in (sets | {"nominal": fit}).items():
            caution = 1 if against is fit else self.caution
            try:
                plans[name] = solve_for(criterion, mdp, against, SolverOptions(caution=caution))
            except EndlessError as error:
                raise ValueError(
                    f"the data of seed {seed} leave the {name} plan no finite total reward; raise "
                    f"n, or use a discount below 1. The cause: {error}"
                ) from error
        if isinstance(mdp, Newsvendor):
            plans["base stock"] = best_rule(mdp, fit, criterion, batches=False)
            plans["(s, S)"] = best_rule(mdp, fit, criterion, batches=True)
        return plans
