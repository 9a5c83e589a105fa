"""Models driven by one exogenous random variable of a known family."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray, Seed, frozen
from prmdp_gym.families import Family
from prmdp_gym.models.event_mdp import EventMDP
from prmdp_gym.models.events import Event, tabulate_events
from prmdp_gym.models.laws import ParametricLaw
from prmdp_gym.models.mdp import MDP
from prmdp_gym.models.outcome_tables import OutcomeTables
from prmdp_gym.models.step_function import tabulate
from prmdp_gym.models.structure import check_labels


class ParametricMDP(MDP):
    """An MDP driven by a random variable X whose family is known and whose parameter is not.

    `from_step` builds one from a plain function. The constructor takes the tables themselves.

    Args:
        family: The family of X.
        action_reward: (states, actions), earned at once. -inf forbids an action.
        post_state: (states, actions), the row of the next two tables that each pair leads to.
        next_state: (rows, outcomes), by the value of X. The last column stands for the whole tail.
        outcome_reward: (rows, outcomes), earned when X is known. -inf forbids the actions that
            lead to its row.
        tail_reward: One number or (rows,), earned for each unit of X beyond the last column.
        allowed: (states, actions), False where an action is forbidden.
        terminal: (states,), True for states that end an episode. Their next states are ignored.
        initial: (states,), the distribution of the first state. By default it is state 0.
        supply: (rows,), the units that can be served if X is a demand; used for fill rates.
        states: A label for each state.
        actions: A label for each action.
        theta: The parameter that environments use unless they are given another.
        terminal_rewards: Whether terminal states earn their rewards once; see `TabularMDP`.

    Raises:
        ValueError: If the tables do not fit one another.

    Example:
        One state and one action, which earns 5 if X is 1 or more.

        >>> import prmdp_gym
        >>> mdp = prmdp_gym.ParametricMDP(prmdp_gym.Binomial(2), [[0]], [[0]], [[0, 0]], [[0, 5]])
        >>> mdp.rewards(0.5)
        array([[3.75]])
    """

    family: Family
    default_theta: FloatArray | None

    def __init__(
        self,
        family: Family,
        action_reward: ArrayLike,
        post_state: ArrayLike,
        next_state: ArrayLike,
        outcome_reward: ArrayLike,
        *,
        tail_reward: ArrayLike = 0.0,
        allowed: ArrayLike | None = None,
        terminal: ArrayLike | None = None,
        initial: ArrayLike | None = None,
        supply: ArrayLike | None = None,
        states: Sequence[Hashable] | None = None,
        actions: Sequence[Hashable] | None = None,
        theta: ArrayLike | None = None,
        terminal_rewards: str = "auto",
    ) -> None:
        if not isinstance(family, Family):
            raise ValueError(f"family must be a Family, such as Poisson(), got {family!r}")
        by_state = {"allowed": allowed, "terminal": terminal, "initial": initial}
        by_pair = {"action_reward": action_reward, "post_state": post_state}
        checks.same_order({"next_state": next_state, "outcome_reward": outcome_reward})
        tables = OutcomeTables.checked(
            action_reward, post_state, next_state, outcome_reward, tail_reward, supply
        )
        shape = tables.action_reward.shape
        states = check_labels("states", states, shape[0])
        actions = check_labels("actions", actions, shape[1])
        checks.same_order(by_pair | by_state, states, actions)
        final = checks.mask("terminal", terminal, shape[:1])
        mask = checks.mask("allowed", allowed, shape, default=True)
        mask = (mask | (final & ~mask.any(axis=1))[:, None]) & ~tables.forbidden(family)
        tables, paying, notes = tables.finite().with_absorbing_terminals(
            final, mask, terminal_rewards, states
        )
        super().__init__(
            **tables.stored(),
            allowed=mask | (final & ~mask.any(axis=1))[:, None],
            terminal=final & ~paying,
            initial=initial,
            states=states,
            actions=actions,
            notes=notes,
        )
        self._set(family=family)
        self._set(default_theta=None if theta is None else frozen(self.check_theta(theta)))

    @classmethod
    def from_step(
        cls,
        step: Callable[[Any, Any, Any], tuple[Any, Any]],
        family: Family,
        *,
        states: Iterable[Hashable],
        actions: Iterable[Hashable],
        max_outcome: int | None = None,
        allowed: Callable[[Any, Any], Any] | None = None,
        terminal: Iterable[Hashable] | Callable[[Any], bool] = (),
        initial: Hashable | None = None,
        theta: ArrayLike | None = None,
        vectorized: bool = False,
    ) -> Self:
        """Build a model from `step(state, action, x) -> (next_state, reward)`.

        State-action pairs whose outcomes differ only by a constant reward share one row of the
        model's tables, so planners do the work for that row only once.

        Args:
            step: The dynamics. It must depend on nothing but its arguments. A reward of -inf,
                for any x, forbids the action. It is never called in a terminal state.
            family: The family of x.
            states: Every state, as any hashable labels. Their order gives their numbers.
            actions: Every action, in the same form.
            max_outcome: For x at or above this value, the next state must be constant and the
                reward constant or linear in x. The whole tail is then handled exactly. The
                condition is checked at about 1,000 larger values, or fewer in a large model.
                A family that has a largest outcome needs no `max_outcome`.
            allowed: `allowed(state, action)`. By default every action is allowed.
            terminal: The states that end an episode, a predicate for them, or a dict from each to
                its payoff, which is earned once in that state.
            initial: The first state of an episode. By default the first of `states`.
            theta: The parameter that environments use unless they are given another.
            vectorized: True if `step` and `allowed` are written on NumPy arrays, which is far
                quicker. The functions then get many states, actions and x at once, in arrays that
                broadcast. They must work element by element, as `np.minimum` does and `np.min`
                does not. The labels must be all numbers, all strings, or tuples of one length.
                A tuple label is passed, and must be returned, as a tuple of arrays. NumPy's
                arithmetic applies: integers overflow, and True + True is True.

        Returns:
            The model.

        Raises:
            ValueError: If `step` returns a state that is not in `states`, or breaks the condition
                on `max_outcome`.

        Example:
            >>> import prmdp_gym
            >>> mdp = prmdp_gym.ParametricMDP.from_step(
            ...     lambda wear, action, x: (min(wear + x, 1), -wear),
            ...     prmdp_gym.Binomial(1), states=[0, 1], actions=["run"],
            ... )
            >>> mdp.transitions(0.25)[0, 0]
            array([0.75, 0.25])
        """
        tables = tabulate(
            step,
            family,
            states,
            actions,
            max_outcome,
            allowed,
            terminal,
            initial,
            checks.flag("vectorized", vectorized),
        )
        return cls(family, theta=theta, terminal_rewards="paid", **tables)

    @staticmethod
    def from_events(
        decide: Callable[[Any, Any], tuple[Any, Any]],
        events: Mapping[str, Event],
        *,
        states: Iterable[Hashable],
        actions: Iterable[Hashable],
        allowed: Callable[[Any, Any], Any] | None = None,
        terminal: Iterable[Hashable] | Callable[[Any], bool] = (),
        initial: Hashable | None = None,
        theta: Mapping[str, ArrayLike] | None = None,
    ) -> ParametricMDP:
        """Build a model in which several random events follow each decision.

        An interim label is any hashable value that describes the state partway through a period.
        The decision leads to an interim label, each event leads to another, and the last event
        leads to the next state. The labels are discovered by calling the step functions. Time and
        memory are a sum over the events and their labels, so a label should hold only what later
        steps need.

        The model works with every criterion, and with evaluation, agents and saved Plans. It
        differs from a model with one random count in these ways:

        - A parameter is a dict by event. Each entry is one parameter, or an array with a parameter
          for each of that event's labels in `mdp.interims`, as in `Plan.worst_theta`. To give each
          copy of a vector environment its own parameter, pass a list of such dicts.
        - An environment's `info` has each event's count under the event's name, and the outcomes
          of a trajectory have a last axis for the events.
        - `transitions` and `rewards` give the tables of a whole period. `env.unwrapped.P` lists
          each transition with the expected reward of its state and action.
        - `Plan.iterations` counts sweeps over one event each.
        - Planners take only an `Estimate` by event, or its `ParametricSet`. They refuse per-pair
          estimates, other sets and custom backends, all of which describe the outcome of a whole
          period.

        To use a set with a given `radius`, first flatten the model with
        `TabularMDP.from_quantecon(**mdp.to_quantecon(theta))`. The flat model keeps only the
        expected rewards, and its episodes start in state 0.

        Args:
            decide: `decide(state, action)` returns the first interim label and a reward. A reward
                of -inf forbids the action.
            events: Each `Event` by name, in the order in which they happen.
            states: Every state. This and the next four arguments are as for `from_step`.
            actions: Every action.
            allowed: `allowed(state, action)`.
            terminal: The states that end an episode.
            initial: The first state of an episode.
            theta: The parameter of each event that environments use unless they are given another.

        Returns:
            The model. Its parameters, samples and worst cases are dicts by event.

        Raises:
            ValueError: If the last step returns a state that is not in `states`, a size is
                negative, a step breaks the condition on its `max_outcome`, or there are over a
                million labels before some event.

        Example:
            Each of two machines may fail, and then each broken one may be repaired.

            >>> from prmdp_gym import Event, ParametricMDP
            >>> events = {
            ...     "failures": Event("binomial", lambda up, x: (up - x, 0), size=lambda up: up),
            ...     "repairs": Event("binomial", lambda up, x: (up + x, 0), size=lambda up: 2 - up),
            ... }
            >>> mdp = ParametricMDP.from_events(
            ...     lambda up, action: (up, up), events, states=range(3), actions=["run"]
            ... )
            >>> mdp.transitions({"failures": 1.0, "repairs": 0.5})[2, 0]
            array([0.25, 0.5 , 0.25])
        """
        tables = tabulate_events(decide, events, states, actions, allowed, terminal, initial)
        return ParametricEventMDP(*tables, theta)

    @property
    def n_outcomes(self) -> int:
        """The number of listed values of X; the last stands for the whole tail."""
        return self.width

    @cached_property
    def row_length(self) -> IntArray:
        """(rows,): each row's length, without the final run of outcomes that equal the last."""
        successors = self.next_state.reshape(-1, self.n_outcomes)
        rewards = self.outcome_reward.reshape(-1, self.n_outcomes)
        differs = (successors != successors[:, -1:]) | (rewards != rewards[:, -1:])
        lengths = self.n_outcomes - differs[:, ::-1].argmax(axis=1)
        return frozen(np.where(differs.any(axis=1), lengths, 0), np.int64)

    @cached_property
    def uncertain(self) -> BoolArray:
        """(states, actions): the pairs that have a parameter of their own to be estimated.

        These are the allowed pairs, except those that only end the episode with a fixed reward.
        """
        pairs = self.allowed & ~self.terminal[:, None]
        if self.ends is not None:
            closing = self.ends.reshape(-1, self.n_outcomes).all(axis=1)
            fixed = closing & (self.row_length == 0) & (self.tail_reward == 0)
            pairs &= ~fixed[self.post_state]
        return frozen(pairs, bool)

    def check_theta(self, theta: object, name: str = "theta") -> FloatArray:
        """Convert `theta` to an array, and check that it is one parameter or one per pair."""
        one = self.family.shape
        checks.same_order({name: theta}, self.states, self.actions)
        return checks.shaped(name, self.family.check(theta, name), one, self.allowed.shape + one)

    def law(self, theta: ArrayLike | None = None) -> ParametricLaw:
        """The outcome probabilities at `theta`, or at the model's default."""
        if theta is None and self.default_theta is None:
            raise ValueError("theta is needed, since this model has no default; got None")
        checked = self.check_theta(self.default_theta if theta is None else theta)
        return ParametricLaw(self, self.family, frozen(checked))

    def sample(self, theta: ArrayLike | None, n: int, seed: Seed = None) -> IntArray:
        """(states, actions, n): independent draws of X for every pair."""
        shape = (*self.allowed.shape, checks.integer("n", n, low=1))
        checks.memory(
            f"a sample with n={n}",
            24.0 * self.allowed.size * shape[-1],
            "lower n, or draw one sample for all pairs with mdp.family.sample",
        )
        each = self.family.per_outcome(self.law(theta).theta)
        rng = np.random.default_rng(seed)
        return self.family.sample(np.broadcast_to(each, shape + self.family.shape), rng)

    def __repr__(self) -> str:
        return (
            f"ParametricMDP({self.family!r}, {self.n_states} states, {self.n_actions} actions, "
            f"{self.n_outcomes} outcomes)"
        )


class ParametricEventMDP(EventMDP, ParametricMDP):
    """The result of `ParametricMDP.from_events`. Methods of `EventMDP` take precedence."""
