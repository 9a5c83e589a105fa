"""The `prmdp` command. Only arguments are declared here, so that --help loads nothing heavy."""

import atexit
import gc
import inspect
import io
import os
import sys
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import typer

from planners.display.text import printable

app = typer.Typer(
    help="Order plans with a proven profit, from a history of sales.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _option(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar)


File = Annotated[
    str, typer.Argument(metavar="FILE", help="A CSV, TSV or xlsx file; - for standard input.")
]
Price = Annotated[float | None, _option("Earned for each unit sold.")]
Cost = Annotated[float | None, _option("Paid for each unit ordered.")]
Column = Annotated[
    list[str] | None,
    _option("A column of sales; repeat it for more. By default, all of counts.", metavar="NAME"),
]
Demand = Annotated[str, _option("auto, poisson, negative-binomial or binomial.", metavar="FAMILY")]
Capacity = Annotated[
    int | None, _option("The most that can be stored. By default it does not bind.")
]
Holding = Annotated[float, _option("Paid for each unit left at the end of a period.")]
Stockout = Annotated[float, _option("Paid once in a period that ends with nothing left.")]
Shortage = Annotated[float, _option("Paid for each unit of demand that is not met.")]
OrderCost = Annotated[float, _option("Paid for each order placed.")]
Perishable = Annotated[bool, _option("What is left is thrown away.", "--perishable")]
Salvage = Annotated[float, _option("Earned for each unit thrown away.")]
LeadTime = Annotated[int, _option("The periods until an order can be sold.")]
MaxOrder = Annotated[int | None, _option("The largest order.")]
Season = Annotated[str | None, _option("Plan for each weekday on its own.", metavar="weekday")]
Discount = Annotated[float, _option("What the next period's money is worth now.")]
Alpha = Annotated[float, _option("One less the confidence level.")]
Costs = Annotated[Path | None, _option("A file of prices and costs by product.")]
ProductColumn = Annotated[
    str | None, _option("The column that names the product, in long form.", metavar="NAME")
]
DateColumn = Annotated[
    str | None, _option("The column of dates, if not the first one.", metavar="NAME")
]
StockColumn = Annotated[
    list[str] | None, _option("The units on offer; one for each --column.", metavar="NAME")
]
SoldOutColumn = Annotated[
    list[str] | None, _option("Yes where it sold out; one for each --column.", metavar="NAME")
]
DateOrder = Annotated[str | None, _option("Where the dates do not show it.", metavar="dmy|mdy|ymd")]
Decimal = Annotated[
    str | None, _option("The decimal mark, where the numbers do not show it.", metavar=".|,")
]
Sheet = Annotated[str | None, _option("The sheet of a workbook.", metavar="NAME")]
Encoding = Annotated[
    str | None, _option("If the text is not Unicode or Windows-1252.", metavar="NAME")
]
Jobs = Annotated[int | None, _option("The cores to use. By default long runs use all.")]
Scheduler = Annotated[str | None, _option("Run on this Dask scheduler.", metavar="ADDRESS")]
Json = Annotated[bool, _option("Print only JSON.", "--json")]
Output = Annotated[Path | None, _option("Also write the result to a .csv or .json file.")]
Plot = Annotated[Path | None, _option("Draw the result in a .png, .svg or .pdf file.")]


def _sales_options(
    file: File,
    price: Price = None,
    cost: Cost = None,
    column: Column = None,
    demand: Demand = "auto",
    capacity: Capacity = None,
    holding_cost: Holding = 0,
    stockout_cost: Stockout = 0,
    shortage_cost: Shortage = 0,
    order_cost: OrderCost = 0,
    perishable: Perishable = False,
    salvage: Salvage = 0,
    lead_time: LeadTime = 0,
    max_order: MaxOrder = None,
    season: Season = None,
    discount: Discount = 0.99,
    alpha: Alpha = 0.05,
    costs: Costs = None,
    product_column: ProductColumn = None,
    date_column: DateColumn = None,
    stock_column: StockColumn = None,
    sold_out_column: SoldOutColumn = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    json: Json = False,
    output: Output = None,
) -> None:
    """The options that `plan` and `backtest` share."""


def _sales_command(command: Callable[..., None]) -> Callable[..., None]:
    """Register a command that takes the shared options, as `**options`, before its own."""
    shared = list(inspect.signature(_sales_options).parameters.values())
    *own, _ = inspect.signature(command).parameters.values()
    command.__signature__ = inspect.Signature(shared + own)  # type: ignore[attr-defined]
    command.__annotations__ |= _sales_options.__annotations__
    return app.command()(command)


@_sales_command
def plan(
    report: Annotated[Path | None, _option("Also write an HTML page with charts.")] = None,
    **options: Any,
) -> None:
    """Say what to order, and what profit is guaranteed.

    It needs --price and --cost, or --costs.
    """
    from planners.cli import sales

    sales.plan(options, report)


@_sales_command
def backtest(
    train: Annotated[int, _option("The periods to fit on.")] = 28,
    test: Annotated[int, _option("The periods to follow each plan for.")] = 28,
    plot: Plot = None,
    **options: Any,
) -> None:
    """Check on past sales how often the promise was kept.

    It needs --price and --cost, or --costs.
    """
    from planners.cli import sales

    sales.backtest(options, train, test, plot)


@app.command()
def compare(
    capacity: Annotated[int, _option("The most that can be stored.")] = 14,
    demand: Annotated[
        str, _option("poisson, binomial or negative-binomial.", metavar="FAMILY")
    ] = "poisson",
    theta: Annotated[
        list[float] | None, _option("The true parameter; give it twice for two.")
    ] = None,
    price: Price = 10,
    cost: Cost = 5,
    holding_cost: Holding = 1,
    stockout_cost: Stockout = 5,
    shortage_cost: Shortage = 0,
    order_cost: OrderCost = 0,
    lead_time: LeadTime = 0,
    max_order: MaxOrder = None,
    discount: Discount = 0.95,
    alpha: Alpha = 0.05,
    samples: Annotated[int, _option("The demands that every method sees.")] = 10,
    per_pair: Annotated[
        bool, _option("Estimate each state and action apart.", "--per-pair")
    ] = False,
    seeds: Annotated[int, _option("The number of data sets.")] = 3,
    agents: Annotated[
        str | None,
        _option(
            "none, all, or some of ppo,a2c,dqn; ppo-sampled and so on train on parameters drawn "
            "from the set. By default ppo, if the extra rl is installed.",
            metavar="LIST",
        ),
    ] = None,
    steps: Annotated[int | None, _option("The training steps of each agent.")] = None,
    json: Json = False,
    csv: Annotated[bool, _option("Print only CSV.", "--csv")] = False,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """Compare robust planners with RL and other baselines.

    The model is the paper's newsvendor, with its costs as the defaults.
    """
    options = dict(locals())
    from planners.cli import contest

    contest.run(options)


@app.command()
def demo() -> None:
    """Plan for a small generated history that ships with prmdp."""
    costs = "--column oat_milk --price 3 --cost 1.8 --holding-cost 0.1"
    print(f"Generated sales, not real ones:  prmdp plan generated_sales.csv {costs}\n", flush=True)
    with resources.as_file(resources.files(__name__) / "generated_sales.csv") as path:
        app(["plan", str(path), *costs.split()])


def main() -> None:
    """Run the command. Bad input exits with 2 and one message."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are too small to share out
    gc.set_threshold(100_000)  # imports make many objects and little garbage
    atexit.register(gc.freeze)  # nor is any of it worth collecting on the way out
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app()
    except (ValueError, OSError, ImportError, MemoryError) as error:
        message = str(error) or "there is not enough memory"
        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}"
        print(f"error: {printable(message)}", file=sys.stderr)
        sys.exit(2)
