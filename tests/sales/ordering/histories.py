"""Generated histories."""

import numpy as np

from planners.sales import History

MONDAY = np.datetime64("2024-01-01")


def daily(sales, **more):
    return History("tea", np.asarray(sales), dates=MONDAY + np.arange(len(sales)), **more)


def drawn(mean, days=84, dispersion=0.1, week=(1,), seed=0):
    rng = np.random.default_rng(seed)
    return rng.poisson(mean * np.resize(week, days) * rng.gamma(1 / dispersion, dispersion, days))
