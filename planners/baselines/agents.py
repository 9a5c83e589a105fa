"""`train_agent`: a model-free baseline, trained on a model."""

from typing import Any

from planners.baselines import networks, q_learning, training
from planners.sets.protocol import AmbiguitySet
from planners.solver.criteria import criterion_for
from planners.solver.criterion import Criterion
from prmdp_gym import Inventory, checks
from prmdp_gym.models.mdp import MDP

ALGORITHMS = (*networks.ALGORITHMS, q_learning.NAME)


def train_agent(
    mdp: MDP | Inventory,
    algorithm: str,
    under: Any = None,
    *,
    discount: float | None = None,
    steps: int | None = None,
    seed: int = 0,
    average: bool = False,
    adversary: bool = False,
    **settings: Any,
) -> Any:
    """Train tabular Q-learning, or stable-baselines3's PPO, A2C or DQN, on a model.

    The agent has stable-baselines3's `predict`, and two more attributes: `seconds`, and
    `learning_curve`, whose rows are the steps so far and the exact value at the estimate. The
    curve is only a record; the agent never sees it.

    Q-learning is compiled and needs no torch. It plays episodes of 100 periods, for 300,000 steps
    by default. Its probability of a random allowed action falls from 1 to 0.1 during training, and
    it is greedy afterwards. The n-th update of a state-action pair has the step size 1 / (1 + (1 -
    discount) * (n - 1)). On a set, its episodes cycle through up to 1,000 drawn members. Its agent
    also has `q_values` and `visits`, both (states, actions).

    The neural agents use tuned settings, and train on standardised rewards.

    On an Inventory the curve is simulated. The agent's network scales the counts itself, so it
    takes the observations of `RobustInventory-v0` as they are, also after it is saved and loaded.
    PPO and A2C start from a policy that orders a little less than the demand, and their
    `gae_lambda` grows with the lead time.

    These algorithms need a discount. So for total and average reward the agent trains with a gamma
    of 0.99, or the `gamma=` that you pass, and only the learning curve uses the requested
    criterion. The curve's total reward is NaN wherever the agent's policy might never end an
    episode.

    Args:
        mdp: The model. The neural agents also take an Inventory with a `max_order` of up to 10,000.
        algorithm: "q-learning", "ppo", "a2c" or "dqn".
        under: A parameter or an Estimate to train at, or a set to draw from at each reset.
        discount: The agent's gamma, or 1 for the total reward of an episode.
        steps: Environment steps. The default suits a model of some tens of states.
        seed: The random seed for training.
        average: True for the long-run reward per period, with no discount.
        adversary: True to train a neural agent against the worst member of the set `under`, using
            an `Adversary`. The agent then also has `worst_case_curve`, which is that callback's
            `history`.
        settings: Further arguments for the constructor of a stable-baselines3 algorithm.

    Returns:
        The trained agent.

    Raises:
        ValueError: If an argument is invalid, or `discount` is 1 and episodes cannot end.
        ImportError: If the algorithm needs stable-baselines3, and that is not installed.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(4, "poisson")
        >>> agent = planners.baselines.train_agent(mdp, "q-learning", 2.0, discount=0.9)
        >>> planners.policy_table(agent, mdp).shape
        (5, 5)
    """
    algorithm = checks.choice("algorithm", algorithm, ALGORITHMS)
    steps = None if steps is None else checks.integer("steps", steps, low=1)
    if checks.flag("adversary", adversary):
        if algorithm == q_learning.NAME:
            raise ValueError(
                "adversary=True needs ppo, a2c or dqn; q-learning trains at an estimate, or on "
                "members drawn from a set"
            )
        if not isinstance(under, AmbiguitySet):
            raise ValueError(f"an adversary needs a ParametricSet or another set, got {under!r}")
    criterion = criterion_for(mdp, discount, average=average)
    return train_for(criterion, mdp, algorithm, under, steps, seed, adversary, settings)


def train_for(
    criterion: Criterion,
    model: MDP | Inventory,
    algorithm: str,
    under: Any,
    steps: int | None,
    seed: int,
    adversary: bool = False,
    settings: dict[str, Any] | None = None,
    strict: bool = False,
) -> Any:
    """`train_agent` for validated arguments. With `strict`, training never exceeds `steps`."""
    settings = settings or {}
    if isinstance(model, Inventory):
        if algorithm == q_learning.NAME:
            raise ValueError(
                f"{q_learning.NEEDS_TABLES}; prmdp_gym.newsvendor tabulates a small one"
            )
        setup = training.on_inventory(model, under, criterion, seed)
    elif algorithm == q_learning.NAME:
        return q_learning.train(model, under, criterion, steps, seed, settings)
    else:
        setup = training.on_model(model, under, criterion, seed)
    against = under if adversary else None
    return networks.train(algorithm, setup, steps, seed, settings, against, strict)
