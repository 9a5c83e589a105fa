"""The picture of a comparison."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from planners.display import figures
from planners.evaluation.exact import evaluate
from planners.evaluation.rollouts import rollout
from prmdp_gym.io.files import FilePath
from prmdp_gym.models.laws import Law, ParametricLaw
from prmdp_gym.models.mdp import MDP

_COLOURS = [colormaps["tab20"](i) for i in (*range(0, 20, 2), *range(1, 20, 2))]


def comparison(
    mdp: MDP,
    truth: Law,
    discount: float,
    trials: Mapping[str, Sequence[Any]],
    path: FilePath | None,
) -> Figure:
    labelled = {figures.label(name): own for name, own in trials.items()}
    policies = {
        name: own[0].tables if own[0].horizon else own[0].tables[0]
        for name, own in labelled.items()
    }
    learning = any(own[0].learning_curve is not None for own in labelled.values())
    figure = figures.new(max(12, 1.5 * len(trials)), 6.5)
    top, bottom = np.ravel(np.asarray(figure.subfigures(2, 1, height_ratios=(2, 3))))
    maps = top.subplots(1, len(trials), sharey=True, squeeze=False)[0]
    for axes, (name, own) in zip(maps, labelled.items(), strict=True):
        image = axes.imshow(
            own[0].tables[0].T, origin="lower", aspect="auto", cmap="Blues", vmin=0, vmax=1
        )
        axes.set_title(name, fontsize=10)
        axes.set_xlabel("state")
    maps[0].set_ylabel("action")
    maps[0].locator_params(integer=True)
    top.colorbar(image, ax=maps, label="probability", pad=0.01)

    panels = iter(
        bottom.subplots(1, 1 + isinstance(truth, ParametricLaw) + learning, squeeze=False)[0]
    )
    _returns(next(panels), mdp, truth, discount, policies)
    if isinstance(truth, ParametricLaw):
        _against_parameter(next(panels), mdp, truth, discount, policies)
    if learning:
        _learning(next(panels), labelled)
    return figures.save(figure, path)


def _returns(
    axes: Axes, mdp: MDP, truth: Law, discount: float, policies: Mapping[str, Any]
) -> None:
    axes.set_prop_cycle(color=_COLOURS)
    for name, policy in policies.items():
        runs = rollout(mdp, policy, discount=discount, episodes=5000, under=truth)
        axes.hist(runs.returns, bins=35, density=True, histtype="step", label=name)
    axes.set(xlabel="return at the true parameter", ylabel="density", title="Returns")
    axes.legend(fontsize=8)


def _against_parameter(
    axes: Axes, mdp: MDP, truth: ParametricLaw, discount: float, policies: Mapping[str, Any]
) -> None:
    """The parameter, or the first of two, runs from half to one and a half times its true value."""
    family, factors = truth.family, np.linspace(0.5, 1.5, 21)
    scales = np.column_stack([factors, np.ones(len(factors))]) if family.shape else factors
    thetas = [np.clip(truth.theta * scale, *family.bounds) for scale in scales]
    means = [family.mean(theta).mean() for theta in thetas]
    axes.set_prop_cycle(color=_COLOURS)
    for policy in policies.values():
        axes.plot(
            means,
            [mdp.initial @ evaluate(mdp, policy, t, discount=discount) for t in thetas],
        )
    axes.axvline(float(family.mean(truth.theta).mean()), color="grey", linestyle=":")
    axes.set(
        xlabel="true mean (dotted: the actual one)",
        ylabel="value",
        title="Value against the true parameter",
    )


def _learning(axes: Axes, trials: Mapping[str, Sequence[Any]]) -> None:
    for colour, own in enumerate(trials.values()):
        for trial in own:
            if trial.learning_curve is not None:
                axes.plot(
                    trial.learning_curve[:, 0] / 1000,
                    trial.learning_curve[:, 1],
                    color=_COLOURS[colour % len(_COLOURS)],
                    alpha=0.8,
                )
    axes.set(xlabel="thousands of steps", ylabel="value at the estimate", title="Learning curves")
