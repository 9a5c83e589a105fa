"""Orders and plans as self-contained HTML pages."""

import base64
import hashlib
from importlib import resources

import jinja2

from planners.display import text
from planners.sales.reports import charts, messages, order_text, plan_text, rows
from planners.sales.results import FileOrder, FileResult, ProductPlan


def order_page(result: FileOrder) -> str:
    """The page of `prmdp order`. Its security policy lets only its own script run."""
    script = resources.files(__package__).joinpath("sort.js").read_text("utf-8")
    products = result["products"]
    order_rows = [rows.order_row(product) for product in products]
    return _template("order.html").render(
        result=result,
        products=products,
        rows=order_rows,
        total=rows.total_row(products),
        columns=rows.visible_columns(order_rows),
        warnings=messages.grouped(messages.warnings_of(products)),
        errors=messages.grouped((each["name"], each["error"]) for each in result["errors"]),
        words=order_text,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def plan_page(result: FileResult[ProductPlan]) -> str:
    """The page of `prmdp plan`."""
    return _template("plan.html").render(
        result=result, products=result["products"], words=plan_text
    )


def _template(name: str) -> jinja2.Template:
    """Load a template that escapes every value, so that a product's name cannot become markup."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        trim_blocks=True,
        finalize=_printable,
    )
    environment.filters.update(
        quantity=text.quantity, counted=text.counted, money=plan_text.money, cell=rows.cell_text
    )
    return environment.get_template(name, globals={"charts": charts})


def _printable(value: object) -> object:
    is_text = isinstance(value, str) and not hasattr(value, "__html__")  # macros return markup
    return text.printable(str(value)) if is_text else value
