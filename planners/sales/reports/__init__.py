"""Orders, plans and backtests as text, CSV, workbooks, HTML pages and plots."""
