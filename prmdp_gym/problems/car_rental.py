"""Jack's car rental: example 4.2 of Sutton and Barto, Reinforcement learning: an introduction."""

import itertools
from functools import partial

from prmdp_gym import checks
from prmdp_gym.models.events import Event
from prmdp_gym.models.parametric import ParametricMDP

_RATES = {"rentals_1": 3.0, "rentals_2": 4.0, "returns_1": 3.0, "returns_2": 2.0}

Cars = tuple[int, int]


def car_rental(
    capacity: int = 20, *, max_move: int = 5, price: float = 10, move_cost: float = 2
) -> ParametricMDP:
    """Two sites that rent out cars, and move some between them overnight.

    A state is (cars at site 1, cars at site 2). An action is the number of cars to move from site 1
    to site 2, and is negative for the other direction. A site cannot send more cars than it has.
    Four Poisson events follow: "rentals_1", "rentals_2", "returns_1" and "returns_2". Their default
    means are 3, 4, 3 and 2. Cars beyond a site's capacity vanish.

    Args:
        capacity: The most cars at each site.
        max_move: The most cars that can be moved in one night.
        price: Earned for each car rented.
        move_cost: Paid for each car moved.

    Returns:
        The model, whose parameter is a dict by event.

    Raises:
        ValueError: If an argument is invalid.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.car_rental()
        >>> fit = planners.Estimate(mdp.default_theta, n=30)
        >>> plan = planners.solve(mdp, fit, discount=0.9)
        >>> mdp.actions[plan.policy[mdp.states.index((20, 0))].argmax()]
        5
    """
    capacity = checks.integer("capacity", capacity, 1, 300)
    max_move = checks.integer("max_move", max_move, high=300)
    price, move_cost = checks.number("price", price), checks.number("move_cost", move_cost)

    def move(cars: Cars, moved: int) -> tuple[Cars, float]:
        after = min(cars[0] - moved, capacity), min(cars[1] + moved, capacity)
        return after, -move_cost * abs(moved)

    def rent(site: int, cars: Cars, requests: int) -> tuple[Cars, float]:
        rented = min(requests, cars[site])
        return _with(cars, site, cars[site] - rented), price * rented

    def take_back(site: int, cars: Cars, returns: int) -> tuple[Cars, float]:
        return _with(cars, site, min(cars[site] + returns, capacity)), 0.0

    steps = [partial(step, site) for step in (rent, take_back) for site in (0, 1)]
    mdp = ParametricMDP.from_events(
        move,
        {name: Event("poisson", step, capacity) for name, step in zip(_RATES, steps, strict=True)},
        states=list(itertools.product(range(capacity + 1), repeat=2)),
        actions=range(-max_move, max_move + 1),
        allowed=lambda cars, moved: -cars[1] <= moved <= cars[0],
        theta=_RATES,
    )
    mdp.report.labels = "cars at each site", "cars moved", "traffic"
    return mdp


def _with(cars: Cars, site: int, count: int) -> Cars:
    return (cars[0], count) if site else (count, cars[1])
