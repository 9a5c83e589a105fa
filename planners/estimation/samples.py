"""Estimate a model's parameter from samples or from logged records."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sized
from dataclasses import replace
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from planners.estimation import frames
from planners.estimation.estimates import Bounds, Estimate, describe, free_bounds, parametric
from planners.estimation.events import estimate_by_event
from prmdp_gym import Inventory, ParametricMDP, checks
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray
from prmdp_gym.families import Family
from prmdp_gym.families.likelihood import Histogram
from prmdp_gym.models.event_mdp import EventMDP
from prmdp_gym.models.mdp import MDP

MAX_COUNT = 10**12
_MAX_GROUPS = 10**6


def estimate(
    mdp: ParametricMDP | Inventory,
    samples: Any,
    *,
    censored: Any = None,
    bounds: Bounds | None = None,
    groups: Any = None,
    sizes: Any = None,
) -> Estimate:
    """The maximum likelihood estimate of the model's parameter.

    Args:
        mdp: The model or the Inventory. Its family is the one that is fitted.
        samples: (n,) for one pooled parameter, or (states, actions, n) for one per state-action
            pair. In nested lists, `samples[state][action]` may have any length. A Series, or a
            DataFrame of one column, from pandas or Polars, counts as (n,). Its rows are matched
            with those of `censored` and `groups` by position, so pandas objects must have the same
            index.
        censored: In the shape of `samples`, True where X was at least the sample, as on a day
            that sold out.
        bounds: (low, high), the range allowed for the parameter of a pair with no samples.
        groups: (the group of each sample, the group of each state), numbered from 0, for one
            pooled parameter per group, such as a weekday. For an Inventory, it is enough to
            give the season of each sample.
        sizes: For a model with several events, a dict that gives the size of each sample, for each
            event that has a `size`. `samples` and `censored` are then dicts by event too.

    Returns:
        An Estimate: pooled for samples of shape (n,), and otherwise with a parameter for each pair.

    Raises:
        ValueError: If the samples are not counts that the family can produce, if all samples of
            a parameter are censored, or if a pair has no samples and no finite bounds.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(10, "poisson")
        >>> planners.estimate(mdp, [3, 5, 2, 6])
        Estimate(theta=4.0, n=4, pooled)
        >>> round(planners.estimate(mdp, [3, 5, 2, 6], censored=[0, 0, 0, 1]).theta, 3)
        4.249
    """
    if isinstance(mdp, EventMDP):
        if bounds is not None or groups is not None:
            raise ValueError("a model with events has one estimate per event: no bounds or groups")
        return estimate_by_event(mdp.stages, samples, sizes, censored, estimate)
    if sizes is not None:
        raise ValueError(f"sizes needs a model from from_events, got {mdp!r}")
    if isinstance(mdp, Inventory):
        mdp, groups = _by_season(mdp, groups)
    family = parametric(mdp).family
    frames.check_aligned(
        samples=samples, censored=censored, groups=None if groups is None else groups[0]
    )
    rows, shape = _rows("samples", samples, mdp, min(family.max_outcome, MAX_COUNT))
    flags = None
    if censored is not None:
        flags, flag_shape = _rows("censored", censored, mdp, 1)
        if flag_shape != shape or [len(row) for row in flags] != [len(row) for row in rows]:
            raise ValueError("censored must have the shape of samples")
    state_groups = None
    if groups is not None:
        if shape:
            raise ValueError("groups goes with samples of shape (n,) only")
        members, state_groups = _group_members(groups, len(rows[0]), mdp.n_states)
        shape = (len(members),)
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
    """Estimate one parameter per state-action pair from logged (state, action, outcome) records.

    States and actions are given by their labels. The outcome is the random count X, not the next
    state. The parameter of a pair that was never seen may lie anywhere within `bounds`, or within
    the family's bounds if those are finite. An optional fourth field is true where the outcome is
    censored, meaning that X was at least that large.

    A DataFrame, its rows, named tuples, dicts and structured arrays are read by name: state,
    action, outcome and censored. Synonyms of censored, such as sold_out, stockout and is_censored,
    are accepted. If there are only three other columns, synonyms such as stock, order and demand
    are accepted too, and columns with unknown names are taken in order, with a warning. Further
    columns are ignored, with a warning if they could be censoring flags or counts of records.

    An environment gives the numbers of states and actions, which can differ from their labels, as
    in a newsvendor with a backlog. Convert them with `mdp.states[obs]` and `mdp.actions[action]`.
    Records that fit the model both ways, with different meanings, are read as labels, with a
    warning.

    Returns:
        An Estimate with a parameter and a number of samples for each pair.

    Raises:
        ValueError: If a record does not fit the model, if the outcome's column is named as a next
            state, or if a pair has no records and no finite bounds.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(1, "poisson")
        >>> fit = planners.estimate_from_records(mdp, [(0, 1, 2), (0, 1, 4)], bounds=(0, 10))
        >>> fit.n.tolist(), float(fit.theta[0, 1])
        ([[0, 2], [0, 0]], 3.0)
    """
    states = {label: number for number, label in enumerate(parametric(mdp).states)}
    actions = {label: number for number, label in enumerate(mdp.actions)}
    samples: list[list[list[int]]] = [[[] for _ in actions] for _ in states]
    censored: list[list[list[bool]]] = [[[] for _ in actions] for _ in states]
    pairs = set()
    for position, record in enumerate(frames.records(records)):
        try:
            state, action, outcome, *flag = record
            (is_censored,) = flag or [False]
            s, a = states[state], actions[action]
        except (KeyError, TypeError, ValueError):
            raise ValueError(
                f"record {position} must be (state, action, outcome) with one of the model's "
                f"states and actions, got {record!r}{frames.numbers_hint(mdp)}"
            ) from None
        pairs.add((s, a))
        max_count = min(mdp.family.max_outcome, MAX_COUNT)
        outcome = checks.integer(f"the outcome of record {position}", outcome, high=max_count)
        samples[s][mdp.played[s, a]].append(outcome)
        if not (isinstance(is_censored, Number | np.bool_) and is_censored in (0, 1)):
            raise ValueError(f"record {position} must end in a flag for censored, got {record!r}")
        censored[s][mdp.played[s, a]].append(bool(is_censored))
    seen = np.array(list(pairs), np.int64).reshape(-1, 2).T
    if not np.array_equal(list(map(frames.as_numbers, seen, (mdp.states, mdp.actions))), seen):
        frames.warn_of_numbers(stacklevel=2)
    flags = censored if any(any(pair) for state in censored for pair in state) else None
    return estimate(mdp, samples, censored=flags, bounds=bounds)


def _by_season(inventory: Inventory, groups: Any) -> tuple[ParametricMDP, Any]:
    """The model on which an inventory's demand is estimated, and the groups for that model."""
    if groups is None:
        return inventory.demand_model, None
    if not (isinstance(groups, tuple | list) and len(groups) == 2 and np.ndim(groups[0])):
        of_sample = checks.counts("groups", frames.column("groups", groups), _MAX_GROUPS)
        seasons = inventory.seasons if inventory.seasons > 1 else of_sample.max(initial=0) + 1
        checks.counts("groups", of_sample, seasons - 1)
        groups = groups, np.arange(seasons)
    if inventory.seasons == 1:
        inventory = replace(inventory, seasons=np.size(groups[1]))
    return inventory.demand_model, groups


def _group_members(
    groups: tuple[ArrayLike, ArrayLike], samples: int, states: int
) -> tuple[list[BoolArray], IntArray]:
    """Which samples belong to each group, and the group of each state."""
    of_sample, of_state = (
        checks.counts("groups", frames.column("groups", part), _MAX_GROUPS) for part in groups
    )
    checks.shaped("groups[0]", of_sample, (samples,))
    checks.shaped("groups[1]", of_state, (states,))
    count = int(max(of_sample.max(), of_state.max())) + 1
    return [of_sample == group for group in range(count)], of_state


def _rows(name: str, values: Any, mdp: MDP, most: float) -> tuple[Any, tuple[int, ...]]:
    """Split samples into one row of counts per parameter. Also return the parameters' shape."""
    values, shape = frames.column(name, values), mdp.allowed.shape
    wanted = f"{name} must have shape (n,) or ({shape[0]}, {shape[1]}, n) with n >= 1"
    try:
        np.shape(values)
    except ValueError:  # rows of different lengths
        lengths = [len(row) if isinstance(row, Sized) else None for row in values]
        if lengths != [shape[1]] * shape[0]:
            raise ValueError(f"{wanted}, got a ragged list of another shape") from None
        return [
            checks.counts(f"{name}[{s}][{a}]", values[s][a], most).ravel()
            for s, a in np.ndindex(shape)
        ], shape
    array = checks.counts(name, values, most)
    pooled = array.ndim == 1
    per_pair = array.ndim == 3 and array.shape[:2] == shape
    if not array.size or not (pooled or per_pair):
        raise ValueError(f"{wanted}, got {array.shape}")
    return array.reshape(-1, array.shape[-1]), array.shape[:-1]


def _fit(family: Family, rows: Any, flags: Any) -> tuple[FloatArray, IntArray, Histogram | None]:
    """Return each row's estimate and sample size, and the data if the likelihood needs more."""
    if isinstance(rows, np.ndarray):
        n = np.full(len(rows), rows.shape[1])
        totals = rows.sum(axis=1, dtype=float)
    else:
        n = np.array([len(row) for row in rows])
        totals = np.array([row.sum() for row in rows])
    if flags is None or not any(row.any() for row in flags):
        if family.likelihood_terms(np.zeros(0)) is not None:
            return family.from_mean(totals / np.maximum(n, 1)), n, None
        flags = [np.zeros(len(row), int) for row in rows]
    if any(row.size and row.all() for row in flags):
        raise ValueError(
            "every sample of a parameter is censored: they show that X is at least so large, "
            "but not how much higher it is, so the parameter cannot be estimated"
        )
    data = Histogram.of(rows, [row.astype(int) for row in flags])
    return family.fit(data), n, data
