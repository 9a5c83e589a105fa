"""From a sales file to today's orders, order plans and backtests."""

from planners.sales.backtesting.windows import backtest
from planners.sales.history import History, Sales
from planners.sales.io.reading import read_sales
from planners.sales.ordering.product import order_product
from planners.sales.planning.product import plan_product
from planners.sales.terms import Terms

__all__ = ["History", "Sales", "Terms", "backtest", "order_product", "plan_product", "read_sales"]
