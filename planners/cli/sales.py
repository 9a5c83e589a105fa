"""`prmdp order`, `prmdp plan` and `prmdp backtest`: from their options to their output."""

import functools
import json
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from planners.cli import output, reading, terms
from planners.sales import History, Terms, batch
from planners.sales.backtesting.windows import backtest_with_notices, summarise
from planners.sales.notices import WORKER_FAILED, kind_of
from planners.sales.ordering.product import order_with_notices
from planners.sales.planning.product import plan_with_notices
from planners.sales.reports import backtest as backtest_report
from planners.sales.reports import messages, order_text, plan_text, rows
from planners.sales.results import FileBacktest, FileOrder, FileResult, Product
from prmdp_gym import checks

_MOST_CHARTED = 200  # products with charts in a report; all are in its table

Options = dict[str, Any]
WorkForFile = Callable[[Sequence[History]], batch.Work[Product]]


def order(options: Options, report: Path | None) -> None:
    """Run `prmdp order`."""
    sources = options["file"], options["costs"], options["calendar"]
    output.check_targets(options["output"], None, report, sources, (".csv", ".json", ".xlsx"))
    work = _charting(order_with_notices, report)
    found = _run("order", options | {"season": None}, work, need_dates=False)
    products = found["products"]
    result: FileOrder = {
        "format": 1,
        "date": min((product["date"] for product in products if product["date"]), default=None),
        "total_cost": round(math.fsum(product["cost"] for product in products), 9),
        **found,
    }
    if options["season"] is not None:
        result["notes"].append("--season has no effect: an order finds a weekly pattern by itself.")
    saver = output.Saver()
    if report is not None:
        from planners.sales.reports import pages

        saver.save(report, lambda to: output.write(to, pages.order_page(result)))
    if options["output"] is not None and options["output"].suffix.lower() == ".xlsx":
        from planners.sales.reports import workbook

        saver.save(options["output"], lambda to: workbook.write(result, to))
        options = options | {"output": None}
    _finish(options, saver, result, order_text.as_text, rows.orders_csv)


def plan(options: Options, report: Path | None) -> None:
    """Run `prmdp plan`."""
    output.check_targets(options["output"], None, report, (options["file"], options["costs"]))
    work = _charting(plan_with_notices, report)
    result = _run("plan", options, work, need_dates=options["season"] is not None)
    saver = output.Saver()
    if report is not None:
        from planners.sales.reports import pages

        saver.save(report, lambda to: output.write(to, pages.plan_page(result)))
    _finish(options, saver, result, plan_text.as_text, rows.plans_csv)


def backtest(
    options: Options, train: int, test: int, refit: int | None, plans: bool, plot: Path | None
) -> None:
    """Run `prmdp backtest`."""
    sources = options["file"], options["costs"], options["calendar"]
    output.check_targets(options["output"], plot, None, sources)
    train, test = checks.integer("--train", train, low=1), checks.integer("--test", test, low=1)
    refit = None if refit is None else checks.integer("--refit", refit, low=1)
    work = functools.partial(
        backtest_with_notices, train=train, test=test, plans=plans, refit=refit
    )
    found = _run("backtest", options, lambda _: work, need_dates=True)
    summary = summarise([window for product in found["products"] for window in product["results"]])
    result: FileBacktest = {"format": 1, **summary, "train": train, "test": test, **found}
    if refit:
        result["refit"] = refit
    saver = output.Saver()
    saver.save(plot, functools.partial(backtest_report.plot, result))
    _finish(options, saver, result, backtest_report.as_text, rows.backtests_csv)


def _charting(work: batch.Work[Product], report: Path | None) -> WorkForFile[Product]:
    """Make `work` return chart data for a file's first products, if there is a report."""

    def for_file(histories: Sequence[History]) -> batch.Work[Product]:
        charted = frozenset(history.name for history in histories[:_MOST_CHARTED] if report)
        return functools.partial(_one_product, work, charted)

    return for_file


def _one_product(
    work: batch.Work[Product],
    charted: frozenset[str],
    history: History,
    terms: Terms,
    threads: int | None,
) -> Product:
    return work(history, terms, charts=history.name in charted, threads=threads)


def _run(
    command: str, options: Options, work: WorkForFile[Product], need_dates: bool
) -> FileResult[Product]:
    """Read the files and do the work for each product. If all of them fail, raise an error."""
    given = terms.given(options)
    if options["jobs"] is not None:
        checks.integer("--jobs", options["jobs"], 1, 1024)
    sales = reading.read(options, need_dates)
    if options["season"] and sales.histories:
        sales.histories[0].weekdays()  # without dates, no product can be planned
    tasks = terms.tasks(command, options, given, sales)
    outcomes = batch.run(work(sales.histories), tasks, options["jobs"], options["scheduler"])
    errors = sales.errors + [
        (task[0].name, why)
        for task, why in zip(tasks, outcomes, strict=True)
        if isinstance(why, str)
    ]
    products = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    if not products:
        if lost := [why for _, why in errors if kind_of(why) == WORKER_FAILED]:
            raise ValueError(lost[0])
        raise output.first_failure(errors)
    return {
        "format": 1,
        "products": products,
        "errors": [{"name": name, "error": why} for name, why in errors],
        "notes": sales.notes,
        "summary": sales.summary,
    }


def _finish(
    options: Options,
    saver: output.Saver,
    result: Any,
    as_text: Callable[[Any], str],
    as_csv: Callable[[Any], str],
) -> None:
    """Write and print a command's result, and then its notes, warnings and errors."""
    for product in result["products"]:
        product.pop("charts", None)  # only the HTML pages use them
    as_json = functools.partial(json.dumps, result, allow_nan=False)
    saver.save(
        options["output"], lambda to: output.write_result(to, as_json, lambda: as_csv(result))
    )
    output.show(result["summary"], options["json"], as_json, lambda: as_text(result))
    output.close(saver, result["notes"], messages.warnings_of(result["products"]), result["errors"])
