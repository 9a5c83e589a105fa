"""`prmdp order`, `prmdp plan` and `prmdp backtest`: options in, words and files out."""

import functools
import json
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from planners.cli import output, reading, terms
from planners.display import text
from planners.sales import (
    History,
    Terms,
    backtesting,
    batch,
    formatting,
    order_product,
    plan_product,
)
from planners.sales.document import columns, words
from prmdp_gym import checks

_MOST_CHARTED = 200  # products with charts in a report; all are in its table

Options = dict[str, Any]


def order(options: Options, report: Path | None) -> None:
    sources = options["file"], options["costs"]
    output.check_targets(options["output"], None, report, sources, (".csv", ".json", ".xlsx"))
    found = _run(options | {"season": None}, _charting(order_product, report), need_dates=False)
    products = found["products"]
    result = {
        "format": 1,
        "date": min((product["date"] for product in products if product["date"]), default=None),
        "total_cost": round(math.fsum(product["cost"] for product in products), 9),
        **found,
    }
    if options["season"] is not None:
        result["notes"].append("--season has no effect: an order finds a weekly pattern by itself.")
    saver = output.Saver()
    if report is not None:
        from planners.sales.document.page import page

        saver.save(report, lambda to: output.write(to, page(result)))
        _drop_charts(products)
    if options["output"] is not None and options["output"].suffix.lower() == ".xlsx":
        from planners.sales.document import workbook

        saver.save(options["output"], lambda to: workbook.write(result, to))
        options = options | {"output": None}
    _finish(options, saver, result, lambda: words.as_text(result), lambda: columns.as_csv(result))


def plan(options: Options, report: Path | None) -> None:
    output.check_targets(options["output"], None, report, (options["file"], options["costs"]))
    work = _charting(plan_product, report)
    result = _run(options, work, need_dates=options["season"] is not None)
    products, errors = result["products"], result["errors"]
    saver = output.Saver()
    if report is not None:
        from planners.sales.report import page

        notes = list(result["notes"])
        if len(products) > _MOST_CHARTED:
            notes.append(f"Only the first {_MOST_CHARTED} products have charts.")
        html = page(products, errors, notes)
        saver.save(report, lambda to: output.write(to, html))
        _drop_charts(products)
    _finish(
        options,
        saver,
        result,
        lambda: formatting.plans(products),
        lambda: text.to_csv(formatting.rows(products, errors), formatting.COLUMNS),
    )


def backtest(options: Options, train: int, test: int, plans: bool, plot: Path | None) -> None:
    output.check_targets(options["output"], plot, None, (options["file"], options["costs"]))
    lengths: Options = {
        "train": checks.integer("--train", train, low=1),
        "test": checks.integer("--test", test, low=1),
    }
    work = functools.partial(backtesting.backtest, **lengths, plans=plans)
    found = _run(options, lambda _: work, need_dates=True)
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


def _charting(work: batch.Work, report: Path | None) -> Callable[[Sequence[History]], batch.Work]:
    """The work for a file's products, with charts for the first ones if there is a report."""

    def for_file(histories: Sequence[History]) -> batch.Work:
        charted = frozenset(history.name for history in histories[:_MOST_CHARTED] if report)
        return functools.partial(_one_product, work, charted)

    return for_file


def _drop_charts(products: list[dict[str, Any]]) -> None:
    """Remove the figures that only the report draws, to keep them out of the JSON."""
    for product in products:
        product.pop("charts", None)


def _one_product(
    work: batch.Work, charted: frozenset[str], history: History, own: Terms, threads: int | None
) -> dict[str, Any]:
    return work(history, own, charts=history.name in charted, threads=threads)


def _run(
    options: Options, work: Callable[[Sequence[History]], batch.Work], need_dates: bool
) -> dict[str, Any]:
    """Read the files and do the work for each product. If all of them fail, raise an error."""
    given = terms.given(options)
    if options["jobs"] is not None:
        checks.integer("--jobs", options["jobs"], 1, 1024)
    sales = reading.read(options, need_dates)
    if options["season"] and sales.histories:
        sales.histories[0].weekdays()  # without dates, no product can be planned
    tasks = terms.tasks(options, given, sales)
    outcomes = batch.run(work(sales.histories), tasks, options["jobs"], options["scheduler"])
    errors = sales.errors + [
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
