"""Caps huge penalties on actions that are never played, so that they do not cost accuracy.

Rounding is relative to the largest reward, so a penalty of 1e20 would swamp all other rewards.
Capping it can only raise a policy's value, and does not affect a policy that never pays it. So if
an optimal policy of the capped model plays no capped pair, it is also optimal in the true model,
with the same value.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from prmdp_gym.arrays import BoolArray, FloatArray
from prmdp_gym.models.mdp import MDP

_HARMLESS = 1e11  # rewards up to this multiple of the least tolerance cost no accuracy
_HEADROOM = 16  # the ratio of the first cap to the size of the unavoidable rewards
_GROWTH = 100


class Capped(NamedTuple):
    """A model whose penalties are capped."""

    mdp: MDP
    changed: BoolArray  # (states, actions): the pairs whose rewards are not the true ones

    def is_true_for(self, policy: FloatArray) -> bool:
        """Whether a policy, stationary or not, plays only unchanged pairs."""
        return not policy[..., self.changed].any()


def ever_higher_caps(mdp: MDP, least_tolerance: float) -> Iterator[Capped]:
    """Yield models with ever higher caps on their penalties. The last model has no cap.

    The caller solves them in turn, until the optimal policy plays no capped pair.
    """
    if mdp.reward_scale > _HEADROOM * _HARMLESS * least_tolerance and _may_have_penalties(mdp):
        least, most = _reward_range(mdp)
        unavoidable = np.where(mdp.allowed, least, -np.inf).max(axis=1).min()
        ordinary = max(-unavoidable, most.max())
        cap = max(_HEADROOM * ordinary, _HARMLESS * least_tolerance)
        while _HEADROOM * cap < mdp.reward_scale:
            yield _capped(mdp, cap)
            cap *= _GROWTH
    yield Capped(mdp, np.zeros(mdp.allowed.shape, bool))


def capped_for(mdp: MDP, policy: FloatArray, least_tolerance: float) -> MDP:
    """The model with the lowest cap that leaves this policy's value unchanged."""
    caps = ever_higher_caps(mdp, least_tolerance)
    return next(capped.mdp for capped in caps if capped.is_true_for(policy))


def ordinary_reward(mdp: MDP) -> float:
    """The lower quartile of the absolute values of the nonzero rewards."""
    sizes = np.abs(np.concatenate([mdp.action_reward.ravel(), mdp.outcome_reward, mdp.tail_reward]))
    return float(np.quantile(sizes[sizes > 0], 0.25)) if sizes.any() else np.inf


def _may_have_penalties(mdp: MDP) -> bool:
    """A quick test that rules out huge penalties if the first state's best reward is large too."""
    best = np.maximum.reduceat(mdp.outcome_reward, mdp.row_start[:-1])
    seen = (mdp.action_reward[0] + best[mdp.post_state[0]]).max()
    return bool(mdp.reward_scale > _HEADROOM**2 * seen)


def _reward_range(mdp: MDP) -> tuple[FloatArray, FloatArray]:
    """The least and greatest reward of each pair, with the tail counted as in `reward_scale`."""
    tail = mdp.tail_reward * mdp.width
    least = np.minimum.reduceat(mdp.outcome_reward, mdp.row_start[:-1]) + np.minimum(tail, 0)
    most = np.maximum.reduceat(mdp.outcome_reward, mdp.row_start[:-1]) + np.maximum(tail, 0)
    return mdp.action_reward + least[mdp.post_state], mdp.action_reward + most[mdp.post_state]


def _capped(mdp: MDP, cap: float) -> Capped:
    """Raise every action, outcome and tail reward that is below `-cap` to that limit."""
    starts = mdp.row_start[:-1]
    # A penalty on the first outcome may be stored on the action, and repaid by the other outcomes.
    best = np.maximum.reduceat(mdp.outcome_reward, starts)
    moved = np.where(np.abs(best) > cap, best, 0)
    action = mdp.action_reward + moved[mdp.post_state]
    outcome = mdp.outcome_reward - np.repeat(moved, np.diff(mdp.row_start))
    tail_cap = cap / mdp.width
    row_changed = (np.minimum.reduceat(outcome, starts) < -cap) | (mdp.tail_reward < -tail_cap)
    model = mdp._with_rewards(
        np.maximum(action, -cap), np.maximum(outcome, -cap), np.maximum(mdp.tail_reward, -tail_cap)
    )
    return Capped(model, (action < -cap) | row_changed[mdp.post_state])
