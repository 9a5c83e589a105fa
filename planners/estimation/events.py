"""Estimates and confidence regions for a model with several events per period."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from planners.estimation import frames
from planners.estimation.estimates import Estimate
from planners.estimation.region import SLACK, Region, draw_parameters
from planners.estimation.sizes import SizedSamples
from prmdp_gym import Binomial, Family, ParametricMDP, checks
from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.models.event_mdp import CountOf, EventMDP
from prmdp_gym.models.stages import RowGroup, Stage, Stages


def estimate_by_event(
    stages: Stages, samples: Any, sizes: Any, censored: Any, estimate: Callable[..., Estimate]
) -> Estimate:
    """Fit each event separately. The function `estimate` fits the events that have no sizes."""
    samples = stages.by_event("samples", samples)
    sizes = stages.by_event("sizes", {} if sizes is None else sizes, optional=True)
    censored = stages.by_event("censored", {} if censored is None else censored, optional=True)
    theta, n, data = {}, {}, {}
    for stage in stages.stages:
        name = stage.name
        try:
            counts = checks.counts("samples", frames.column("samples", samples[name]))
            if not counts.size:
                raise ValueError("there are no samples")
            if counts.ndim != 1:
                raise ValueError(
                    f"samples must have shape (n,), got {counts.shape}; an event has "
                    "no estimate per state-action pair, since it depends on an interim label"
                )
            frames.check_aligned(
                samples=samples[name], sizes=sizes.get(name), censored=censored.get(name)
            )
            if stage.sizes is not None:
                data[name] = _sized(stage, counts, sizes.get(name), censored.get(name))
                theta[name] = data[name].estimate()
                n[name] = data[name].size + data[name].censored_sizes.sum()
            elif name in sizes:
                raise ValueError("it was built without size=, so it takes no sizes")
            else:
                fit = estimate(_one_state(stage.family), counts, censored=censored.get(name))
                theta[name], n[name], data[name] = fit.theta, fit.n, fit.data
        except ValueError as error:
            raise ValueError(f"event {name!r}: {error}") from None
    return Estimate(theta, n, data=data)


def observe_events(
    mdp: EventMDP, shares: FloatArray, count_of: CountOf
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Simulate one period per number in `shares`, and return the samples and sizes by event.

    Each number, in [0, 1), picks the period's state and action among all the allowed pairs.
    """
    pairs = np.argwhere(mdp.allowed & ~mdp.is_final[:, None])
    states, actions = pairs[(shares * len(pairs)).astype(int)].T
    sizes = {}

    def recording(stage: Stage, labels: IntArray) -> Any:
        if stage.sizes is not None:
            sizes[stage.name] = stage.sizes[labels]
        return count_of(stage, labels)

    counts = mdp.play(states, actions, recording)[3]
    return dict(zip(mdp.interims, counts.T, strict=True)), sizes


def _sized(stage: Stage, counts: Any, given: Any, censored: Any) -> SizedSamples:
    if given is None:
        raise ValueError(f"pass the size of each sample, as sizes={{{stage.name!r}: [...]}}")
    is_binomial = isinstance(stage.family, Binomial)
    sizes = (checks.counts if is_binomial else checks.floats)(
        "sizes", frames.column("sizes", given)
    )
    sizes = np.broadcast_to(checks.shaped("sizes", sizes, (), counts.shape), counts.shape)
    checks.everywhere("sizes", sizes, sizes >= 0, "at least 0")
    if (impossible := counts > sizes if is_binomial else (counts > 0) & (sizes == 0)).any():
        index = int(impossible.argmax())
        raise ValueError(
            f"the count {counts[index]:g} at index {index} is above its size {sizes[index]:g}"
        )
    flags = None if censored is None else frames.column("censored", censored)
    is_censored = checks.mask("censored", flags, counts.shape)
    if is_binomial:  # a count censored at its number of trials is exact
        is_censored = is_censored & (counts < sizes)
    if not sizes[~is_censored].any():
        raise ValueError("every sample is censored or has size 0, so nothing can be estimated")
    bounded, counts, sizes = is_censored & (counts > 0), counts.astype(float), sizes.astype(float)
    seen = counts[~is_censored].sum(), sizes[~is_censored].sum()
    return SizedSamples(is_binomial, *seen, counts[bounded], sizes[bounded])


def _one_state(family: Family) -> ParametricMDP:
    """A trivial model that only carries `family`, so that the single-count code can be reused."""
    return ParametricMDP(family, [[0]], [[0]], [[0]], [[0]])


class Interval(NamedTuple):
    """The confidence interval of an event with sizes. `IntervalSearch` reads it as a Region."""

    mdp: ParametricMDP
    low: FloatArray  # (1,)
    centre: FloatArray
    high: FloatArray

    def intervals(self, index: int) -> FloatArray:
        return np.column_stack([self.low, self.high])


class EventRegion:
    """The confidence region of one event. `low` and `high` bound its parameter."""

    def __init__(self, stage: Stage, fit: Estimate, alpha: float, kind: str, scale: float) -> None:
        self._stage, theta, n = stage, fit.theta[stage.name], fit.n[stage.name]
        data: Any = None if fit.data is None else fit.data.get(stage.name)
        self.centre, self._region = np.asarray(theta), None
        if stage.sizes is None:
            one = Estimate(theta, n, data=data)
            self._region = Region(_one_state(stage.family), one, alpha, kind, scale)
            self.low, self.high = self._region.low[0], self._region.high[0]
        else:
            samples = data or SizedSamples(isinstance(stage.family, Binomial), theta * n, n)
            radius = scale**2 * special.chdtri(1, alpha)
            self.low, self.high = np.array(samples.interval(theta, radius, kind))

    @property
    def notes(self) -> list[str]:
        notes = self._region.notes if self._region else []
        return [f"Event {self._stage.name!r}: {note}" for note in notes]

    def on(self, group: RowGroup, model: ParametricMDP) -> Any:
        """This event's region, restated for `model`, which holds the rows in `group`."""
        if self._region is None:
            ends = group.factor * np.array([[self.low], [self.centre], [self.high]])
            return Interval(model, *ends)
        region = copy.copy(self._region)
        region.mdp = model
        return region

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Draw `count` parameters uniformly from the region."""
        if self._region is None:
            return rng.uniform(self.low, self.high, count)
        return draw_parameters(self._region, count, rng)

    def contains(self, theta: FloatArray) -> bool:
        """Whether the region contains `theta`, which is one parameter or an array of them."""
        distinct = np.unique(theta.reshape(-1, *self._stage.family.shape), axis=0)
        if self._region is not None:
            return all(self._region.contains(np.asarray(each)) for each in distinct)
        margin = SLACK * self.high
        return bool(((self.low - margin <= distinct) & (distinct <= self.high + margin)).all())
