"""Turn a table whose layout is known into net sales by product and period."""
