"""Check a history against the assumptions of the guarantee."""

import numpy as np
from scipy import special

from planners.display import text
from planners.sales.demand.change import best_split
from planners.sales.demand.cleaning import bulk_days
from planners.sales.history import WEEKDAYS, History
from planners.sales.notices import Notice
from planners.sales.ordering.caveats import describe_bulk_sales
from prmdp_gym.arrays import BoolArray, IntArray

_CLEAR_T = 4.5  # seldom reached by chance, even as the greatest over all splits
_CLEAR_SHIFT = 0.2  # of the mean
_BY_CHANCE = 1e-4  # the false-alarm rate of the test for a weekly pattern
_MIN_UNCENSORED = 8  # required if a third or more of the periods sold out


def choose_family(history: History, groups: IntArray, alpha: float) -> str:
    """Choose the Poisson if the data rule out over-dispersion, and else the negative binomial.

    The negative binomial's region includes the Poisson, so it is safe for a short history.
    """
    if not history.sales.any():
        return "poisson"
    if history.sold_out is not None and history.sold_out.any():
        return "negative-binomial"  # selling out hides the spread
    sizes = np.bincount(groups)
    means = np.bincount(groups, history.sales) / sizes
    squares = np.bincount(groups, (history.sales - means[groups]) ** 2)
    for n, mean, spread in zip(sizes.tolist(), means.tolist(), squares.tolist(), strict=True):
        # n / 12 is added since counts can tie by chance.
        if n < 2 or spread + n / 12 > mean * special.chdtri(n - 1, 1 - alpha):
            return "negative-binomial"
    return "poisson"


def dispersion_warning(history: History, groups: IntArray, demand: str, trials: int) -> list[str]:
    """A warning if sales vary more than the family allows, by Fisher's index at the 1% level."""
    if demand == "negative-binomial":
        return []
    means = (np.bincount(groups, history.sales) / np.bincount(groups))[groups]
    allowed = means * (1 - means / max(trials, 1) if demand == "binomial" else 1)
    degrees = len(groups) - groups.max() - 1
    if degrees < 1:
        return []
    index = ((history.sales - means) ** 2 / np.where(allowed > 0, allowed, 1)).sum()
    if special.chdtrc(degrees, index) >= 0.01:
        return []
    return [
        Notice(
            "over-dispersed",
            f"The sales are over-dispersed: their variance is {index / degrees:.1f} times what "
            f"{demand} demand allows, so the guarantee may fail. Use --demand negative-binomial.",
        )
    ]


def shift_warning(history: History) -> list[str]:
    """A warning of a level shift, at the split with the greatest t statistic on square roots."""
    sales, n = history.sales, len(history.sales)
    if n < 12:
        return []
    least = max(5, n // 10)
    split, between, within = best_split(np.sqrt(sales), np.arange(least, n - least + 1))
    if between * (n - 2) <= _CLEAR_T**2 * within:
        return []
    early, late = sales[:split].mean(), sales[split:].mean()
    if abs(late - early) <= _CLEAR_SHIFT * sales.mean():
        return []
    when, advice = f"period {split + 1}", "consider planning on the later part alone"
    if history.dates is not None:
        when = str(history.dates[split])
        advice += f", with --since {when}"
    old, new = (text.rounded(mean * history.unit) for mean in (early, late))
    return [
        Notice(
            "level-shift",
            f"The sales show a trend or level shift: {old} per period before {when}, "
            f"and {new} since. The guarantee assumes a steady demand, so {advice}. "
            "`prmdp order` follows the recent level.",
        )
    ]


def weekly_warning(history: History) -> list[str]:
    """A warning of a weekly pattern in daily sales, by analysis of variance on square roots."""
    if history.dates is None or len(history.sales) < 14:
        return []
    _, groups, sizes = np.unique(history.weekdays(), return_inverse=True, return_counts=True)
    roots, days, degrees = np.sqrt(history.sales), len(sizes), len(groups) - len(sizes)
    if days < 2 or np.median(np.diff(np.asarray(history.dates, "datetime64[D]")).astype(int)) > 3:
        return []
    fitted = (np.bincount(groups, roots) / sizes)[groups]
    between, within = ((fitted - roots.mean()) ** 2).sum(), ((roots - fitted) ** 2).sum()
    if between * degrees <= special.fdtri(days - 1, degrees, 1 - _BY_CHANCE) * within * (days - 1):
        return []
    means = np.bincount(groups, history.sales) / sizes
    if np.ptp(means) <= _CLEAR_SHIFT * history.sales.mean():
        return []
    names = [WEEKDAYS[day] for day in np.unique(history.weekdays())]
    low, high = (
        f"{text.rounded(means[day] * history.unit)} on {names[day]}s"
        for day in (means.argmin(), means.argmax())
    )
    return [
        Notice(
            "weekly-pattern",
            f"The sales have a weekly pattern, from {low} to {high}, and this plan treats all days "
            "alike. `prmdp order` allows for it, as does --season weekday.",
        )
    ]


def outlier_warning(history: History) -> list[str]:
    """A warning that names any one-off bulk sales."""
    indices, _ = bulk_days(np.asarray(history.sales, float))
    if not len(indices):
        return []
    return [
        Notice(
            "bulk",
            f"One-off bulk sales may distort this plan: {describe_bulk_sales(history, indices)}. "
            "`prmdp order` keeps such an outlier from moving the order.",
        )
    ]


def mostly_sold_out(history: History, groups: IntArray) -> BoolArray:
    """(groups,): whether so many periods sold out that demand could be almost anything."""
    sizes = np.bincount(groups)
    if history.sold_out is None:
        return np.zeros(len(sizes), bool)
    uncensored = np.bincount(groups, ~np.asarray(history.sold_out, bool))
    return (uncensored < _MIN_UNCENSORED) & (3 * uncensored <= 2 * sizes)


def sold_out_warning(history: History, groups: IntArray, weekdays: list[int]) -> list[str]:
    """A warning if `mostly_sold_out` holds for any weekday or, without weekdays, overall."""
    doubtful = np.flatnonzero(mostly_sold_out(history, groups))
    if not len(doubtful):
        return []
    days = " and ".join(f"{WEEKDAYS[weekdays[i]]}s" for i in doubtful) if weekdays else "periods"
    advice = ", or leave out --season" if weekdays else ""
    return [
        Notice(
            "sold-out",
            f"Too few {days} did not sell out, so demand is hardly known and the order may be far "
            f"too large. Stock more until some is left over{advice}.",
        )
    ]
