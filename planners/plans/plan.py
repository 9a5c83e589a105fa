"""The result of planning."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from planners.plans import plan_file
from planners.plans.observations import StatePolicy, read_states
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray
from prmdp_gym.io.files import FilePath
from prmdp_gym.models.event_mdp import EventLaw
from prmdp_gym.models.laws import Law, ParametricLaw
from prmdp_gym.models.mdp import MDP


@dataclass(frozen=True, eq=False, repr=False)
class Plan(StatePolicy):
    """A policy, with a proven bound on what it earns.

    With a horizon, `policy`, `worst_theta` and `worst_transitions` have a first axis for the
    period, and `values` and `guarantee` are for the first period. With `average`, `values` and
    `guarantee` are rewards per period.

    With huge rewards, or a discount very near 1, rounding can put the tolerance out of reach. The
    Plan then has its true `error_bound` and a note. It still counts as converged, unless the error
    is large enough to swamp the model's ordinary rewards. A huge penalty costs no accuracy if its
    action is never played. It does cost accuracy if it must be paid in a trap state, so forbid the
    actions that lead to such a state.

    Attributes:
        values: (states,), the method's fixed point, within `error_bound`.
        policy: (states, actions), action probabilities.
        guarantee: (states,), a proven lower bound on this policy's value under every member of
            the whole set. It means the same for every method.
        iterations: The number of Bellman sweeps.
        converged: Whether `error_bound` is within the tolerance, or as small as rounding allows.
        error_bound: A bound on the difference between `values` and the fixed point.
        seconds: The time that the solve took.
        method: The backend's name.
        discount: The discount. It is 1 for total and for average reward.
        horizon: The number of periods, or None.
        terminal_values: (states,), earned when the horizon ends; None without a horizon.
        notes: Sentences that describe anything approximate or doubtful about this plan.
        mdp: The model's tables.
        worst_laws: The worst member of the set that was found, for each period.
        average: Whether the criterion is the long-run reward per period.
        caution: The factor by which the set was shrunk for planning. `guarantee` still covers the
            whole set.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(4, "poisson")
        >>> ambiguity = planners.ParametricSet(planners.Estimate(2.0, n=20))
        >>> plan = planners.solve(mdp, ambiguity, discount=0.9)
        >>> plan.policy.shape, plan.converged
        ((5, 5), True)
    """

    values: FloatArray
    policy: FloatArray
    guarantee: FloatArray
    iterations: int
    converged: bool
    error_bound: float
    seconds: float
    method: str
    discount: float
    horizon: int | None
    terminal_values: FloatArray | None
    notes: tuple[str, ...]
    mdp: MDP
    worst_laws: tuple[Law, ...]
    average: bool = False
    caution: float = 1.0

    @property
    def gain(self) -> float | None:
        """A proven lower bound on the reward per period from any state; None without `average`."""
        return float(self.guarantee.min()) if self.average else None

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(0)

    @cached_property
    def worst_theta(self) -> Any:
        """(states, actions): the worst parameters found, or None if the set is not parametric.

        They are the true worst case wherever `guarantee` equals `values`. For an action that the
        policy never plays, the entry is just some parameter of the set. With several events, this
        is a dict by event, with a parameter for each of the event's labels in `mdp.interims`.
        """
        return parameters(self.worst_laws, self.horizon)

    @cached_property
    def worst_transitions(self) -> FloatArray:
        """(states, actions, states): the dense table of the worst member found."""
        return transitions(self.worst_laws, self.horizon)

    def predict(
        self,
        observation: Any,
        state: tuple[np.ndarray, ...] | None = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = False,
    ) -> tuple[np.ndarray, tuple[np.ndarray, ...] | None]:
        """Choose an action for each observation, with the interface of a stable-baselines3 model.

        Args:
            observation: A state's number, its row of `mdp.features`, or its one-hot code; or a
                batch of them.
            state: With a horizon, the `state` that the previous call returned. It counts the
                periods.
            episode_start: True for each observation that begins an episode.
            deterministic: Whether to pick the likeliest action. If the plan randomises, this
                gives a different policy, which the guarantee does not cover.

        Returns:
            The actions, and the `state` to pass to the next call.

        Raises:
            ValueError: If an observation has none of these forms or is ambiguous, or if the
                horizon has ended.

        Example:
            >>> import planners, prmdp_gym
            >>> mdp = prmdp_gym.newsvendor(10, "poisson")
            >>> plan = planners.solve(mdp, planners.Estimate(4.0, n=20), discount=0.9)
            >>> orders, _ = plan.predict([0, 10])
            >>> bool(orders[0] > 0), int(orders[1])
            (True, 0)
        """
        states = read_states(
            observation, len(self.values), lambda: self.mdp.features, episode_start
        )
        if self.horizon is None:
            rows = self.policy[states]
        else:
            period = np.zeros(states.shape, int) if state is None else state[0]
            if episode_start is not None:
                period = np.where(np.reshape(episode_start, states.shape), 0, period)
            if (period >= self.horizon).any():
                raise ValueError(
                    f"this plan ends after horizon={self.horizon} periods; start a new episode"
                )
            rows, state = self.policy[period, states], (period + 1,)
        if deterministic:
            return np.asarray(rows.argmax(axis=-1)), state
        cumulative = rows.cumsum(axis=-1)
        drawn = self._rng.random((*states.shape, 1)) * cumulative[..., -1:]
        return np.asarray((cumulative <= drawn).sum(axis=-1)), state

    def set_random_seed(self, seed: int | None = None) -> None:
        """Seed the random actions of `predict`. Until this is called, the seed is 0."""
        object.__setattr__(self, "_rng", np.random.default_rng(seed))

    def save(self, path: FilePath) -> None:
        """Write the whole plan to one file, atomically and under exactly the given name.

        The file is a NumPy .npz archive of numeric arrays, with no pickle. It has these entries:

        - `header` is UTF-8 JSON. It holds `kind` ("prmdp plan"), `format`, the Plan's scalars and
          notes, the labels, `laws`, and `worst`, which gives each period's index in `laws`.
        - `values`, `policy`, `guarantee` and, with a horizon, `terminal_values` are the Plan's own.
        - `model.*` holds the model's rewards and next states, by post-decision state.
        - `law0.*`, `law1.*` and so on are the worst members. A built-in family stores `theta`. Any
          other member stores `probability`, and the `start` and tail `excess` of each `listed`
          pair. The pairs that are not listed follow the law numbered `rest`.

        That is format 2. Format 1 lacks `average` and `caution`, which load as False and 1.

        Format 3 is written only for a model with several events, and `model.*` then has one step
        per event. The header's `events` lists each event's `name`, interim `labels` and built-in
        `family`, and `sizes.N` holds the sizes of the event whose first row is N. A law stores
        `theta0`, `theta1` and so on, one per event. It adds `probability` and `excess` if one of
        the families is not built in.

        Raises:
            OSError: If the file cannot be written.

        Example:
            >>> import pathlib, tempfile, planners, prmdp_gym
            >>> plan = planners.solve(prmdp_gym.TabularMDP([[[1.0]]], [[2.0]]), discount=0.5)
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     plan.save(f"{folder}/plan.npz")
            ...     [file.name for file in pathlib.Path(folder).iterdir()]
            ['plan.npz']
        """
        plan_file.write(path, vars(self))

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read a plan that `save` wrote.

        The loaded Plan's `mdp` has the model's rewards and next states, but no probabilities. So
        pass your own model to `evaluate` and `rollout`. A label that JSON cannot hold comes back as
        its `repr`.

        Returns:
            The Plan, with its model's tables and its worst case.

        Raises:
            ValueError: If the file is damaged, is not a Plan, or is of a newer format.

        Example:
            >>> import tempfile, planners, prmdp_gym
            >>> plan = planners.solve(prmdp_gym.TabularMDP([[[1.0]]], [[2.0]]), discount=0.5)
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     plan.save(f"{folder}/plan.npz")
            ...     planners.Plan.load(f"{folder}/plan.npz").values.round(4)
            array([4.])
        """
        return cls(**plan_file.read(path))

    def __repr__(self) -> str:
        caution = "" if self.caution == 1 else f", caution={self.caution:g}"
        unit = " per period" if self.average else ""
        ending = "converged" if self.converged else "NOT converged"
        lines = [
            f"Plan(method={self.method!r}, {self._criterion()}{caution}, "
            f"{self.mdp.n_states} states, {self.mdp.n_actions} actions)",
            f"  from the start: guarantee {self.mdp.initial @ self.guarantee:.6g}, "
            f"value {self.mdp.initial @ self.values:.6g}{unit}",
        ]
        if self.average:
            lines.append(f"  from any state: gain at least {self.gain:.6g}")
        lines.append(f"  {ending} in {self.iterations} sweeps, error bound {self.error_bound:.1e}")
        return "\n".join(lines + [f"  note: {note}" for note in self.notes])

    def _criterion(self) -> str:
        if self.average:
            return "average reward"
        if self.horizon is not None:
            return f"discount={self.discount:g}, horizon={self.horizon}"
        return "total reward" if self.discount == 1 else f"discount={self.discount:.15g}"


def parameters(laws: Sequence[Law], horizon: int | None) -> Any:
    """The parameter of each pair or interim label, for each period if there is a horizon."""
    if isinstance(laws[0], EventLaw):
        thetas: list[Any] = [law.by_label for law in laws if isinstance(law, EventLaw)]
        if horizon is None:
            return thetas[0]
        return {name: np.array([theta[name] for theta in thetas]) for name in thetas[0]}
    by_period = [
        np.broadcast_to(law.theta, law.mdp.allowed.shape + law.family.shape)
        if isinstance(law, ParametricLaw)
        else law.theta
        for law in laws
    ]
    if by_period[0] is None:
        return None
    return np.array(by_period[0] if horizon is None else by_period)


def transitions(laws: Sequence[Law], horizon: int | None) -> FloatArray:
    """The dense tables, for each period if there is a horizon."""
    if horizon is None:
        return laws[0].transitions()
    checks.memory(
        "a dense table for each period",
        16.0 * horizon * laws[0].mdp.allowed.size * laws[0].mdp.n_states,
        "take one period at a time, with worst_laws[period].transitions()",
    )
    return np.array([law.transitions() for law in laws])
