"""`prmdp plan` and `prmdp backtest`: options in, words and files out."""

import dataclasses
import functools
import json
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from planners.cli import output, reading
from planners.display import text
from planners.sales import History, Terms, backtesting, batch, formatting, plan_product
from planners.sales.io.cells import key, listed
from planners.sales.io.costs import read_costs
from prmdp_gym import checks

_MOST_CHARTED = 200  # products with charts in a report; all are in its table

Options = dict[str, Any]

_FREE: Options = {"price": 0, "cost": 0}


def plan(options: Options, report: Path | None) -> None:
    output.check_targets(options["output"], None, report, (options["file"], options["costs"]))

    def work(histories: Sequence[History]) -> batch.Work:
        charted = frozenset(history.name for history in histories[:_MOST_CHARTED] if report)
        return functools.partial(_plan_one, charted)

    result = _run(options, work, need_dates=options["season"] is not None)
    products, errors = result["products"], result["errors"]
    saver = output.Saver()
    if report is not None:
        from planners.sales.report import page

        more = [f"Only the first {_MOST_CHARTED} products have charts."] * (
            len(products) > _MOST_CHARTED
        )
        html = page(products, errors, result["notes"] + more)
        saver.save(report, lambda to: output.write(to, html))
        for product in products:
            product.pop("charts", None)
    _finish(
        options,
        saver,
        result,
        lambda: formatting.plans(products),
        lambda: text.to_csv(formatting.rows(products, errors), formatting.COLUMNS),
    )


def backtest(options: Options, train: int, test: int, plot: Path | None) -> None:
    output.check_targets(options["output"], plot, None, (options["file"], options["costs"]))
    lengths: Options = {
        "train": checks.integer("--train", train, low=1),
        "test": checks.integer("--test", test, low=1),
    }
    found = _run(
        options, lambda _: functools.partial(backtesting.backtest, **lengths), need_dates=True
    )
    windows = [window for product in found["products"] for window in product["results"]]
    result = {"format": 1, **backtesting.summarise(windows), **lengths, **found}
    saver = output.Saver()
    if plot is not None:
        from planners.sales.report import promised_against_earned

        saver.save(plot, functools.partial(promised_against_earned, result))
    _finish(
        options,
        saver,
        result,
        lambda: formatting.backtests(result),
        lambda: text.to_csv(formatting.window_rows(found["products"], found["errors"])),
    )


def _plan_one(
    charted: frozenset[str], history: History, terms: Terms, threads: int | None
) -> dict[str, Any]:
    return plan_product(history, terms, charts=history.name in charted, threads=threads)


def _run(
    options: Options, work: Callable[[Sequence[History]], batch.Work], need_dates: bool
) -> dict[str, Any]:
    """Read the files and do the work for each product. If none succeeds, that is the error."""
    given = {
        f.name: options[f.name]
        for f in dataclasses.fields(Terms)
        if options.get(f.name) is not None
    }
    if options["costs"] is None and not given.keys() >= {"price", "cost"}:
        raise ValueError("--price and --cost are needed, or a file of them with --costs")
    Terms(
        **_in_lots(_FREE | given, options["unit"])
    )  # a bad option is named before any file is read
    if options["jobs"] is not None:
        checks.integer("--jobs", options["jobs"], 1, 1024)
    own, notes = (
        ({}, [])
        if options["costs"] is None
        else read_costs(options["costs"], options["decimal"], options["encoding"])
    )
    sales = reading.read(options, need_dates)
    sales.notes += notes
    if options["season"] and sales.histories:
        sales.histories[0].weekdays()  # without dates, no product can be planned
    tasks, errors, unlisted = [], list(sales.errors), []
    for history in sales.histories:
        fields: Options = given | own.get(key(history.name), {})
        try:
            if not fields.keys() >= {"price", "cost"}:
                raise ValueError(f"{options['costs']} does not give its price and cost")
            tasks.append((history, Terms(**_in_lots(fields, options["unit"]))))
            unlisted += [history.name] * (bool(own) and key(history.name) not in own)
        except ValueError as error:
            errors.append((history.name, str(error)))
    if unlisted:
        sales.notes.append(
            f"{options['costs']} does not list {listed(unlisted)}, so the options' costs were used."
        )

    outcomes = batch.run(work(sales.histories), tasks, options["jobs"], options["scheduler"])
    errors += [
        (task[0].name, why)
        for task, why in zip(tasks, outcomes, strict=True)
        if isinstance(why, str)
    ]
    products = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    if not products:
        if lost := [why for _, why in errors if isinstance(why, batch.Lost)]:
            raise ValueError(lost[0])
        raise output.first_failure(errors)
    failures = [{"name": name, "error": why} for name, why in errors]
    found = {"products": products, "errors": failures, "notes": sales.notes}
    return {"format": 1, **found, "summary": sales.summary}


def _in_lots(fields: Options, unit: float | None) -> Options:
    """`Terms` counts its limits in lots, and the command line in the file's units."""
    if unit is None:
        return fields
    unit = checks.number("--unit", unit, 1e-9, 1e12)
    limits = fields.keys() & {"capacity", "max_order"}
    return fields | {name: math.floor(fields[name] / unit + 1e-9) for name in limits}


def _finish(
    options: Options,
    saver: output.Saver,
    result: dict[str, Any],
    as_words: Callable[[], str],
    as_csv: Callable[[], str],
) -> None:
    as_json = functools.partial(json.dumps, result, allow_nan=False)
    saver.save(options["output"], lambda to: output.write_result(to, as_json, as_csv))
    output.show(result["summary"], options["json"], as_json, as_words)
    warnings = [
        (product["name"], warning)
        for product in result["products"]
        for warning in product["warnings"]
    ]
    output.close(saver, result["notes"], warnings, result["errors"])
