"""The ambiguity-set interface that the solver and the evaluation functions use."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from planners.backends import lazily
from planners.core.backend import BackendFactory
from planners.core.context import SolverContext
from planners.core.extensions import CheckedNature, is_ours
from planners.core.nature import Nature
from planners.nature.blended import BlendedNature, mixture
from planners.nature.fixed import FixedNature
from prmdp_gym import ParametricMDP, checks
from prmdp_gym.arrays import FloatArray, IntArray, Seed
from prmdp_gym.models.batches import LawBatch, TableBatch, stack_laws
from prmdp_gym.models.laws import Law, Rows
from prmdp_gym.models.mdp import MDP

NARROWEST = 1e-6  # below this scale, the searches cannot distinguish a set from its centre
_DRAWS = 100  # the number of members that are averaged when a set has no centre


class Members(NamedTuple):
    """A batch of drawn members, stored as the outcome distributions of selected pairs."""

    slot: IntArray  # (pairs,): which of a member's distributions each pair draws from
    rows: Rows  # the distribution in every slot, for one member after another
    lengths: IntArray  # (slots,): the number of outcomes of each


class AmbiguitySet(ABC):
    """The base of every set of outcome distributions that nature may choose from.

    A new set implements `nature` and `draw`. It then works with `solve`, `worst_case`, `rollout`,
    `compare` and the wrappers. Nature must be able to choose in each state independently.

    A member is a `Law`, which comes from `mdp.law(theta)` or, for a TabularMDP, from
    `mdp.law_from(transitions)`. The guarantee rests on the lower bounds that the set's `Nature`
    returns. They are checked against the member that comes with them, but cannot be proven, and the
    Plan's notes say so.

    Example:
        Demand has one of two rates, and nature picks it for each state and action.

        >>> import numpy as np, planners, prmdp_gym
        >>> class EitherRate(planners.AmbiguitySet):
        ...     rates = np.array([3.0, 5.0])
        ...     def draw(self, mdp, seed=None):
        ...         return mdp.law(np.random.default_rng(seed).choice(self.rates))
        ...     def nature(self, context):
        ...         return Picker(context, self.rates)
        >>> class Picker:
        ...     def __init__(self, context, rates):
        ...         self.mdp, self.discount, self.rates = context.mdp, context.discount, rates
        ...     def best_response(self, values, policy, accuracy, node_limit):
        ...         laws = [self.mdp.law(rate) for rate in self.rates]
        ...         each = np.array([law.action_values(values, self.discount) for law in laws])
        ...         worst = (policy * each.min(axis=0)).sum(axis=1)
        ...         member = self.mdp.law(self.rates[each.argmin(axis=0)])
        ...         return planners.BestResponse(worst, worst, 0.0, lambda: member)
        >>> plan = planners.solve(prmdp_gym.newsvendor(6, "poisson"), EitherRate(), discount=0.9)
        >>> float(plan.worst_theta[0, plan.policy[0].argmax()])
        3.0
    """

    _fits_events = False  # whether it works on a model with several events per period

    @abstractmethod
    def nature(self, context: SolverContext) -> Nature:
        """Build the adversary for one solve of `context.mdp`."""

    @abstractmethod
    def draw(self, mdp: MDP, seed: Seed = None) -> Law:
        """One random member, in the form that `env.reset(options={"theta": ...})` takes."""

    def backends(self, mdp: MDP) -> Mapping[str, BackendFactory]:
        """The backends that fit this set, by their names for `method=`. The first is the default.

        The default is "greedy" alone, which needs only nature's best response. It finds the best
        deterministic policy, which is the robust optimum if nature chooses for each action
        independently. The built-in sets have their own backends instead, and those work only with
        the built-in natures.
        """
        return {"greedy": lazily("greedy")}

    def nominal(self, mdp: MDP) -> Law:
        """The member at the centre of the set.

        `compare`, `train_agent` and `frontier` use it as the estimate, and a caution below 1
        shrinks the set towards it.

        The default is the model's own law or, if it has none, the mean of 100 drawn members.
        """
        if _has_own_law(mdp):
            return mdp.law()
        rng = np.random.default_rng(0)
        return mixture((self.draw(mdp, rng) for _ in range(_DRAWS)), [1 / _DRAWS] * _DRAWS)

    def shrunk(self, caution: float) -> AmbiguitySet:
        """The set to plan against at a caution in [0, 1]: 1 is this set, and 0 its centre alone.

        By default, each member becomes `caution * member + (1 - caution) * nominal`, and the
        result has only the "greedy" backend. Override this to shrink the set in another way.

        Raises:
            ValueError: If `caution` is not between 0 and 1.
        """
        return Blend(self, checks.number("caution", caution, 0, 1))

    def cut_costs(self, mdp: MDP, states: IntArray, actions: IntArray) -> FloatArray:
        """Describe which outcomes nature can *cut*, that is, give probability 0.

        The total and average reward criteria use this. Return one cost per listed outcome of these
        pairs, one pair after another. If some member cuts several outcomes of a pair at once, their
        costs must sum to at most 1. An outcome that no member cuts can have the cost inf.

        The default of 0 says that nature may cut anything. That is always sound, but it can leave a
        guarantee lower than it need be, with a warning.
        """
        return np.zeros(len(mdp.entries(states, actions)[0]))

    def describe(self, mdp: MDP) -> str:
        """This kind of set in words, for an error message."""
        return f"a {type(self).__name__}"

    def gap_remedy(self, mdp: MDP) -> str:
        """Advice for when a backend's values are well above the guarantee, or "" for none."""
        return ""

    def member_size(self, mdp: MDP) -> int:
        """Roughly how many numbers `draw_members` holds for one member."""
        return mdp.allowed.size * mdp.width

    def draw_members(
        self, mdp: MDP, count: int, rng: np.random.Generator, states: IntArray, actions: IntArray
    ) -> Members:
        """Draw `count` members for a compiled rollout of these pairs. Override only for speed."""
        drawn = [self.draw(mdp, rng).rows(states, actions) for _ in range(count)]
        _, lengths = mdp.entries(states, actions)
        return Members(np.arange(len(states)), Rows.stacked(drawn), lengths)

    def _draw_batch(self, mdp: MDP, count: int, rng: np.random.Generator) -> LawBatch:
        """`count` members for the copies of a vector environment."""
        if type(self).draw_members is AmbiguitySet.draw_members:  # keep any parameters
            return stack_laws(mdp, [self.draw(mdp, rng) for _ in range(count)])
        checks.memory(f"a member for each of {count} copies", 64.0 * count * self.member_size(mdp))
        return TableBatch.of(mdp, *self.draw_members(mdp, count, rng, *np.nonzero(mdp.allowed)))


class Blend(AmbiguitySet):
    """A shrunk set: (1 - weight) times the centre of `whole`, plus `weight` times any member."""

    def __init__(self, whole: AmbiguitySet, weight: float) -> None:
        self.whole, self.weight = whole, weight

    def nominal(self, mdp: MDP) -> Law:
        return self.whole.nominal(mdp)

    def draw(self, mdp: MDP, seed: Seed = None) -> Law:
        laws = self.nominal(mdp), self.whole.draw(mdp, seed)
        return mixture(laws, (1 - self.weight, self.weight))

    def nature(self, context: SolverContext) -> Nature:
        mdp = context.mdp
        has_default_centre = type(self.whole).nominal is AmbiguitySet.nominal
        if has_default_centre and isinstance(mdp, ParametricMDP):
            taken = "model's default" if _has_own_law(mdp) else f"mean of {_DRAWS} drawn members"
            context.note(
                f"{type(self.whole).__name__} has no `nominal`; its centre is the {taken}."
            )
        centre = FixedNature(context, self.nominal(mdp), groups=None)
        if not self.weight:
            return centre
        nature = self.whole.nature(context)
        checked = nature if is_ours(nature) else CheckedNature(nature, context)
        return BlendedNature(centre, checked, self.weight)

    def cut_costs(self, mdp: MDP, states: IntArray, actions: IntArray) -> FloatArray:
        centre = self.nominal(mdp).rows(states, actions).joined(mdp.entries(states, actions)[1])
        return np.where(centre > 0, np.inf, 0.0)

    def backends(self, mdp: MDP) -> Mapping[str, BackendFactory]:
        return super().backends(mdp) if self.weight else {"nominal": lazily("nominal")}

    def describe(self, mdp: MDP) -> str:
        return f"{self.whole.describe(mdp)} at a caution below 1, since it has no `shrunk`"


def _has_own_law(mdp: MDP) -> bool:
    return not isinstance(mdp, ParametricMDP) or mdp.default_theta is not None
