"""Read the items file, which gives the prices, costs and stock options of each product."""
