"""Plain reference computations, on scipy.stats and dense grids. They use no planner."""

import numpy as np
from scipy import ndimage, optimize, stats

X = np.arange(16)


def pmf(family, theta, x=None):
    """(..., outcomes). By default the last outcome, beyond any model's here, takes the tail."""
    if x is None:
        head = pmf(family, theta, X[:-1])
        return np.concatenate([head, 1 - head.sum(axis=-1, keepdims=True)], axis=-1)
    theta = np.asarray(theta, float)
    if family.name == "binomial":
        return stats.binom.pmf(x, family.trials, theta[..., None])
    if family.name == "poisson":
        return stats.poisson.pmf(x, theta[..., None])
    if family.name == "negative-binomial":
        mean, dispersion = theta[..., :1], theta[..., 1:]
        size = 1 / np.maximum(dispersion, 1e-6)
        spread = stats.nbinom.pmf(x, size, size / (size + mean))
        return np.where(dispersion > 0, spread, stats.poisson.pmf(x, mean))
    return theta[..., None] * (1 - theta[..., None]) ** x


def payoffs(mdp, s, a, values, discount):
    """The payoff of each of X."""
    entries = mdp.post_state[s, a] * mdp.n_outcomes + np.minimum(X, mdp.n_outcomes - 1)
    return (
        mdp.action_reward[s, a]
        + mdp.outcome_reward[entries]
        + discount * values[mdp.next_state[entries]]
    )


def distance(family, samples, theta, kind):
    mean, n = np.mean(samples), len(samples)
    if family.name == "binomial":
        centre = mean / family.trials
        variance = centre * (1 - centre) / family.trials
    elif family.name == "poisson":
        centre = variance = mean
    else:
        centre = 1 / (1 + mean)
        variance = centre**2 * (1 - centre)
    if kind == "wald" and variance > 0:
        return n * (theta - centre) ** 2 / variance
    with np.errstate(divide="ignore"):
        logs = [np.log(pmf(family, t, np.asarray(samples))).sum(axis=-1) for t in (centre, theta)]
    return 2 * (logs[0] - logs[1])


def axis(family, samples, kind, radius, points):
    """A grid over the parameters that are within the radius, ends included, and their distances."""
    low, high = family.bounds[0], min(family.bounds[1], 60)
    fine = np.linspace(low, high, 3001)
    centre = fine[distance(family, samples, fine, kind).argmin()]

    def excess(theta):
        return min(distance(family, samples, np.asarray(theta), kind), 1e9) - radius * (1 - 1e-9)

    ends = [
        e if excess(e) <= 0 else optimize.brentq(excess, e, centre, xtol=1e-14) for e in (low, high)
    ]
    theta = np.linspace(*ends, points)
    return theta, distance(family, samples, theta, kind)


class TwoActions:
    """A per-pair set of a model with two actions, as a dense list of members for each state."""

    def __init__(self, mdp, samples, kind, discount):
        self.mdp, self.discount, radius = mdp, discount, stats.chi2.ppf(0.95, 2)
        self.mass, self.inside = [], []
        for s in range(mdp.n_states):
            axes = [axis(mdp.family, samples[s, a], kind, radius, 3001) for a in (0, 1)]
            self.mass.append([pmf(mdp.family, theta) for theta, _ in axes])
            inside = axes[0][1][:, None] + axes[1][1] <= radius
            edge = inside ^ ndimage.binary_erosion(inside)
            edge[::25, ::25] |= inside[::25, ::25]
            self.inside.append(np.nonzero(edge))

    def rows(self, s, values):
        """(members, 2): the action values."""
        each = [self.mass[s][a] @ payoffs(self.mdp, s, a, values, self.discount) for a in (0, 1)]
        return np.column_stack([each[a][self.inside[s][a]] for a in (0, 1)])

    def worst_case(self, policy):
        return self.fixed_point(lambda s, rows: (rows @ policy[s]).min())

    def value(self, policy, theta):
        mass, values = pmf(self.mdp.family, theta), np.zeros(len(policy))
        for _ in range(40):
            table = [
                [payoffs(self.mdp, s, a, values, self.discount) for a in (0, 1)]
                for s in range(len(policy))
            ]
            values = (policy * (mass * table).sum(axis=2)).sum(axis=1)
        return values

    def min_max(self):
        return self.fixed_point(lambda s, rows: np.maximum(*rows.T).min())

    def fixed_point(self, update):
        values = np.zeros(self.mdp.n_states)
        for _ in range(int(np.log(1e-10) / np.log(self.discount))):
            values = np.array([update(s, self.rows(s, values)) for s in range(len(values))])
        return values


def pooled(mdp, thetas, discount, policy=None, tol=1e-10):
    """Nature picks any of `thetas` for each pair; the planner is optimal unless given a policy."""
    mass, values, pairs = (
        pmf(mdp.family, thetas),
        np.zeros(mdp.n_states),
        list(np.ndindex(mdp.allowed.shape)),
    )
    for _ in range(int(np.log(tol) / np.log(discount))):
        table = np.array([payoffs(mdp, s, a, values, discount) for s, a in pairs])
        worst = (table @ mass.T).min(axis=1).reshape(mdp.allowed.shape)
        values = worst.max(axis=1) if policy is None else (policy * worst).sum(axis=1)
    return values


def policy_value(transitions, rewards, policy, discount):
    chain = np.einsum("sa,sat->st", policy, transitions)
    return np.linalg.solve(np.eye(len(chain)) - discount * chain, (policy * rewards).sum(axis=1))


def newsvendor_step(
    capacity, price=10, cost=5, holding_cost=1, stockout_cost=5, shortage_cost=0, order_cost=0
):
    def step(stock, order, demand):
        available = min(stock + order, capacity)
        left = max(available - demand, 0)
        reward = price * (available - left) - cost * order - order_cost * (order > 0)
        reward -= holding_cost * left + stockout_cost * (left == 0)
        return left, reward - shortage_cost * max(demand - available, 0)

    return step
