"""Small random models with several events, and their values by plain recursion."""

import itertools

import numpy as np
from scipy import stats

from prmdp_gym import Event, ParametricMDP

STATES, ACTIONS, LABELS = 4, 2, 3
THETA = {"thinned": 0.4, "exposed": 0.8, "plain": 1.5}
_SIZES = {"thinned": [0, 2, 3], "exposed": [1.0, 0.0, 2.5]}
_LAST, _COUNTS = 3, np.arange(80)


class RandomEvents:
    """A binomial with sizes, a Poisson with exposures and a plain Poisson, on random tables."""

    def __init__(self, seed, terminal=()):
        rng = np.random.default_rng(seed)
        self.terminal = terminal
        self.first = rng.integers(LABELS, size=(STATES, ACTIONS))
        self.paid = rng.normal(size=(STATES, ACTIONS))
        widths = dict(zip(THETA, (LABELS, LABELS, STATES), strict=True))
        self.next = {e: rng.integers(w, size=(LABELS, _LAST + 1)) for e, w in widths.items()}
        self.next["plain"][:, 0] = STATES - 1  # so that an episode can always end
        self.reward = {event: rng.normal(size=(LABELS, _LAST + 1)) for event in THETA}
        events = {
            event: Event(
                "binomial" if event == "thinned" else "poisson",
                lambda label, x, event=event: self.step(event, label, x),
                None if event == "thinned" else _LAST,
                _SIZES[event].__getitem__ if event in _SIZES else None,
            )
            for event in THETA
        }
        self.mdp = ParametricMDP.from_events(
            lambda s, a: (int(self.first[s, a]), self.paid[s, a]),
            events,
            states=range(STATES),
            actions=range(ACTIONS),
            terminal=terminal,
            theta=THETA,
        )

    def step(self, event, label, x):
        tail = -0.25 * x * (event != "thinned")
        listed = label, min(x, _LAST)
        return int(self.next[event][listed]), self.reward[event][listed] + tail

    def probabilities(self, event, label, theta):
        """(parameters, counts)."""
        size = _SIZES[event][label] if event in _SIZES else 1
        theta = np.atleast_1d(theta)[:, None]
        if event == "thinned":
            return stats.binom.pmf(_COUNTS, size, theta)
        return stats.poisson.pmf(_COUNTS, size * theta)

    def update(self, thetas):
        """The action values, as a function of the next values, if nature picks among `thetas`."""
        tables = {
            (event, label): (
                self.probabilities(event, label, thetas[event]),
                *map(np.array, zip(*(self.step(event, label, x) for x in _COUNTS), strict=True)),
            )
            for event, label in itertools.product(THETA, range(LABELS))
        }

        def action_values(ahead):
            for event in reversed(THETA):
                rows = [tables[event, label] for label in range(LABELS)]
                ahead = np.array([(p @ (reward + ahead[to])).min() for p, to, reward in rows])
            values = self.paid + ahead[self.first]
            values[list(self.terminal)] = 0
            return values

        return action_values

    def values(self, thetas, discount=1.0, horizon=400, policy=None):
        update, values = self.update(thetas), np.zeros(STATES)
        for _ in range(horizon):
            q = update(discount * values)
            values = q.max(axis=1) if policy is None else (q * policy).sum(axis=1)
        return values
