"""Reading a generated log of order lines, beside pandas on the same file."""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.timing import Rows, apart, duration, require

PRODUCTS, DAYS = 4000, 730


def figures(sizes: tuple[int, ...] = (2_000_000, 4_000_000)) -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "lines.csv")
        for lines in sizes:
            _write_log(path, lines)
            (ours, total), our_peak = apart(_with_prmdp, path)
            (theirs, their_total), their_peak = apart(_with_pandas, path)
            require(total == their_total, f"the units sold in {lines:,} lines")
            yield (
                f"`read_sales`, {lines:,} order lines",
                f"{duration(ours)}, {our_peak:.0f} MB",
                f"pandas, told the columns: {duration(theirs)}, {their_peak:.0f} MB",
            )


def _write_log(path: Path, lines: int) -> None:
    """Four lines to an invoice, each invoice with its own time, and one return in fifty."""
    rng = np.random.default_rng(0)
    seconds = np.sort(rng.integers(DAYS * 86_400, size=lines // 4))
    times = (np.datetime64("2023-01-01T00:00:00") + seconds).astype(str).tolist()
    products = rng.integers(PRODUCTS, size=lines).tolist()
    quantities = (rng.geometric(0.3, lines) * np.where(rng.random(lines) < 0.02, -1, 1)).tolist()
    with path.open("w") as stream:
        stream.write("InvoiceNo,StockCode,Description,Quantity,InvoiceDate,UnitPrice\n")
        for line, (product, quantity) in enumerate(zip(products, quantities, strict=True)):
            when = times[line // 4].replace("T", " ")
            stream.write(
                f"{500_000 + line // 4},S{product},GENERATED ITEM NUMBER {product},{quantity},"
                f"{when},{1 + product % 90 / 7:.2f}\n"
            )


def _with_prmdp(path: Path) -> tuple[float, int]:
    from planners.sales import read_sales

    began = time.perf_counter()
    total = int(read_sales(path).table.sum())
    return time.perf_counter() - began, total


def _with_pandas(path: Path) -> tuple[float, int]:
    import pandas as pd

    began = time.perf_counter()
    log = pd.read_csv(path, parse_dates=["InvoiceDate"])
    daily = log.groupby([log.InvoiceDate.dt.normalize(), "StockCode"]).Quantity.sum()
    total = int(daily.clip(lower=0).unstack(fill_value=0).to_numpy().sum())
    return time.perf_counter() - began, total
