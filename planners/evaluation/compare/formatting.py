"""Format a comparison as text: tables of policies run on the same data, and a conclusion."""

import math
from collections.abc import Mapping, Sequence

from planners.display import text
from planners.evaluation.compare.trials import (
    PolicyTrial,
    data_sets,
    judged_at,
    like_for_like,
    summarise,
)

Trials = Mapping[str, Sequence[PolicyTrial]]

_PAIRED = ("shortfall", "regret")
_COLUMNS = (*_PAIRED, "kept", "promise", "true_value", "sampled_mean", "worst_case", "seconds")
_SOLVER_ERROR = 1e-5  # two exact values that are closer than this may differ by `tol` alone
_ENOUGH = 5  # runs; fewer can all agree by chance, and give an interval of no width
_LEGEND = (
    "Lower is better in the first two columns. Shortfall is the robust plan's worst case minus "
    "the policy's, and regret is the best true value minus the policy's. A promise is kept if "
    "the true value reaches it."
)


def describe(trials: Trials, notes: Sequence[str], digits: int) -> str:
    """Format the tables, their legend, and a sentence on which differences are significant."""
    groups = like_for_like(trials)
    tables = [_table(group, digits) for group in groups]
    counts = [len(data_sets(next(iter(group.values())))) for group in groups]
    if counts != [1]:
        for index, group in enumerate(groups):
            fewer = [name for name in group if len(data_sets(trials[name])) == counts[index]]
            title = text.counted(counts[index], "data set")
            title = f"the {title} of {_listed(fewer)}" if index else title
            tables[index] = f"{text.wrapped(f'Means over {title}:')}\n{tables[index]}"
    remarks = [_LEGEND, *_how_agents_were_judged(trials), *notes]
    return "\n\n".join([*tables, text.wrapped(*remarks), text.wrapped(_verdict(trials))])


def _table(trials: Trials, digits: int) -> str:
    """Format one table. With several data sets, only the paired differences get an interval.

    The intervals of the other columns would mostly show how the data sets vary.
    """
    several = any(len(data_sets(each)) > 1 for each in trials.values())
    columns = [measure for measure in _COLUMNS if not (several and measure == "sampled_mean")]

    def cell(each: Sequence[PolicyTrial], measure: str) -> str:
        mean, half_width, _ = summarise(each, measure)
        if math.isnan(mean):
            return "-"
        if measure == "seconds":
            return text.rounded(mean)
        if measure == "kept":
            return f"{mean:.1%}".replace(".0%", "%") if len(each) > 1 else ("no", "yes")[int(mean)]
        hidden = math.isnan(half_width) or (several and measure not in _PAIRED)
        return f"{mean:z.{digits}f}" + ("" if hidden else f" ±{half_width:.{digits}f}")

    header = ["policy", *(measure.replace("_", " ") for measure in columns)]
    rows = [[name, *(cell(each, measure) for measure in columns)] for name, each in trials.items()]
    return text.narrow_table(header, rows)


def _how_agents_were_judged(trials: Trials) -> list[str]:
    by_way: dict[str, list[str]] = {}
    for name, each in trials.items():
        if way := judged_at(each):
            by_way.setdefault(way, []).append(name)
    return [f"Judged at the {way}: {_listed(names)}." for way, names in by_way.items()]


def _verdict(trials: Trials) -> str:
    """Say in one sentence which policies differ significantly from the robust plan."""
    tested = {
        name: each
        for name, each in trials.items()
        if not math.isnan(summarise(each, "shortfall").half_width)
    }
    if not tested:
        return (
            "This is one data set. To see which differences are real, compare on many with "
            "planners.baselines.contest or prmdp compare."
        )
    clauses: list[str] = []
    unclear: list[str] = []
    for measure, where in ("shortfall", "in the worst case"), ("true_shortfall", "at the truth"):
        signs = {name: _sign(each, measure) for name, each in tested.items()}
        findings = [
            f"{verb} {_listed(names)}"
            for verb, sign in (("beats", 1), ("loses to", -1))
            if (names := [name for name in signs if signs[name] == sign])
        ]
        if findings:
            subject = "it" if clauses else "the robust plan"
            clauses.append(f"{where} {subject} {', but '.join(findings)}")
        unclear += [name for name in signs if not signs[name] and _differs(tested[name], measure)]
    rest = "; its other differences may be chance" if clauses and unclear else ""
    if untested := [name for name in trials if name not in tested]:
        rest += f"; there is no interval for {_listed(untested)}"
    if few := [name for name, each in tested.items() if _is_too_few(each)]:
        which = "" if len(few) == len(tested) else f" of {_listed(few)}"
        rest += f"; the intervals{which} rest on under {_ENOUGH} runs, and are unreliable"
    if not clauses:
        return f"No difference from the robust plan is shown to be real by its 95% interval{rest}."
    return f"By their paired 95% intervals, these differences are real: {'; '.join(clauses)}{rest}."


def _sign(trials: Sequence[PolicyTrial], measure: str) -> int:
    """1 or -1 if the interval of a difference lies on that side of 0, and otherwise 0."""
    mean, half_width, _ = summarise(trials, measure)
    return int(math.copysign(1, mean)) if abs(mean) - half_width > _SOLVER_ERROR else 0


def _is_too_few(trials: Sequence[PolicyTrial]) -> bool:
    """Whether an interval rests on too few seeds. A single trial's interval uses episodes."""
    return 1 < len(trials) < _ENOUGH


def _differs(trials: Sequence[PolicyTrial], measure: str) -> bool:
    return any(abs(trial.measures[measure]) > _SOLVER_ERROR for trial in trials)


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
