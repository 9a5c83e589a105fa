"""From samples to an Estimate."""

from collections.abc import Hashable, Iterable, Sequence, Sized
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from planners.estimation import frames
from prmdp_gym import ParametricMDP, checks
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray, frozen
from prmdp_gym.families import Family, audit, is_built_in
from prmdp_gym.families.likelihood import Histogram
from prmdp_gym.models.laws import ParametricLaw
from prmdp_gym.models.mdp import MDP

MAX_COUNT = 10**12

Bounds = tuple[ArrayLike, ArrayLike]


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """An estimated parameter, with the number of samples behind it.

    Args:
        theta: One pooled parameter, or a (states, actions) array with one for each pair.
            A two-parameter family adds a last axis of 2.
        n: The number of samples: one number, or one for each parameter. A pair with none is
            free to take any parameter within `bounds`.
        bounds: (low, high) for the pairs with no samples. By default they are the family's.
        state_groups: (states,), the group of each state, where `theta` has one pooled parameter
            for each group.
        data: The samples, which `estimate` keeps where `theta` and `n` do not fix the likelihood.
    """

    theta: Any
    n: Any
    _: KW_ONLY
    bounds: Bounds | None = None
    state_groups: Any = None
    data: Histogram | None = field(default=None)

    def __post_init__(self) -> None:
        theta, n = (
            frozen(checks.floats("theta", self.theta)),
            frozen(checks.counts("n", self.n), int),
        )
        if theta.ndim > 3 or not theta.size:
            raise ValueError(f"theta must be one parameter or one for each pair, got {theta.shape}")
        if self.state_groups is not None:
            groups = checks.counts("state_groups", self.state_groups, len(np.atleast_1d(theta)) - 1)
            object.__setattr__(self, "state_groups", frozen(groups, int))
        leading = 1 if self.state_groups is not None else 2 * (theta.ndim >= 2)
        checks.shaped("n", n, *{(), theta.shape[:leading]})
        if not n.any():
            raise ValueError(f"n must be at least 1, got {n.max()}")
        if self.bounds is not None:
            object.__setattr__(self, "bounds", _own_bounds(self.bounds))
        object.__setattr__(self, "theta", theta if theta.ndim else float(theta))
        object.__setattr__(self, "n", n if n.ndim else int(n))

    @property
    def pooled(self) -> bool:
        """Whether pairs share their parameters."""
        return self.state_groups is not None or np.ndim(self.theta) < 2

    def groups(self, mdp: MDP) -> IntArray | None:
        """(states,): which parameter each state uses, or None if each pair has its own."""
        if self.state_groups is not None:
            return checks.shaped("state_groups", self.state_groups, (mdp.n_states,))
        return np.zeros(mdp.n_states, int) if self.pooled else None

    def law(self, mdp: MDP) -> ParametricLaw:
        """The model's outcome probabilities at this estimate."""
        mdp, theta = parametric(mdp), self.theta
        if self.state_groups is not None:
            theta = np.repeat(theta[self.groups(mdp)][:, None], mdp.n_actions, axis=1)
        law = mdp.law(theta)
        if not is_built_in(mdp.family):
            audit.check_consistent(mdp.family, law.theta, uses_mean=mdp.has_tail_reward)
        return law

    def sample_sizes(self, mdp: MDP) -> IntArray:
        """(states, actions): the number of samples behind each pair's parameter."""
        n = self.n[self.groups(mdp)][:, None] if np.ndim(self.n) == 1 else self.n
        return np.broadcast_to(n, mdp.allowed.shape)

    def unseen(self, mdp: MDP) -> BoolArray:
        """(states, actions): the pairs that can be played, and of which there are no samples."""
        return (self.sample_sizes(mdp) == 0) & parametric(mdp).uncertain

    def __repr__(self) -> str:
        n = self.n if np.ndim(self.n) == 0 else f"{self.n.min()} to {self.n.max()}"
        if self.pooled:
            return f"Estimate(theta={np.round(self.theta, 6).tolist()}, n={n}, pooled)"
        return (
            f"Estimate(theta={self.theta.min():.6g} to {self.theta.max():.6g}, n={n}, "
            f"for each of {self.theta.shape[0]} x {self.theta.shape[1]} pairs)"
        )


def estimate(
    mdp: ParametricMDP,
    samples: Any,
    *,
    censored: Any = None,
    bounds: Bounds | None = None,
    groups: tuple[ArrayLike, ArrayLike] | None = None,
) -> Estimate:
    """The maximum likelihood estimate of the model's parameter.

    Args:
        mdp: The model, which names the family.
        samples: (n,) for one pooled parameter, or (states, actions, n) for one a pair. In nested
            lists, `samples[state][action]` may have any length. A Series, or a DataFrame of one
            column, is (n,).
        censored: In the shape of `samples`, True where X was at least the sample, as on a day
            that sold out.
        bounds: (low, high), within which the parameter of a pair with no samples is free.
        groups: (the group of each sample, the group of each state), numbered from 0, for one
            pooled parameter a group, such as a weekday.
    """
    family = parametric(mdp).family
    frames.check_aligned(
        samples=samples, censored=censored, groups=None if groups is None else groups[0]
    )
    samples, censored = frames.column("samples", samples), frames.column("censored", censored)
    rows, shape = _rows("samples", samples, mdp, min(family.max_outcome, MAX_COUNT))
    flags = None
    if censored is not None:
        flags, flag_shape = _rows("censored", censored, mdp, 1)
        if flag_shape != shape or [len(row) for row in flags] != [len(row) for row in rows]:
            raise ValueError("censored must have the shape of samples")
    state_groups = None
    if groups is not None:
        if shape:
            raise ValueError("groups goes with samples of shape (n,)")
        of_sample, state_groups = (
            checks.counts("groups", frames.column("groups", part), 10**6) for part in groups
        )
        checks.shaped("groups[0]", of_sample, rows[0].shape)
        checks.shaped("groups[1]", state_groups, (mdp.n_states,))
        shape = (int(max(of_sample.max(), state_groups.max())) + 1,)
        members = [of_sample == group for group in range(shape[0])]
        rows = [rows[0][chosen] for chosen in members]
        flags = None if flags is None else [flags[0][chosen] for chosen in members]

    theta, n, data = _fit(family, rows, flags)
    needed = mdp.uncertain.ravel() if len(shape) == 2 else True
    if (unseen := (n == 0) & needed).any():
        first = np.unravel_index(np.argmax(unseen), shape)
        theta[unseen] = np.mean(free_bounds(family, bounds, describe(mdp, first)), axis=0)
    return Estimate(
        theta.reshape(shape + family.shape),
        n[0] if (n == n[0]).all() else n.reshape(shape),
        bounds=bounds,
        state_groups=state_groups,
        data=data,
    )


def estimate_from_records(
    mdp: ParametricMDP,
    records: Iterable[tuple[Hashable, Hashable, int]],
    *,
    bounds: Bounds | None = None,
) -> Estimate:
    """One estimate a pair, from logged (state, action, outcome) records.

    States and actions are given by their labels. A pair that was never seen is free within
    `bounds`, or within the family's own bounds if those are finite. In a DataFrame the columns
    named state, action and outcome are used; three columns with other names are taken in order.
    """
    states = {label: number for number, label in enumerate(parametric(mdp).states)}
    actions = {label: number for number, label in enumerate(mdp.actions)}
    samples: list[list[list[int]]] = [[[] for _ in actions] for _ in states]
    for position, record in enumerate(frames.records(records)):
        try:
            state, action, outcome = record
            s, a = states[state], actions[action]
        except (KeyError, TypeError, ValueError):
            raise ValueError(
                f"record {position} must be (state, action, outcome) with one of the model's "
                f"states and actions, got {record!r}"
            ) from None
        most = min(mdp.family.max_outcome, MAX_COUNT)
        outcome = checks.integer(f"the outcome of record {position}", outcome, high=most)
        samples[s][mdp.played[s, a]].append(outcome)
    return estimate(mdp, samples, bounds=bounds)


def parametric(mdp: object) -> ParametricMDP:
    """`mdp`, if it has a parameter to estimate."""
    if not isinstance(mdp, ParametricMDP):
        raise ValueError(f"mdp must be a ParametricMDP to go with an estimate, got {mdp!r}")
    return mdp


def free_bounds(family: Family, bounds: Bounds | None, unseen: str) -> FloatArray:
    """(2, ...): the interval within which a parameter with no samples is free."""
    if bounds is not None:
        return checks.shaped("bounds", family.check(bounds, "bounds"), (2, *family.shape))
    if not np.isfinite(family.bounds).all():
        raise ValueError(
            f"{unseen} has no samples, and the parameter of {family!r} has no finite bounds; "
            "pass bounds=(low, high)"
        )
    return np.array(family.bounds, float)


def describe(mdp: MDP, index: Sequence[Any]) -> str:
    """The pair or the group at an index, in words."""
    if len(index) == 2:
        return f"state {mdp.states[index[0]]!r}, action {mdp.actions[index[1]]!r}"
    return f"group {index[0]}"


def _own_bounds(bounds: Bounds) -> Bounds:
    """A checked copy, which the caller cannot change."""
    array = checks.floats("bounds", bounds)
    if array.shape[:1] != (2,) or (array[0] > array[1]).any():
        raise ValueError(f"bounds must be (low, high) with low <= high, got {bounds}")
    low, high = array.tolist()
    return (low, high) if array.ndim == 1 else (tuple(low), tuple(high))


def _rows(name: str, values: Any, mdp: MDP, most: float) -> tuple[Any, tuple[int, ...]]:
    """A row of counts for each parameter, and the shape in which the parameters are laid out."""
    shape = mdp.allowed.shape
    wanted = f"{name} must have shape (n,) or ({shape[0]}, {shape[1]}, n) with n >= 1"
    try:
        np.shape(values)
    except ValueError:  # rows of different lengths
        if [isinstance(row, Sized) and len(row) for row in values] != [shape[1]] * shape[0]:
            raise ValueError(f"{wanted}, got a ragged list of another shape") from None
        return [
            checks.counts(f"{name}[{s}][{a}]", values[s][a], most).ravel()
            for s, a in np.ndindex(shape)
        ], shape
    array = checks.counts(name, values, most)
    if not array.size or not (array.ndim == 1 or (array.ndim == 3 and array.shape[:2] == shape)):
        raise ValueError(f"{wanted}, got {array.shape}")
    return array.reshape(-1, array.shape[-1]), array.shape[:-1]


def _fit(family: Family, rows: Any, flags: Any) -> tuple[FloatArray, IntArray, Histogram | None]:
    """An estimate and a count for each row, and the data if the two do not sum them up."""
    if isinstance(rows, np.ndarray):
        n, totals = np.full(len(rows), rows.shape[1]), rows.sum(axis=1, dtype=float)
    else:
        n, totals = np.array([len(row) for row in rows]), np.array([row.sum() for row in rows])
    if flags is None or not any(row.any() for row in flags):
        if family.likelihood_terms(np.zeros(0)) is not None:
            return family.from_mean(totals / np.maximum(n, 1)), n, None
        flags = [np.zeros(len(row), int) for row in rows]
    if any(row.size and row.all() for row in flags):
        raise ValueError(
            "every sample of a parameter is censored: they show that demand is at least the sales, "
            "but not how much higher it is, so the parameter cannot be estimated"
        )
    data = Histogram.of(rows, [row.astype(int) for row in flags])
    return family.fit(data), n, data
