"""Plots of a comparison."""

import itertools
import math
import textwrap
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from planners.display import figures, text
from planners.evaluation.compare.trials import PolicyTrial, data_sets, like_for_like, summarise
from planners.evaluation.rollout.pipeline import set_up, simulate
from planners.evaluation.rollout.setup import RolloutOptions
from planners.solver.criteria import with_horizon
from planners.solver.criterion import Criterion
from prmdp_gym.arrays import FloatArray
from prmdp_gym.io.files import FilePath
from prmdp_gym.models.laws import Law, ParametricLaw
from prmdp_gym.models.mdp import MDP
from prmdp_gym.models.reports import Report
from prmdp_gym.problems.inventory.tables import InventoryMDP

_COLOURS = [colormaps["tab20"](i) for i in (*range(0, 20, 2), *range(1, 20, 2))]
_CURVES = 5  # learning curves of each agent, at most
_COLUMNS = 4  # policies side by side, and entries in a row of the legend
_SIMULATED = (  # the measure, its name and its marker
    ("true_value", "true demand", "o"),
    ("sampled_mean", "drawn members", "s"),
    ("worst_case", "worst member tried", "v"),
)


def comparison(
    mdp: MDP,
    truth: Law,
    criterion: Criterion,
    unit: str | None,
    trials: Mapping[str, Sequence[Any]],
    path: FilePath | None,
) -> Figure:
    """Plot an exact comparison. `unit` labels the values, and is None for sums of rewards."""
    labelled = {figures.label(name): each for name, each in trials.items()}
    groups = like_for_like(labelled)
    firsts = {name: groups[-1].get(name, each)[0] for name, each in labelled.items()}
    learning = any(each[0].learning_curve is not None for each in labelled.values())
    repeated = [group for group in groups if any(len(each) > 1 for each in group.values())]
    rows = math.ceil(len(trials) / _COLUMNS)
    heights = [*(1.2 + 0.25 * len(group) for group in repeated), 0.8 + 1.8 * rows, 3.2 + 0.2 * rows]
    figure = figures.new(figures.PAGE_WIDTH, sum(heights))
    parts = figure.subfigures(len(heights), 1, height_ratios=heights)
    *above, top, bottom = np.ravel(np.asarray(parts))
    colours = dict(zip(labelled, itertools.cycle(_COLOURS)))
    true_name = _true_name(mdp.report.labels[2])
    for part, group in zip(above, repeated, strict=True):
        _paired_differences(part, group, colours, true_name)
    if repeated:
        top.suptitle("Policies and returns on one data set")
    _policies(top, mdp, firsts)

    panels = iter(
        bottom.subplots(1, 1 + isinstance(truth, ParametricLaw) + learning, squeeze=False)[0]
    )
    returns = next(panels)
    _returns(returns, mdp, truth, criterion, firsts)
    _name_returns(returns, unit, true_name)
    if isinstance(truth, ParametricLaw):
        _against_parameter(next(panels), mdp, truth, criterion, unit, firsts)
    if learning:
        _learning(next(panels), unit, labelled)
    _legend_below(figure, returns)
    return figures.save(figure, path)


def simulated_comparison(
    rows: Sequence[Mapping[str, Any]],
    unit: str | None,
    trials: Mapping[str, Sequence[Any]],
    path: FilePath | None,
) -> Figure:
    """Plot a simulated comparison: values with intervals, returns, and any learning curves."""
    labelled = {figures.label(name): each for name, each in trials.items()}
    learning = any(each[0].learning_curve is not None for each in labelled.values())
    heights = [1.2 + 0.4 * len(rows), 3.2]
    figure = figures.new(figures.PAGE_WIDTH, sum(heights) + 0.6)
    figure.suptitle("Simulated, with the same demands for every policy")
    top, bottom = np.ravel(np.asarray(figure.subfigures(2, 1, height_ratios=heights)))
    _intervals(top.subplots(), rows, unit)
    returns, *curves = bottom.subplots(1, 1 + learning, squeeze=False)[0]
    for colour, (name, each) in zip(itertools.cycle(_COLOURS), labelled.items()):
        _histogram(returns, each[0].returns, colour, name)
    _name_returns(returns, unit, _true_name("demand"))
    if learning:
        _learning(curves[0], unit, labelled)
    _legend_below(figure, returns)
    return figures.save(figure, path)


def _true_name(outcome: str) -> str:
    """What to call the true distribution, given the model's word for an outcome."""
    return "the true parameter" if outcome == Report.labels[2] else f"the true {outcome}"


def _state_name(mdp: MDP) -> str:
    """The model's word for a state. A newsvendor's state can hold more than its stock."""
    if not isinstance(mdp, InventoryMDP):
        return mdp.report.labels[0]
    shop = mdp.inventory
    parts = ["season"] if shop.seasons > 1 else []
    parts += ["stock by age" if shop.ages > 1 else "stock"]
    parts += ["deliveries due"] if shop.lead_time > 1 else []
    return ", ".join(parts)


def _policies(part: SubFigure, mdp: MDP, firsts: Mapping[str, PolicyTrial]) -> None:
    """Draw each policy as a map of its action probabilities in each state."""
    rows = math.ceil(len(firsts) / _COLUMNS)
    columns = math.ceil(len(firsts) / rows)
    maps = []
    for index, (name, trial) in enumerate(firsts.items()):
        axes = part.add_subplot(rows, columns, index + 1)
        table = np.asarray(trial.tables)[0].T
        image = axes.imshow(table, origin="lower", aspect="auto", cmap="Blues", vmin=0, vmax=1)
        axes.set_title(name)
        _tick_with(axes.xaxis, mdp.states)
        _tick_with(axes.yaxis, mdp.actions)
        if not all(isinstance(state, int) for state in mdp.states):
            axes.tick_params("x", labelrotation=90)  # long labels would overlap
        if index + columns >= len(firsts):
            axes.set_xlabel(textwrap.fill(_state_name(mdp), 24))
        else:
            axes.tick_params(labelbottom=False)
        if index % columns == 0:
            axes.set_ylabel(mdp.report.labels[1])
        else:
            axes.tick_params(labelleft=False)
        maps.append(axes)
    part.colorbar(image, ax=maps, label="probability", pad=0.01)


def _tick_with(axis: Axis, labels: Sequence[Hashable]) -> None:
    """Mark a few positions with the model's labels. Counts that start below 0 get a tick at 0."""
    first = labels[0] if isinstance(labels[0], int) and -len(labels) < labels[0] < 0 else 0
    locator = MaxNLocator(6, integer=True, steps=[1, 2, 5, 10])
    ticks = np.asarray(locator.tick_values(first, first + len(labels))) - first
    positions = [int(tick) for tick in ticks if 0 <= tick < len(labels)]
    names = [str(labels[position]) for position in positions]
    short = [name if len(name) <= 16 else f"{name[:15]}…" for name in names]
    axis.set_ticks(positions, [figures.label(name) for name in short])


def _legend_below(figure: Figure, axes: Axes) -> None:
    """Name the policies once, since each has the same colour in every panel."""
    handles, names = axes.get_legend_handles_labels()
    figure.legend(handles, names, loc="outside lower center", ncols=_COLUMNS, frameon=False)


def _paired_differences(
    part: SubFigure,
    group: Mapping[str, Sequence[PolicyTrial]],
    colours: Mapping[str, Any],
    true_name: str,
) -> None:
    """Plot each trial's paired differences as dots, with their mean and its interval."""
    count = len(data_sets(next(iter(group.values()))))
    part.suptitle(f"Paired differences on {text.counted(count, 'data set')}, with 95% intervals")
    panels = part.subplots(1, 2, sharey=True)
    labels = {
        "shortfall": "shortfall from the robust plan's worst case",
        "regret": f"regret under {true_name}",
    }
    for axes, (measure, label) in zip(panels, labels.items(), strict=True):
        for height, (name, trials) in enumerate(group.items()):
            values = [trial.measures[measure] for trial in trials]
            heights = height + np.linspace(-0.25, 0.25, len(values) + 2)[1:-1]
            axes.plot(values, heights, ".", color=colours[name], alpha=0.5)
            mean, half_width, _ = summarise(trials, measure)
            axes.errorbar(mean, height, xerr=half_width, fmt="o", color="black", ms=4, capsize=3)
        axes.axvline(0, color="grey", linestyle=":")
        axes.set_xlabel(label)
    panels[0].set_yticks(range(len(group)), list(group))
    panels[0].invert_yaxis()


def _intervals(axes: Axes, rows: Sequence[Mapping[str, Any]], unit: str | None) -> None:
    for height, (colour, row) in enumerate(zip(itertools.cycle(_COLOURS), rows)):
        for shift, (measure, _, marker) in zip((-0.2, 0, 0.2), _SIMULATED, strict=True):
            half_width = row[f"{measure}_interval"]
            axes.errorbar(row[measure], height + shift, xerr=half_width, fmt=marker, color=colour)
    for _, name, marker in _SIMULATED:
        axes.plot([], [], marker, color="grey", label=name)
    axes.set_yticks(range(len(rows)), [figures.label(row["policy"]) for row in rows])
    axes.set(
        xlabel=unit or "value", ylim=(len(rows) - 0.5, -0.5), title="Values, with 95% intervals"
    )
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def _returns(
    axes: Axes, mdp: MDP, truth: Law, criterion: Criterion, firsts: Mapping[str, Any]
) -> None:
    widths = _line_widths(len(firsts))
    for colour, width, (name, trial) in zip(itertools.cycle(_COLOURS), widths, firsts.items()):
        if math.isnan(trial.measures["true_value"]):
            axes.plot([], [], color=colour, label=f"{name} (may never end)")
            continue
        policy = trial.tables if trial.horizon else trial.tables[0]
        setup = set_up(mdp, policy, RolloutOptions(5000, np.random.SeedSequence(0), under=truth))
        returns = simulate(setup, with_horizon(criterion, mdp, trial.horizon)).returns
        _histogram(axes, returns, colour, name, width)


def _line_widths(count: int) -> FloatArray:
    """Decreasing line widths, so that a curve does not hide an identical one drawn earlier."""
    return np.linspace(0.4 + 0.6 * min(count, 5), 1, count)


def _histogram(axes: Axes, returns: FloatArray, colour: Any, name: str, width: float = 1) -> None:
    if np.ptp(returns) < 1e-12 * np.abs(returns).max():  # too narrow to cut into bins
        returns = returns[:1]
    bins = int(np.clip(math.sqrt(len(returns)), 10, 35))
    axes.hist(returns, bins=bins, density=True, histtype="step", color=colour, label=name, lw=width)


def _name_returns(axes: Axes, unit: str | None, true_name: str) -> None:
    label = f"{unit}\nunder {true_name}" if unit else f"return under {true_name}"
    axes.set(xlabel=label, ylabel="density", title="Returns")


def _against_parameter(
    axes: Axes,
    mdp: MDP,
    truth: ParametricLaw,
    criterion: Criterion,
    unit: str | None,
    firsts: Mapping[str, Any],
) -> None:
    """Plot each policy's value as the first parameter goes from 0.5 to 1.5 times its true value."""
    family, factors = truth.family, np.linspace(0.5, 1.5, 21)
    scales = np.column_stack([factors, np.ones(len(factors))]) if family.shape else factors
    thetas = [np.clip(truth.theta * scale, *family.bounds) for scale in scales]
    means = [family.mean(theta).mean() for theta in thetas]
    axes.set_prop_cycle(color=_COLOURS)
    for width, trial in zip(_line_widths(len(firsts)), firsts.values(), strict=True):
        value = with_horizon(criterion, mdp, trial.horizon).value_from_start
        values = [value(trial.tables, mdp.law(theta)) for theta in thetas]
        axes.plot(means, values, lw=width)
    axes.axvline(float(family.mean(truth.theta).mean()), color="grey", linestyle=":")
    axes.set(
        xlabel=f"mean {mdp.report.labels[2]} (dotted: true)",
        ylabel=unit or "value",
        title="Sensitivity",
    )


def _learning(axes: Axes, unit: str | None, trials: Mapping[str, Sequence[Any]]) -> None:
    for colour, each in enumerate(trials.values()):
        for trial in each[:_CURVES]:
            if trial.learning_curve is not None:
                axes.plot(
                    trial.learning_curve[:, 0] / 1000,
                    trial.learning_curve[:, 1],
                    color=_COLOURS[colour % len(_COLOURS)],
                    alpha=0.8,
                )
    axes.set(
        xlabel="thousands of steps",
        ylabel=f"{unit or 'value'} at the estimate",
        title="Learning curves",
    )
