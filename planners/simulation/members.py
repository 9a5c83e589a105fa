"""The members of a set that a simulation tries: the estimate, and points on the region's edge."""

from typing import Any

import numpy as np

from planners.estimation.estimates import Estimate
from planners.estimation.region import Region
from planners.sets.nominal import NominalSet
from planners.sets.parametric import ParametricSet
from planners.sets.protocol import AmbiguitySet
from planners.simulation.rule import Rule
from prmdp_gym import Inventory
from prmdp_gym.arrays import FloatArray

_ANGLES = np.linspace(0, 2 * np.pi, 12, endpoint=False)
_HALVINGS = 20


def fitted_to(inventory: Inventory, ambiguity: Any) -> Inventory:
    """Return the inventory. If it has no seasons, copy them from the set, Estimate or parameter."""
    fit = _estimate_of(ambiguity)
    return inventory.with_seasons_of(ambiguity) if fit is None else fit.seasonal(inventory)


def parameter_of(under: Any) -> Any:
    """The worst parameter of a Rule. Anything else is returned unchanged."""
    if not isinstance(under, Rule):
        return under
    if under.worst_theta is None and under.inventory.family is not None:
        raise ValueError(
            f"{under!r} has no worst case; only a Rule from planners.search has one. "
            "Pass a parameter, an Estimate or a ParametricSet"
        )
    return under.worst_theta


def draw_members(
    inventory: Inventory, ambiguity: ParametricSet, count: int, rng: np.random.Generator
) -> FloatArray:
    """(count, seasons, *family.shape): members drawn uniformly from the set."""
    model = inventory.demand_model
    drawn = ambiguity.sample(model, count, rng).reshape(count, -1, *model.family.shape)
    return np.broadcast_to(drawn, (count, inventory.seasons, *model.family.shape))


def edge_members(ambiguity: Any, inventory: Inventory) -> FloatArray:
    """(members, seasons, *family.shape): the estimate, followed by points on the set's edge.

    `ambiguity` is a ParametricSet, or an Estimate or a parameter, which counts as a set with one
    member. Within a member, every season's parameter is moved from its estimate in the same
    direction.

    Raises:
        ValueError: If `ambiguity` is another kind of set, or does not fit the inventory.
    """
    fit = _estimate_of(ambiguity)
    if fit is None:
        return inventory.check_theta(ambiguity)[None]
    if not isinstance(ambiguity, ParametricSet):
        return inventory.check_theta(fit.law(inventory.demand_model))[None]
    region = ambiguity.region(inventory.demand_model)
    assert region.groups is not None
    points = _edge(region) if region.family.shape else _along_interval(region)
    members = np.concatenate([region.centre[None], points])[:, region.groups]
    return np.array([inventory.check_theta(member) for member in members])


def _estimate_of(ambiguity: Any) -> Estimate | None:
    """The Estimate behind a set; None for a plain parameter."""
    if isinstance(ambiguity, ParametricSet | NominalSet):
        ambiguity = ambiguity.estimate
    if isinstance(ambiguity, AmbiguitySet):
        raise ValueError(
            f"an Inventory takes a ParametricSet, an Estimate or a parameter, got {ambiguity!r}; "
            "other sets need the tables of prmdp_gym.newsvendor"
        )
    if not isinstance(ambiguity, Estimate):
        return None
    if not ambiguity.pooled:
        raise ValueError("an Inventory needs a pooled estimate, or one by season; got one per pair")
    return ambiguity


def _along_interval(region: Region) -> FloatArray:
    """(4, groups): the ends of each region, and two points between, since profit is not concave."""
    points = np.empty((4, len(region.centre)))
    for group, centre in enumerate(region.centre):
        parts = region.intervals(group)
        ends = np.array([parts[0, 0], parts[-1, 1]])
        halfway = (ends + centre) / 2
        nearest = np.clip(halfway[:, None], parts[:, 0], parts[:, 1])  # in each part
        between = nearest[[0, 1], np.abs(nearest - halfway[:, None]).argmin(axis=1)]
        points[:, group] = *ends, *between
    return points


def _edge(region: Region) -> FloatArray:
    """(angles, groups, 2): where rays from each estimate leave its region, by bisection."""
    groups, centre = np.arange(len(region.centre)), region.centre[:, None]
    directions = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    directions /= np.abs(directions).max(axis=1, keepdims=True)  # so that each ends on the box
    corner = np.where(directions > 0, region.high[:, None], region.low[:, None])
    rays = np.abs(directions) * (corner - centre)
    inside = np.zeros((len(groups), len(_ANGLES), 1))
    with np.errstate(all="ignore"):  # a corner of the box may have no likelihood
        for halving in range(1, _HALVINGS + 1):
            further = inside + 0.5**halving
            fits = region.distance(groups, centre + further * rays) <= region.radius[:, None]
            inside = np.where(fits[..., None], further, inside)
    return (centre + inside * rays).swapaxes(0, 1)
