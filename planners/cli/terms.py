"""Each product's terms: the options, overridden by its row in the file of items."""

import dataclasses
import math
import re
from typing import Any

import numpy as np

from planners.display import text
from planners.sales import History, Sales, Terms
from planners.sales.batch import Task
from planners.sales.demand.calendar import calendar_of
from planners.sales.io.cells import key, listed
from planners.sales.io.events import Events, read_events
from planners.sales.io.items.reading import Items, read_costs
from prmdp_gym import checks

Options = dict[str, Any]

_FREE: Options = {"price": 0, "cost": 0}
_DEFAULTS = {field.name: field.default for field in dataclasses.fields(Terms)}


def given(options: Options) -> Options:
    """The fields of `Terms` that the options set. They are validated before any file is read."""
    fields = {name: options[name] for name in _DEFAULTS if options.get(name) is not None}
    if options["costs"] is None and not fields.keys() >= _FREE.keys():
        raise ValueError(
            "--price and --cost are needed, or a file of them with --costs (also called --items)"
        )
    if "on_order" in fields:
        fields["on_order"] = _on_order(fields["on_order"])
    if 1 < fields.get("service_level", 0) < 100:
        level = fields["service_level"]
        raise ValueError(
            f"--service-level is a share of demand: for {text.quantity(level)}%, "
            f"pass --service-level {text.quantity(level / 100)}"
        )
    # Checking these two needs the shelf life and the lead time, which the items may give.
    later = ("salvage", "on_order") if options["costs"] else ()
    now = {name: value for name, value in fields.items() if name not in later}
    Terms(**_in_lots(_FREE | now, options["unit"]))
    return fields


def tasks(command: str, options: Options, fields: Options, sales: Sales) -> list[Task]:
    """Pair each product with its terms. Problems are added to `sales.errors` and `sales.notes`."""
    path, items = options["costs"], _items(options, sales)
    every = {key(history.name) for history in sales.histories}
    every |= {key(name) for name, _ in sales.errors}
    found: list[Task] = []
    events = _events(options, sales, every)
    for history in sales.histories:
        try:
            if fault := items.faults.get(key(history.name)):
                raise ValueError(fault)
            merged_fields = _merged(fields, items.terms.get(key(history.name), {}), items)
            if missing := [name for name in _FREE if name not in merged_fields]:
                flags = " and ".join(map(_flag, missing))
                raise ValueError(
                    f"{path} does not give its {' and '.join(missing)}; add that, or pass {flags}"
                )
            merged_fields["events"] = events.of(history.name)
            found.append((history, Terms(**_in_lots(merged_fields, options["unit"]))))
        except ValueError as error:
            sales.errors.append((history.name, str(error)))

    sales.notes += items.notes + events.notes
    if path and (unlisted := [h.name for h, _ in found if key(h.name) not in items.names]):
        sales.notes.append(
            f"{path} does not list {listed(unlisted)}, so the options' costs were used."
        )
    unsold = [label for name, label in items.names.items() if name not in every]
    if not options["column"]:
        _report_unsold(options, unsold, sales)
    sales.notes += _option_notes(command, options, fields, items, found)
    return found


def _report_unsold(options: Options, unsold: list[str], sales: Sales) -> None:
    """Add a note for items with no sales, or an error if their sales were skipped as fractional."""
    fractional = {key(name): name for name in sales.fractional}
    why = "its sales are fractional; to count in lots, pass --unit, such as --unit 0.1"
    sales.errors += [(fractional[key(name)], why) for name in unsold if key(name) in fractional]
    if absent := [name for name in unsold if key(name) not in fractional]:
        sales.notes.append(
            f"{options['costs']} lists {listed(absent)}, for which no sales were read."
        )


def _items(options: Options, sales: Sales) -> Items:
    if options["costs"] is None:
        return Items()
    zeros = np.zeros(sales.table.shape[1], int)
    periods = History("", zeros, dates=sales.dates, period=sales.histories[0].period)
    return read_costs(
        options["costs"],
        options["decimal"],
        options["encoding"],
        products=[history.name for history in sales.histories],
        wanted=options.keys(),  # a command uses the columns for which it has an option
        calendar=calendar_of(periods),
    )


def _events(options: Options, sales: Sales, products: set[str]) -> Events:
    if options.get("calendar") is None:
        return Events()
    if sales.dates is None:
        raise ValueError("--calendar needs sales with dates, and none were found")
    return read_events(options["calendar"], products, options["date_order"], options["encoding"])


def _merged(fields: Options, row: Options, items: Items) -> Options:
    """Merge the terms. The row overrides the options, and its shelf life overrides `perishable`."""
    merged = fields | row
    if "shelf_life" in row:
        merged["perishable"] = False
    elif "perishable" in row and (row["perishable"] or merged.get("shelf_life") == 1):
        merged["shelf_life"] = None
    keeps = not (merged.get("perishable") or merged.get("shelf_life"))
    if items.names and keeps and "salvage" not in row:
        merged["salvage"] = 0  # --salvage applies only to items that expire
    return merged


def _option_notes(
    command: str, options: Options, fields: Options, items: Items, found: list[Task]
) -> list[str]:
    """Notes on options that have no effect, or may not do what the user meant."""
    rows = [items.terms.get(key(history.name), {}) for history, _ in found]
    notes = []
    for name in (name for name, value in fields.items() if value != _DEFAULTS[name]):
        users = sum(name not in row for row in rows)
        if not users:
            notes.append(f"{_flag(name)} has no effect: {options['costs']} gives it for all.")
        elif name in ("on_hand", "on_order") and users > 1 and np.any(fields[name]):
            notes.append(
                f"{_flag(name)} was taken for each of {users:,} products; "
                "--items gives each its own."
            )
    if fields.get("salvage") and not any(terms.life for _, terms in found):
        notes.append("--salvage has no effect: none of the goods expire.")
    lasts_one_period = all(terms.life == 1 for _, terms in found)
    if command == "order" and "discount" in fields and lasts_one_period:
        notes.append("--discount has no effect on an order of goods that last one period.")
    if fields.get("min_order") and all(t.min_order <= (t.pack or h.unit) for h, t in found):
        notes.append("--min-order has no effect: every order is that large anyway.")
    if options["jobs"] is not None and options["scheduler"] is not None:
        notes.append("--jobs has no effect with --scheduler, whose workers do the work.")
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", options.get("on_order") or ""):
        notes.append(
            f"--on-order {options['on_order']} was read as a list by period; "
            "write a total without commas."
        )
    return notes


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _on_order(written: str) -> float | tuple[float, ...]:
    try:
        amounts = tuple(map(float, re.split(r"\s*[,;]\s*|\s+", written.strip("[] "))))
    except ValueError:
        raise ValueError(
            "--on-order is a total such as 36, or a list such as 12,0,24 of what arrives today, "
            f"in 1 period and so on; got {written[:40]!r}"
        ) from None
    return amounts if len(amounts) > 1 else amounts[0]


def _in_lots(fields: Options, unit: float | None) -> Options:
    """Convert the limits from the file's units, as on the command line, to the lots of `Terms`."""
    if unit is None:
        return fields
    unit = checks.number("--unit", unit, 1e-9, 1e12)
    limits = fields.keys() & {"capacity", "max_order"}
    return fields | {name: math.floor(fields[name] / unit + 1e-9) for name in limits}
