"""Admission control for a queue: an example of a model that is built from a step function."""

from prmdp_gym import checks
from prmdp_gym.families import Poisson
from prmdp_gym.models.parametric import ParametricMDP


def admission_queue(
    capacity: int = 20,
    *,
    servers: int = 3,
    fee: float = 10,
    waiting_cost: float = 2,
    reservation_cost: float = 1,
    rejection_cost: float = 1,
) -> ParametricMDP:
    """Open places for Poisson arrivals, then serve the queue.

    The state is the number of jobs waiting, and the action the number of places to open. Arrivals
    fill these places and the others are turned away. Each server then finishes one job. By
    default as many jobs arrive, on average, as there are servers.

    Args:
        capacity: The maximum number of jobs in the system. Opening places beyond it is forbidden.
        servers: The number of jobs finished per period.
        fee: Earned for each job admitted.
        waiting_cost: Paid for each job still waiting at the end of a period.
        reservation_cost: Paid for each place opened, filled or not.
        rejection_cost: Paid for each job turned away.

    Returns:
        The model.

    Raises:
        ValueError: If an argument is invalid.

    Example:
        >>> import prmdp_gym
        >>> prmdp_gym.admission_queue(2).allowed[1].tolist()
        [True, True, False]
    """
    capacity, servers = checks.integer("capacity", capacity), checks.integer("servers", servers)
    checks.number("fee", fee, low=0)
    checks.number("waiting_cost", waiting_cost, low=0)
    checks.number("reservation_cost", reservation_cost, low=0)
    checks.number("rejection_cost", rejection_cost, low=0)

    def step(waiting: int, places: int, arrivals: int) -> tuple[int, float]:
        admitted = min(arrivals, places)
        left = max(waiting + admitted - servers, 0)
        paid = reservation_cost * places + waiting_cost * left
        return left, fee * admitted - paid - rejection_cost * (arrivals - admitted)

    mdp = ParametricMDP.from_step(
        step,
        Poisson(),
        states=range(capacity + 1),
        actions=range(capacity + 1),
        max_outcome=capacity,
        allowed=lambda waiting, places: waiting + places <= capacity,
        theta=servers,
    )
    mdp.report.labels = "jobs waiting", "places opened", "arrivals"
    return mdp
