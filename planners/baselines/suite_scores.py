"""The suite's results over seeds: raw values, shares with bootstrap intervals, and an aggregate."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from planners.baselines.kept_runs import MEASURES, KeptRun
from planners.baselines.suite import LEAST_GAP
from planners.display import text
from planners.evaluation.compare.trials import noise_of
from prmdp_gym.arrays import FloatArray
from prmdp_gym.io.files import FilePath

_SHARES = {"worst_case": "worst_share_of_means", "true_value": "true_share_of_means"}
_RESAMPLES = 9999
_ENOUGH_SEEDS = 10
_LEGEND = (
    "Values are means over seeds. A share is the mean gain over a baseline, divided by that of the "
    "best policy, with a 95% bootstrap interval. help(planners.baselines.Task.score) names each "
    "task's baselines."
)

_Method = tuple[str, str | None]  # its name, and how it was judged
Row = dict[str, Any]


class SuiteScores:
    """The scores of `run_suite`. They print as a table for each task, and one for all tasks.

    Attributes:
        rows: One dict for each task, method and mode of play (deterministic or stochastic). It has
            `task`, `policy`, `judged`, `seeds`, and the mean of each score of `Task.score`. The
            half-width of each mean's t interval is under a key such as `worst_case_interval`. The
            shares to cite are `worst_share_of_means` and `true_share_of_means`; add `_low` or
            `_high` to these keys for their 95% percentile bootstrap intervals. They are ratios of
            means, so one seed with a small denominator cannot distort them.
        aggregate: One row for each method and mode of play, with the mean of those two shares over
            its `tasks`. The bootstrap resamples the seeds within each task.
        notes: Caveats about the scores, in words.
    """

    def __init__(self, results: Sequence[KeptRun], notes: Sequence[str] = ()) -> None:
        by_method: dict[_Method, dict[str, list[tuple[KeptRun, dict]]]] = {}
        for result in results:
            settings = result["settings"]
            for score in result["scores"]:
                tasks = by_method.setdefault((settings["method"], score["judged"]), {})
                tasks.setdefault(settings["task"], []).append((result, score))

        self.rows: list[Row] = []
        self.aggregate: list[Row] = []
        for (policy, judged), tasks in by_method.items():
            shares = {task: _resampled_shares(task, runs) for task, runs in tasks.items()}
            for task, runs in tasks.items():
                row = {"task": task, "policy": policy, "judged": judged, "seeds": len(runs)}
                self.rows.append(row | _means([score for _, score in runs]) | _ends(shares[task]))
            overall = {"policy": policy, "judged": judged, "tasks": len(tasks)}
            self.aggregate.append(overall | _ends(np.mean(list(shares.values()), axis=0)))
        order = list(dict.fromkeys(result["settings"]["task"] for result in results))
        self.rows.sort(key=lambda row: order.index(row["task"]))
        self.notes = (*notes, *self._caveats())

    def to_json(self) -> str:
        """The rows, the aggregate and the notes as JSON. The key "format" holds the version, 1."""
        content = {"policies": self.rows, "aggregate": self.aggregate, "notes": self.notes}
        return json.dumps({"format": 1, **content}, indent=2)

    def to_csv(self) -> str:
        """The rows as CSV."""
        return text.to_csv(self.rows)

    def plot(self, path: FilePath | None = None) -> Any:
        """A matplotlib Figure of the shares with their intervals, saved if `path` is given."""
        from planners.display import figures

        sections = self._sections()
        heights = [len(rows) + 2.5 for rows in sections.values()]
        figure = figures.new(figures.PAGE_WIDTH, 0.6 + 0.25 * sum(heights))
        grid = figure.subplots(len(heights), 2, sharey="row", squeeze=False, height_ratios=heights)
        for panels, (title, rows) in zip(grid, sections.items(), strict=True):
            for axes, (measure, share) in zip(panels, _SHARES.items(), strict=True):
                ends = [[row[share + end] for row in rows] for end in ("", "_low", "_high")]
                mean, low, high = 100 * np.array(ends, float)
                axes.hlines(range(len(rows)), low, high)
                axes.plot(mean, range(len(rows)), "o")
                for anchor in 0, 100:
                    axes.axvline(anchor, color="grey", linestyle=":")
                axes.set_title(f"{title}: {measure.replace('_', ' ')}", fontsize=10)
            panels[0].set_yticks(range(len(rows)), [figures.label(_name(row)) for row in rows])
            panels[0].set_ylim(len(rows) - 0.5, -0.5)
        figure.supxlabel("share of the gap from the baseline to the best (%), with 95% intervals")
        return figures.save(figure, path)

    def __repr__(self) -> str:
        parts = []
        for title, rows in self._sections().items():
            count = "seeds" if "seeds" in rows[0] else "tasks"
            header, cells = ["policy", count], [[_name(row), str(row[count])] for row in rows]
            for measure, share in _SHARES.items():
                if count == "seeds":
                    header.append(measure.replace("_", " "))
                    for line, row in zip(cells, rows, strict=True):
                        line.append("-" if row[measure] is None else f"{row[measure]:z.2f}")
                header.append(f"{measure.partition('_')[0]} share, %")
                for line, row in zip(cells, rows, strict=True):
                    line.append(share_in_words(row, share))
            parts.append(f"{title}\n{text.narrow_table(header, cells)}")
        legend = [_LEGEND]
        if any(row["judged"] == "action probabilities" for row in self.rows):
            legend.append("An agent plays its likeliest action, unless it is marked (random).")
        return "\n\n".join([*parts, text.wrapped(*legend, *self.notes)])

    def _sections(self) -> dict[str, list[Row]]:
        """The rows of each task and, if there are several tasks, of the aggregate."""
        sections: dict[str, list[Row]] = {}
        for row in self.rows:
            sections.setdefault(row["task"], []).append(row)
        return sections | ({"mean over tasks": self.aggregate} if len(sections) > 1 else {})

    def _caveats(self) -> list[str]:
        caveats = []
        if min(row["seeds"] for row in self.rows) < _ENOUGH_SEEDS:
            caveats.append(f"With under {_ENOUGH_SEEDS} seeds, a bootstrap interval is too narrow.")
        if len({row["seeds"] for row in self.rows}) > 1:
            caveats.append("Rows with fewer seeds are means over other data sets than the rest.")
        if len({row["tasks"] for row in self.aggregate}) > 1:
            caveats.append("Means over different numbers of tasks cannot be compared.")
        return caveats


def share_in_words(row: Row, share: str) -> str:
    """A share in percent with its interval, such as "95.4 (94.9, 96.0)"."""
    mean, low, high = (row[share + end] for end in ("", "_low", "_high"))
    if mean is None:
        return "-"
    interval = "" if low is None else f" ({100 * low:z.1f}, {100 * high:z.1f})"
    return f"{100 * mean:z.1f}{interval}"


def _name(row: Row) -> str:
    return row["policy"] + (" (random)" if row["judged"] == "action probabilities" else "")


def _means(scores: list[dict]) -> Row:
    row: Row = {}
    for measure in MEASURES:
        values = np.array([score[measure] for score in scores], float)
        row[measure] = _number(values.mean())
        row[f"{measure}_interval"] = _number(noise_of(values).half_width)
    return row


def _resampled_shares(task: str, runs: list[tuple[KeptRun, dict]]) -> FloatArray:
    """(2, 1 + resamples): each share on the actual seeds, and then on each bootstrap resample.

    The resamples are independent between tasks, as the aggregate needs. A share is NaN if the mean
    gap between the baseline and the best is negligible. With only one seed, all the resamples are
    NaN.
    """
    seeds = len(runs)
    rng = np.random.default_rng(list(task.encode()))
    weights = np.vstack([np.ones(seeds), rng.multinomial(seeds, [1 / seeds] * seeds, _RESAMPLES)])
    shares = np.empty((len(_SHARES), len(weights)))
    for index, measure in enumerate(_SHARES):
        baseline, best = np.transpose([result["scales"][measure] for result, _ in runs])
        values = np.array([score[measure] for _, score in runs], float)
        gain, gap = weights @ (values - baseline), weights @ (best - baseline)
        shares[index] = gain / np.where(gap > seeds * LEAST_GAP, gap, np.nan)
    if seeds == 1:
        shares[:, 1:] = np.nan
    return shares


def _ends(shares: FloatArray) -> Row:
    """Each share with its percentile interval, from `_resampled_shares`."""
    row: Row = {}
    for name, (share, *resampled) in zip(_SHARES.values(), shares, strict=True):
        low, high = np.quantile(resampled, [0.025, 0.975])
        row |= {name: _number(share), f"{name}_low": _number(low), f"{name}_high": _number(high)}
    return row


def _number(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
