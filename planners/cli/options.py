"""The options that several commands share, in groups."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

Command = Callable[..., None]


def option(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar)


File = Annotated[
    str,
    typer.Argument(metavar="FILE", help="A CSV, Excel, ods or Parquet file; - for standard input."),
]
Price = Annotated[float | None, option("Earned for each unit sold.")]
Cost = Annotated[float | None, option("Paid for each unit ordered.")]
Column = Annotated[
    list[str] | None,
    option(
        "A column of sales; repeat it for more. By default they are recognised.", metavar="NAME"
    ),
]
Demand = Annotated[str, option("auto, poisson, negative-binomial or binomial.", metavar="FAMILY")]
Capacity = Annotated[
    int | None, option("The most that can be stored. By default it does not bind.")
]
Holding = Annotated[float, option("Paid for each unit left at the end of a period.")]
Stockout = Annotated[float, option("Paid once in a period that ends with nothing left.")]
Shortage = Annotated[float, option("Paid for each unit of demand that is not met.")]
OrderCost = Annotated[float, option("Paid for each order placed.")]
Perishable = Annotated[bool, option("What is left is thrown away.", "--perishable")]
Salvage = Annotated[float, option("Earned for each unit thrown away.")]
LeadTime = Annotated[int, option("The periods until an order can be sold.")]
MaxOrder = Annotated[int | None, option("The largest order.")]
Season = Annotated[str | None, option("Plan for each weekday on its own.", metavar="weekday")]
Discount = Annotated[float, option("What the next period's money is worth now.")]
OwnDiscount = Annotated[
    float | None,
    option(
        "What the next period's money is worth now. By default 0.99 for a plan, and 0.999 a day "
        "for an order."
    ),
]
Alpha = Annotated[float, option("One less the confidence level.")]
Caution = Annotated[
    float, option("From 0, which trusts the estimate, to 1, which plans for the worst case.")
]
OwnCaution = Annotated[
    float | None,
    option(
        "From 0, which trusts the estimate, to 1, which plans for the worst case. "
        "By default 1 for a plan, and 0.5 for an order."
    ),
]
ReviewPeriod = Annotated[int | None, option("Order every so many periods. By default 1.")]
ShelfLife = Annotated[int | None, option("The periods for which a unit can be sold.")]
Pack = Annotated[float | None, option("Orders are multiples of this.")]
MinOrder = Annotated[float | None, option("An order is at least this, or nothing.")]
ServiceLevel = Annotated[float | None, option("The least share of demand to serve, such as 0.95.")]
OnHand = Annotated[float | None, option("The stock today.")]
OnOrder = Annotated[
    str | None,
    option(
        "Ordered and not yet on hand: a total, or a list such as 12,0,24 of what arrives today, "
        "in 1 period, and so on.",
        metavar="N[,N...]",
    ),
]
Horizon = Annotated[int, option("The periods that the forecast and the profits cover.")]
Costs = Annotated[
    Path | None, option("A file of prices, costs and stock by product.", "--costs", "--items")
]
ProductColumn = Annotated[
    list[str] | None,
    option("The column that names the product; repeat it for store and item.", metavar="NAME"),
]
DateColumn = Annotated[
    str | None,
    option("The column of dates. By default the likeliest date of the sale.", metavar="NAME"),
]
StockColumn = Annotated[
    list[str] | None, option("The units on offer; one for each --column.", metavar="NAME")
]
SoldOutColumn = Annotated[
    list[str] | None, option("Yes where it sold out; one for each --column.", metavar="NAME")
]
DateOrder = Annotated[str | None, option("Where the dates do not show it.", metavar="dmy|mdy|ymd")]
Decimal = Annotated[
    str | None, option("The decimal mark, where the numbers do not show it.", metavar=".|,")
]
Sheet = Annotated[str | None, option("The sheet of a workbook.", metavar="NAME")]
Encoding = Annotated[
    str | None, option("If the text is not Unicode or Windows-1252.", metavar="NAME")
]
Jobs = Annotated[int | None, option("The cores to use. By default long runs use all.")]
Scheduler = Annotated[str | None, option("Run on this Dask scheduler.", metavar="ADDRESS")]
Json = Annotated[bool, option("Print only JSON.", "--json")]
Output = Annotated[
    Path | None, option("Also write the result to a .csv or .json file; an order also to .xlsx.")
]
Plot = Annotated[Path | None, option("Draw the result in a .png, .svg or .pdf file.")]
Layout = Annotated[
    str | None, option("By default it is recognised.", metavar="wide|long|rows|transactions")
]
CountRows = Annotated[bool, option("Each row is one unit sold.", "--count-rows")]
Blank = Annotated[
    str | None, option("What an empty cell or an absent row means.", metavar="zero|missing")
]
Since = Annotated[str | None, option("The first date to keep.", metavar="DATE")]
Until = Annotated[str | None, option("The last date to keep.", metavar="DATE")]
Period = Annotated[str | None, option("Sum the sales by this period.", metavar="day|week|month")]
Unit = Annotated[
    float | None, option("Count in lots of this size, such as 0.25 or 100.", metavar="N")
]


def reading(
    file: File,
    column: Column = None,
    product_column: ProductColumn = None,
    date_column: DateColumn = None,
    stock_column: StockColumn = None,
    sold_out_column: SoldOutColumn = None,
    layout: Layout = None,
    count_rows: CountRows = False,
    blank: Blank = None,
    since: Since = None,
    until: Until = None,
    period: Period = None,
    unit: Unit = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
) -> None:
    """How to read a file of sales."""


def terms(
    price: Price = None,
    cost: Cost = None,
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
    discount: OwnDiscount = None,
    alpha: Alpha = 0.05,
    caution: OwnCaution = None,
    costs: Costs = None,
) -> None:
    """The prices, costs and choices under which products are planned."""


def ordering(
    review_period: ReviewPeriod = None,
    shelf_life: ShelfLife = None,
    pack: Pack = None,
    min_order: MinOrder = None,
    service_level: ServiceLevel = None,
) -> None:
    """The terms that an order heeds, and a plan cannot."""


def today(on_hand: OnHand = None, on_order: OnOrder = None, horizon: Horizon = 28) -> None:
    """Where an order starts from, and how far it looks."""


def workers(jobs: Jobs = None, scheduler: Scheduler = None) -> None:
    """Where the work runs."""


def results(json: Json = False, output: Output = None) -> None:
    """Where the result goes."""


def taking(*groups: Command) -> Callable[[Command], Command]:
    """Give a command these groups of options before its own. It gets them as `**options`."""

    def extend(command: Command) -> Command:
        *own, _ = inspect.signature(command).parameters.values()
        shared = [each for group in groups for each in inspect.signature(group).parameters.values()]
        every = [each.replace(kind=each.KEYWORD_ONLY) for each in shared + own]
        command.__signature__ = inspect.Signature(every)  # type: ignore[attr-defined]
        command.__annotations__ = {each.name: each.annotation for each in every}
        return command

    return extend
