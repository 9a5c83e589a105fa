"""The prices, costs and choices under which a product is planned."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from planners.sales import numbers, sheets
from planners.sales.sheets import key
from planners.setting import check_discount
from prmdp_gym import checks, families
from prmdp_gym.files import FilePath

MAX_CAPACITY = 5000
AMOUNTS = ("price", "cost", "holding_cost", "stockout_cost", "shortage_cost", "order_cost", "salvage")


@dataclass(frozen=True)
class Terms:
    """How to plan a product. Most fields are those of `prmdp_gym.newsvendor`, with costs of 0.

    Attributes:
        capacity: By default one is chosen that does not bind.
        demand: A family's name, or "auto" for the negative binomial unless the data rule out
            any over-dispersion.
        season: None, or "weekday" for a parameter for each weekday.
        discount: For one period.
        alpha: One less the confidence level.
    """

    price: float
    cost: float
    holding_cost: float = 0
    stockout_cost: float = 0
    shortage_cost: float = 0
    order_cost: float = 0
    salvage: float = 0
    perishable: bool = False
    lead_time: int = 0
    capacity: int | None = None
    max_order: int | None = None
    demand: str = "auto"
    season: str | None = None
    discount: float = 0.99
    alpha: float = 0.05

    def __post_init__(self) -> None:
        for name in AMOUNTS:
            checks.number(name, getattr(self, name), -1e15 if name == "salvage" else 0, 1e15)
        if self.salvage and not self.perishable:
            raise ValueError(f"salvage is only for perishable goods, got salvage={self.salvage}")
        checks.integer("lead_time", self.lead_time, high=30)
        for name in "capacity", "max_order":
            if getattr(self, name) is not None:
                checks.integer(name, getattr(self, name), high=MAX_CAPACITY)
        checks.choice("demand", self.demand, ("auto", *families.NAMES))
        if self.season is not None:
            checks.choice("season", self.season, ("weekday",))
        check_discount(checks.number("discount", self.discount, 0, 0.999999), None)
        checks.fraction("alpha", self.alpha)

    @property
    def overage(self) -> float:
        """The cost of a unit too many."""
        return self.holding_cost + (self.cost - self.salvage if self.perishable else (1 - self.discount) * self.cost)

    @property
    def critical_ratio(self) -> float:
        """The classical newsvendor's chance of meeting demand. It leaves out the flat costs."""
        underage = max(self.price - self.cost + self.shortage_cost, 0)
        return underage / (underage + max(self.overage, 0)) if underage else 0.0


def read_costs(path: FilePath, decimal: str | None = None, encoding: str | None = None) -> dict[str, dict[str, float]]:
    """The fields of `Terms` that a file sets, by the key of each product's name."""
    try:
        found = sheets.read(path, encoding=encoding)
        return _costs(found.rows, decimal, found.separator)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _costs(rows: Sequence[sheets.Row], mark: str | None, separator: str | None) -> dict[str, dict[str, float]]:
    known = (*AMOUNTS, "capacity", "lead_time")
    for place, (_, cells) in enumerate(rows):  # noqa: B007
        fields = [re.sub(r"[ -]", "_", key(cell)) for cell in cells]
        if set(fields) & set(known) and len(list(filter(None, fields))) > 1:
            break
    else:
        raise ValueError(f"it needs a header with 'product' and some of {', '.join(known)}")
    named = [i for i, field in enumerate(fields) if field and field not in known]
    if len(named) != 1 or len(set(filter(None, fields))) < len(list(filter(None, fields))):
        raise ValueError(f"it needs one column for the product, and others from {', '.join(known)}, each once; got {cells}")
    body = [(line, [c if i == named[0] else c.strip("$€£¥ \xa0") for i, c in enumerate(row)]) for line, row in rows[place + 1 :]]
    mark = mark or numbers.decimal_mark((c for _, row in body for i, c in enumerate(row) if i != named[0]), separator)
    costs: dict[str, dict[str, float]] = {}
    for line, row in body:
        name = key(row[named[0]]) if named[0] < len(row) else ""
        if not name or name in costs:
            raise ValueError(f"row {line}, column {cells[named[0]]!r}: the product is empty or repeated")
        costs[name] = {}
        for i, text in enumerate(row):
            if i == named[0] or numbers.is_missing(text):
                continue
            if i >= len(fields) or not fields[i]:
                raise ValueError(f"row {line}, column {i + 1}: this cell has no name in the header")
            try:
                amount = fields[i] in AMOUNTS
                costs[name][fields[i]] = float(numbers.value(text, mark)) if amount else numbers.count(text, mark)
            except ValueError as error:
                raise ValueError(f"row {line}, column {cells[i]!r}: {error}") from None
    return costs
