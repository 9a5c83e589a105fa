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
Price = Annotated[float | None, option("The selling price per unit.")]
Cost = Annotated[float | None, option("The purchase cost per unit.")]
Column = Annotated[
    list[str] | None,
    option("A column of sales; repeat it for more. By default they are detected.", metavar="NAME"),
]
Demand = Annotated[str, option("auto, poisson, negative-binomial or binomial.", metavar="FAMILY")]
Capacity = Annotated[
    int | None, option("The storage limit. By default it is large enough not to matter.")
]
Holding = Annotated[float, option("The cost per unit left at the end of a period.")]
Stockout = Annotated[float, option("The fixed cost of a period that ends with no stock.")]
Shortage = Annotated[float, option("The cost per unit of unmet demand.")]
OrderCost = Annotated[float, option("The fixed cost per order.")]
Perishable = Annotated[bool, option("Discard unsold stock after each period.", "--perishable")]
Salvage = Annotated[float, option("The amount recovered per discarded unit.")]
LeadTime = Annotated[int, option("The number of periods until an order arrives.")]
MaxOrder = Annotated[int | None, option("The largest order.")]
Season = Annotated[str | None, option("Fit a separate demand for each weekday.", metavar="weekday")]
Discount = Annotated[float, option("The discount factor per period.")]
SalesDiscount = Annotated[
    float | None,
    option(
        "The discount factor per period. By default 0.99 for a plan, and 0.999 per day "
        "for an order."
    ),
]
Alpha = Annotated[float, option("Significance level: 0.05 gives a 95% confidence set.")]
Caution = Annotated[
    float, option("From 0, which trusts the estimate, to 1, which plans for the worst case.")
]
SalesCaution = Annotated[
    float | None,
    option(
        "From 0, which trusts the estimate, to 1, which plans for the worst case. "
        "By default 1 for a plan, and 0.5 for an order."
    ),
]
ReviewPeriod = Annotated[int | None, option("The number of periods between orders. By default 1.")]
ShelfLife = Annotated[int | None, option("The number of periods in which a unit can be sold.")]
Pack = Annotated[float | None, option("The pack size: orders are multiples of it.")]
MinOrder = Annotated[float | None, option("The smallest order allowed, other than 0.")]
ServiceLevel = Annotated[
    float | None, option("The minimum fraction of demand to serve, such as 0.95.")
]
OnHand = Annotated[float | None, option("The stock today.")]
OnOrder = Annotated[
    str | None,
    option(
        "Stock ordered but not yet delivered: a total, or a list such as 12,0,24 of what arrives "
        "today, in 1 period, and so on.",
        metavar="N[,N...]",
    ),
]
Horizon = Annotated[int, option("The number of periods that the forecast and the profits cover.")]
Costs = Annotated[
    Path | None, option("A file of prices, costs and stock by product.", "--costs", "--items")
]
CalendarFile = Annotated[
    Path | None,
    option("A file of past and coming promotions and holidays: date, event, product, until."),
]
ProductColumn = Annotated[
    list[str] | None,
    option("The column that names the product; repeat it for store and item.", metavar="NAME"),
]
DateColumn = Annotated[
    str | None,
    option(
        "The column of dates. By default the one most likely to be the sale date.", metavar="NAME"
    ),
]
StockColumn = Annotated[
    list[str] | None,
    option("The column of units available for sale; one per --column.", metavar="NAME"),
]
SoldOutColumn = Annotated[
    list[str] | None,
    option("The column that flags sold-out periods; one per --column.", metavar="NAME"),
]
DateOrder = Annotated[
    str | None,
    option("The order of day, month and year, if it is ambiguous.", metavar="dmy|mdy|ymd"),
]
Decimal = Annotated[str | None, option("The decimal mark, if it is ambiguous.", metavar=".|,")]
Sheet = Annotated[str | None, option("The workbook sheet to read.", metavar="NAME")]
Encoding = Annotated[
    str | None, option("The text encoding, if it is not Unicode or Windows-1252.", metavar="NAME")
]
Jobs = Annotated[int | None, option("The number of cores to use. By default long runs use all.")]
Scheduler = Annotated[str | None, option("Run on this Dask scheduler.", metavar="ADDRESS")]
Json = Annotated[bool, option("Print only JSON.", "--json")]
Output = Annotated[
    Path | None, option("Also write the result to a .csv or .json file; an order also to .xlsx.")
]
Report = Annotated[Path | None, option("Also write an HTML page with charts.")]
Plot = Annotated[Path | None, option("Draw the result in a .png, .svg or .pdf file.")]
Layout = Annotated[
    str | None,
    option(
        "The layout of the file. By default it is detected.", metavar="wide|long|rows|transactions"
    ),
]
CountRows = Annotated[bool, option("Count each row as one unit sold.", "--count-rows")]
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
    discount: SalesDiscount = None,
    alpha: Alpha = 0.05,
    caution: SalesCaution = None,
    costs: Costs = None,
) -> None:
    """The prices, costs and choices under which products are planned."""


def ordering(
    review_period: ReviewPeriod = None,
    shelf_life: ShelfLife = None,
    pack: Pack = None,
    min_order: MinOrder = None,
    service_level: ServiceLevel = None,
    calendar: CalendarFile = None,
) -> None:
    """The terms that `order` supports and `plan` does not."""


def today(on_hand: OnHand = None, on_order: OnOrder = None, horizon: Horizon = 28) -> None:
    """The current stock, and the horizon of an order."""


def workers(jobs: Jobs = None, scheduler: Scheduler = None) -> None:
    """Where the work runs."""


def results(json: Json = False, output: Output = None) -> None:
    """Where the result goes."""


def taking(*groups: Command) -> Callable[[Command], Command]:
    """Give a command these groups of options before its own. It gets them as `**options`."""

    def extend(command: Command) -> Command:
        *declared, _ = inspect.signature(command).parameters.values()
        shared = [each for group in groups for each in inspect.signature(group).parameters.values()]
        every = [each.replace(kind=each.KEYWORD_ONLY) for each in shared + declared]
        command.__signature__ = inspect.Signature(every)  # type: ignore[attr-defined]
        command.__annotations__ = {each.name: each.annotation for each in every}
        return command

    return extend
