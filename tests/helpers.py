import json
import math
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import strategies as st
from scipy import special

import prmdp_gym

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
COSTS = ("price", "cost", "holding_cost", "stockout_cost")

seeds = st.integers(0, 10**6)


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"../shared/{name} is not here")
    return SHARED / name


def reference(name):
    return json.loads(shared(f"reference/{name}.json").read_text())


def model_of(case):
    return prmdp_gym.newsvendor(case["capacity"], case["demand"], **{k: case[k] for k in COSTS})


class Geometric(prmdp_gym.Family):
    """Failures before the first success."""

    bounds = (0.05, 1.0)

    def log_pmf(self, x, theta):
        return np.log(theta) + special.xlog1py(x, -theta)

    def mean(self, theta):
        return (1 - theta) / theta


def random_model(rng, family, states=3, actions=2, outcomes=5, scale=1.0, extras=False):
    """Rewards jump about with the outcome, so that action values have dips in the parameter."""
    rows = states * actions
    successors = rng.integers(states, size=(rows, outcomes))
    rewards = scale * rng.normal(size=(rows, outcomes)) * 5
    first, tail = scale * rng.normal(size=(states, actions)), np.zeros(rows)
    allowed, terminal = np.ones((states, actions), bool), np.zeros(states, bool)
    if extras:
        tail = scale * rng.normal(size=rows) * rng.integers(2)
        allowed = rng.random((states, actions)) < 0.8
        allowed[np.arange(states), rng.integers(actions, size=states)] = True
        if states > 1 and rng.random() < 0.3:
            terminal[-1], successors[-actions:] = True, states - 1
            first[-1] = rewards[-actions:] = tail[-actions:] = 0
    post = np.arange(rows).reshape(states, actions)
    options = {"tail_reward": tail, "allowed": allowed, "terminal": terminal}
    return prmdp_gym.ParametricMDP(family, first, post, successors, rewards, **options)


def random_theta(rng, family):
    if family.dimension == 2:
        return np.array([rng.uniform(0.5, 4), rng.choice([0, 0.2, 1])])
    return rng.uniform(0.2, 0.95) if math.isfinite(family.bounds[1]) else rng.uniform(0.1, 4)


def toy_text(name):
    """The newest version of one of Gymnasium's own environments."""
    return gym.make(max(key for key in gym.registry if key.startswith(f"{name}-v")))
