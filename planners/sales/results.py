"""The types of the results, which are plain dicts. The manual explains each key.

See docs/order-method.md for orders, and docs/api.md for plans and backtests.
"""

from typing import Any, Generic, Literal, NotRequired, TypedDict, TypeVar

RuleName = Literal["robust", "nominal", "empirical", "weekday", "order"]
RULES: tuple[RuleName, ...] = ("robust", "nominal", "empirical", "weekday", "order")


class ProductResult(TypedDict):
    """The keys that every command returns for a product."""

    name: str
    missing: int
    warnings: list[str]


class OrderCharts(TypedDict):
    """The past sales, and the forecast with its 90% band. `bulk` and `sold_out` are indices."""

    dates: list[str] | None
    sales: list[float]
    bulk: list[int]
    sold_out: list[int]
    forecast_dates: list[str] | None
    forecast: list[float]
    low: list[float]
    high: list[float]
    events: NotRequired[list[str]]  # by period of `sales` and then of `forecast`


class ProductOrder(ProductResult):
    """The result of `order_product`."""

    order: float
    cost: float
    on_hand: float
    on_order: float
    date: str | None
    arrives: str | None
    period: str
    horizon: int
    forecast: list[float]
    expected: float
    guarantee: float | None
    floor: float
    fill_rate: float
    method: str
    periods: int
    terms: dict[str, Any]
    demand: dict[str, Any]
    assumptions: list[str]
    dated_by_end: NotRequired[bool]
    charts: NotRequired[OrderCharts]


class SeasonPlan(TypedDict):
    """A plan in one season. `order`, `guarantee` and `expected` are indexed by the stock."""

    theta: float | list[float]
    order: list[float]
    guarantee: list[float]
    expected: list[float]
    pipeline: NotRequired[list[dict[str, Any]]]


class ProductPlan(ProductResult, SeasonPlan):
    """The result of `plan_product`. The keys of `SeasonPlan` are for the next period."""

    periods: int
    sold_out: int
    mean: float
    demand: str
    capacity: float
    perishable: bool
    lead_time: int
    discount: float
    alpha: float
    caution: float
    guarantee_per_period: float
    expected_per_period: float
    unit: NotRequired[float]
    next_weekday: NotRequired[str]
    weekdays: NotRequired[dict[str, SeasonPlan]]
    charts: NotRequired[dict[str, list[float]]]


class Score(TypedDict):
    """A rule's profits per period. `kept` and `windows` appear in a mean over windows."""

    promised: float
    earned: float
    kept: NotRequired[float]
    windows: NotRequired[int]


class Scores(TypedDict, total=False):
    """The score of each rule that applies. A rule that could not run has None."""

    robust: Score | None
    nominal: Score | None
    empirical: Score | None
    weekday: Score | None
    order: Score | None


class Window(Scores):
    """One test window, which `start` identifies by date or by period number."""

    start: int | str


class Summary(Scores):
    """The mean scores over a number of windows."""

    windows: int


class ProductBacktest(ProductResult, Summary):
    """The result of `backtest`."""

    skipped: int
    results: list[Window]


Product = TypeVar("Product", bound=ProductResult)


class FileResult(TypedDict, Generic[Product]):
    """The keys that every command returns for a file. Each error has a "name" and an "error"."""

    format: int
    products: list[Product]
    errors: list[dict[str, str]]
    notes: list[str]
    summary: str


class FileOrder(FileResult[ProductOrder]):
    """The JSON of `prmdp order`."""

    date: str | None
    total_cost: float


class FileBacktest(FileResult[ProductBacktest], Summary):
    """The JSON of `prmdp backtest`."""

    train: int
    test: int
    refit: NotRequired[int]
