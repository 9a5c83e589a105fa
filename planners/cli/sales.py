"""`prmdp plan` and `prmdp backtest`: options in, words and files out."""

import dataclasses
import functools
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from planners.cli import output
from planners.display import text
from planners.sales import History, Terms, backtesting, batch, formatting, plan_product, read_sales
from planners.sales.io.cells import key
from planners.sales.io.costs import read_costs
from planners.sales.io.table import listed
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
        f.name: options[f.name] for f in dataclasses.fields(Terms) if options[f.name] is not None
    }
    if options["costs"] is None and not given.keys() >= {"price", "cost"}:
        raise ValueError("--price and --cost are needed, or a file of them with --costs")
    Terms(**(_FREE | given))  # a bad option is named before any file is read
    if options["jobs"] is not None:
        checks.integer("--jobs", options["jobs"], 1, 1024)
    own, notes = (
        ({}, [])
        if options["costs"] is None
        else read_costs(options["costs"], options["decimal"], options["encoding"])
    )
    sales = read_sales(
        options["file"],
        options["column"] or (),
        stock_columns=options["stock_column"] or (),
        sold_out_columns=options["sold_out_column"] or (),
        need_dates=need_dates,
        **{
            name: options[name]
            for name in (
                "product_column",
                "date_column",
                "date_order",
                "decimal",
                "sheet",
                "encoding",
            )
        },
    )
    sales.notes += notes
    if options["season"] and sales.histories:
        sales.histories[0].weekdays()  # without dates, no product can be planned
    tasks, errors, unlisted = [], list(sales.errors), []
    for history in sales.histories:
        fields: Options = given | own.get(key(history.name), {})
        try:
            if not fields.keys() >= {"price", "cost"}:
                raise ValueError(f"{options['costs']} does not give its price and cost")
            tasks.append((history, Terms(**fields)))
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
        others = f" (and {len(errors) - 1} more products failed)" * (len(errors) > 1)
        raise ValueError(f"{errors[0][0]}: {errors[0][1]}{others}")
    failures = [{"name": name, "error": why} for name, why in errors]
    return {"format": 1, "products": products, "errors": failures, "notes": sales.notes}


def _finish(
    options: Options,
    saver: output.Saver,
    result: dict[str, Any],
    as_words: Callable[[], str],
    as_csv: Callable[[], str],
) -> None:
    as_json = functools.partial(json.dumps, result, allow_nan=False)
    saver.save(options["output"], lambda to: output.write_result(to, as_json, as_csv))
    print(as_json() if options["json"] else as_words(), flush=True)
    for note in result["notes"]:
        output.warn("note", note)
    for product in result["products"]:
        for warning in product["warnings"]:
            output.warn("warning", f"{product['name']}: {warning}")
    _print_errors(result["errors"])
    saver.finish()
    if result["errors"]:
        raise SystemExit(2)


def _print_errors(errors: list[dict[str, str]]) -> None:
    """A line for each product's own fault, and one for all that the workers lost."""
    lost = [error for error in errors if isinstance(error["error"], batch.Lost)]
    for error in errors:
        if not isinstance(error["error"], batch.Lost):
            output.warn("error", f"{error['name']}: {error['error']}")
    if lost:
        names = listed([error["name"] for error in lost], most=3)
        output.warn("error", f"no result for {names}: {lost[0]['error']}")
