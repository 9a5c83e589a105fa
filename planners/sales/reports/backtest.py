"""The text and the plot of `prmdp backtest`."""

import textwrap

import numpy as np

from planners.display import text
from planners.sales.backtesting.windows import is_kept, profits_of
from planners.sales.reports.plan_text import money
from planners.sales.results import RULES, FileBacktest
from prmdp_gym.io.files import FilePath

_KEY = (
    "Promised and earned are mean profits per period. Kept is the share of windows that earned at "
    "least the promise. The empirical rule orders up to a quantile of the past sales; with daily "
    "dates, the weekday rule does so for each weekday. The order rule is that of `prmdp order`, "
    "and promises its floor."
)


def as_text(result: FileBacktest) -> str:
    """A table of the rules' mean scores, for a terminal."""
    rows, partial = [], ""
    for rule in (rule for rule in RULES if rule in result):
        if (score := result[rule]) is None:
            rows.append([rule, "-", "-", "-"])
            continue
        rows.append(
            [rule, money(score["promised"]), money(score["earned"]), f"{score['kept']:.0%}"]
        )
        if "windows" in score:
            windows = text.counted(score["windows"], "window")
            partial += f"\nThe {rule} rule ran in only {windows}, so do not compare it."
    heading = (
        f"{text.counted(result['windows'], 'window')} of "
        f"{text.counted(len(result['products']), 'product')}: "
        f"fit on {text.counted(result['train'], 'period')}, then order for {result['test']}."
    )
    if "refit" in result:
        every = text.counted(result["refit"], "period")
        heading += f" The empirical, weekday and order rules are fitted again every {every}."
    if missing := sum(product["missing"] for product in result["products"]):
        heading += f" {missing:,} missing periods were left out."
    table = text.table(["plan", "promised", "earned", "kept"], rows)
    return f"{heading}\n\n{table}\n\n{textwrap.fill(_KEY, 88)}{partial}"


def plot(result: FileBacktest, path: FilePath) -> None:
    """Plot one point per window and rule. Points on or above the diagonal kept their promise."""
    from planners.display import figures

    windows = [window for product in result["products"] for window in product["results"]]
    rules = [rule for rule in RULES if result.get(rule)]
    figure = figures.new(2.6 * len(rules), 3.0)
    panels = figure.subplots(1, len(rules), sharex=True, sharey=True)
    for axes, rule in zip(panels, rules, strict=True):
        promised, earned = profits_of(rule, windows)
        kept = is_kept(promised, earned)
        colours = np.where(kept, "#0072b2", "#d55e00")
        axes.scatter(promised, earned, s=12, alpha=0.6, c=colours, linewidths=0)
        axes.axline((0, 0), slope=1, color="grey", linewidth=1)
        axes.set(title=f"{rule}: kept in {kept.mean():.0%}", xlabel="promised per period")
    panels[0].set_ylabel("earned per period")
    figures.save(figure, path)
