"""Find the table on a sheet, and decide which columns give the product, time and sales."""
