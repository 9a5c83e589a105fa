"""The list of orders as one self-contained HTML page."""

import base64
import hashlib
from importlib import resources

import jinja2

from planners.display import text
from planners.sales import formatting
from planners.sales.document import columns, words
from planners.sales.document.chart import Chart
from planners.sales.document.columns import Result


def page(result: Result) -> str:
    """The page's HTML. Jinja escapes every value, and only the page's own script may run."""
    script = resources.files(__package__).joinpath("sort.js").read_text("utf-8")
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        trim_blocks=True,
        finalize=lambda value: text.printable(value) if type(value) is str else value,
    )
    environment.filters.update(quantity=text.quantity, counted=text.counted, shown=columns.shown)
    products = result["products"]
    rows = [columns.row(product) for product in products]
    warnings = [(own["name"], warning) for own in products for warning in own["warnings"]]
    return environment.get_template("page.html").render(
        result=result,
        products=products,
        rows=rows,
        total=columns.total(products),
        columns=columns.telling(rows),
        warnings=formatting.grouped(warnings),
        errors=formatting.grouped([(own["name"], own["error"]) for own in result["errors"]]),
        words=words,
        Chart=Chart,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
